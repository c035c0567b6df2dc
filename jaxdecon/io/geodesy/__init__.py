"""Places on the Earth: where sensors stand, and GNSS positions over time."""
