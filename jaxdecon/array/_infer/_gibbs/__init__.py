"""The default model's Gibbs sampler."""
