"""From a stream or an array to placed, calibrated traces on one time axis."""
