"""Slides, dwells and wobbles: their paths, their evidence and their posterior."""
