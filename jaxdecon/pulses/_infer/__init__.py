"""Search, samplers and evidence: from a problem to its posterior."""
