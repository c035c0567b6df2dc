"""Cosine and sine as polynomials, which XLA vectorises where it would call libm for its own."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_TERMS = 9
"""Of each Taylor series, which is then exact to rounding within an eighth of a turn."""


@jax.custom_jvp
def phasor(phase: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """The cosine and sine."""
    turns = phase / (2 * math.pi)
    quarter = (turns - jnp.floor(turns + 0.5)) * (math.pi / 2)
    square = quarter * quarter
    cosine = sine = jnp.zeros_like(phase)
    for term in reversed(range(_TERMS)):
        cosine = 1 / math.factorial(2 * term) - square * cosine
        sine = 1 / math.factorial(2 * term + 1) - square * sine
    sine = sine * quarter
    for _ in range(2):
        cosine, sine = cosine * cosine - sine * sine, 2 * sine * cosine
    return cosine, sine


@phasor.defjvp
def _phasor_jvp(primals: tuple, tangents: tuple) -> tuple:
    cosine, sine = phasor(*primals)
    return (cosine, sine), (-sine * tangents[0], cosine * tangents[0])
