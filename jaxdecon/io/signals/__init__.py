"""Recordings: seismic traces, sound, radio samples and arrays of numbers."""
