"""Pure JAX kernels: arrays in, arrays out, under ``jit``, ``vmap`` and ``grad``."""

from jaxdecon_kernels import banded, kalman, markov, mixture_kalman, polyspectra, spike_slab
from jaxdecon_kernels._forms import parallel_by_default

__all__ = [
    "banded",
    "kalman",
    "markov",
    "mixture_kalman",
    "parallel_by_default",
    "polyspectra",
    "spike_slab",
]
