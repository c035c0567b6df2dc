"""Beam power and the F statistic on a grid of slownesses: pure JAX, in single precision.

With x a window's spectrum, e a plane wave's and P the inverse of the noise's cross-spectral
matrix, a bin's beam power is |e* P x|² / e* P e, and its whole power x* P x. In noise that the
sensors do not share, their ratio gives the F of Shumway (1971). P keeps F's law the same in every
direction, whatever noise they do share.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

_MOST_SEMBLANCE = 1 - 1e-5


class Steering(NamedTuple):
    """The conjugate of each plane wave's spectrum, at evenly spaced frequencies.

    It holds half of a grid. The points are these slownesses and then their opposites, whose beams
    are sums of the same four products.
    """

    first: Complex[Array, "sensor half"]
    step: Complex[Array, "sensor half"]
    """The factor from one bin to the next. All bins at once would not fit a wide array's memory."""


def beam_weights(
    precision: Complex[Array, "bin sensor sensor"], steering: Steering
) -> Float[Array, "bin point"]:
    """1 / e* P e: the noise's power in each beam, which is Capon's (1969) spectrum."""

    def one_bin(phases: Array, matrix: Array) -> tuple[Array, Array]:
        parts = jnp.concatenate([phases.real, -phases.imag])
        both = [
            (parts * (jnp.block([[m.real, -m.imag], [m.imag, m.real]]) @ parts)).sum(axis=0)
            for m in (matrix, matrix.conj())
        ]
        return phases * steering.step, 1 / jnp.concatenate(both)

    return jax.lax.scan(one_bin, steering.first, precision)[1]


def beam_power(
    weighted: Complex[Array, "bin sensor"], weights: Float[Array, "bin point"], steering: Steering
) -> Float[Array, " point"]:
    """Of one window, from P x. Under `vmap`, a bin is four real matrix products for all windows."""

    def one_bin(carry: tuple, own: tuple[Array, Array]) -> tuple[tuple, None]:
        (ahead, behind, phases), (spectrum, weight) = carry, own
        a, b = spectrum.real @ phases.real, spectrum.imag @ phases.imag
        c, d = spectrum.imag @ phases.real, spectrum.real @ phases.imag
        ahead += weight[0] * ((a - b) ** 2 + (c + d) ** 2)
        behind += weight[1] * ((a + b) ** 2 + (c - d) ** 2)
        return (ahead, behind, phases * steering.step), None

    halves = weights.reshape(len(weights), 2, -1)
    start = *jnp.zeros_like(halves[0]), steering.first
    return jnp.concatenate(jax.lax.scan(one_bin, start, (weighted, halves))[0][:2])


def f_statistics(
    weighted: Complex[Array, "window bin sensor"],
    power: Float[Array, " window"],
    sensors: Float[Array, " window"],
    weights: Float[Array, "bin point"],
    steering: Steering,
) -> Float[Array, "window point"]:
    """The beam's power over that which it leaves, from each window's whole power and sensors."""
    beams = jax.vmap(beam_power, (0, None, None))(weighted, weights, steering)
    semblance = jnp.minimum(beams / power[:, None], _MOST_SEMBLANCE)
    return (sensors[:, None] - 1) * semblance / (1 - semblance)
