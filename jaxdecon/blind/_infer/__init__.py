"""The search and the sampler: from a problem to its posterior."""
