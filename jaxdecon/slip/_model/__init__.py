"""The state-space model and its regimes, stated once."""
