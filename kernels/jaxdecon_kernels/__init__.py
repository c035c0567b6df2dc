"""Pure JAX kernels: arrays in, arrays out, under ``jit``, ``vmap`` and ``grad``."""

from jaxdecon_kernels import banded, kalman, markov, mixture_kalman, polyspectra, spike_slab

__all__ = ["banded", "kalman", "markov", "mixture_kalman", "polyspectra", "spike_slab"]
