"""The priors and the likelihood."""
