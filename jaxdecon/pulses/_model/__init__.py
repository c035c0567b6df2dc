"""Priors and likelihood of one train, and the paths of losses that they sum over."""
