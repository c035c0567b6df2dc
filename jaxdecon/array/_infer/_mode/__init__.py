"""The search for the mode, on the host."""
