"""Interleaved trains: how many emitters there are, and which sent each pulse."""
