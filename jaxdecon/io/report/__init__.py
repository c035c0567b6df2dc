"""A result for people: figures, the HTML page and CSV tables."""
