"""Sweeps: every candidate on every recording, here or on a Dask cluster. `sweep` is public."""
