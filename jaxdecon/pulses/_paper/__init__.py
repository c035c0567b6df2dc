"""The model, priors and method of Hock and Soyer."""
