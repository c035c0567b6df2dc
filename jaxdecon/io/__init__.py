"""Readers and writers, for the analyses and the command. Nothing here is public."""
