"""From windows to detections."""
