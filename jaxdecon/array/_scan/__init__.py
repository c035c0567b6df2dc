"""Find the waves that cross an array in hours or days of continuous data."""
