"""A random walk seen in noise: the scalar Kalman filter, for several series with one set of gains.

`jaxdecon_kernels.kalman` takes one series at a time, and matrices where here there are numbers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

DIFFUSE = 1e12
"""The variance of a step that may be of any size."""


class Filtered(NamedTuple):
    means: Array
    """(time, series)."""
    variances: Array
    whitened: Array
    """(time, series): innovations of unit variance."""
    log_inflation: Array
    """The sum of log(an innovation's variance / its noise's)."""
    steps: Array


def filter(series: Array, precisions: Array, steps: Array) -> Filtered:
    """`steps[t]` is the variance of the step into t, from 0 at first. A precision may be 0."""

    def spread(variance: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        predicted = variance + inputs[1]
        return predicted / (1 + predicted * inputs[0]), predicted

    def follow(mean: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        return mean + inputs[1] * (inputs[0] - mean), mean

    predicted = lax.scan(spread, jnp.zeros(()), (precisions, steps))[1]
    inflation = 1 + predicted * precisions
    gains = predicted * precisions / inflation
    before = lax.scan(follow, jnp.zeros(series.shape[1]), (series, gains))[1]
    return Filtered(
        before + gains[:, None] * (series - before),
        predicted / inflation,
        (series - before) * jnp.sqrt(precisions / inflation)[:, None],
        jnp.log(inflation).sum(),
        steps,
    )


def log_likelihood(filtered: Filtered) -> Array:
    """Of the first series, less the terms in the precisions alone."""
    return -(filtered.log_inflation + (filtered.whitened[:, 0] ** 2).sum()) / 2


def smooth(filtered: Filtered, combination: Array, normals: Array) -> Array:
    """The walk under a linear combination of the series: a draw; at zero `normals` the mean."""
    following = jnp.append(filtered.steps[1:], jnp.inf)
    kept = 1 / (1 + filtered.variances / following)
    own = kept * (filtered.means @ combination) + jnp.sqrt(kept * filtered.variances) * normals
    pulls = filtered.variances / (filtered.variances + following)

    def back(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        return (inputs[0] + inputs[1] * later,) * 2

    return lax.scan(back, jnp.zeros(()), (own, pulls), reverse=True)[1]


def gamma(key: Array, shape: Array, size: int) -> Array:
    """Gamma draws with one `shape` of at least 1, by Marsaglia and Tsang's rejection method.

    `jax.random.gamma` runs a loop for each element, which on a CPU would be most of a sweep.
    """
    mode = shape - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, normal_key, accept_key = jax.random.split(carry[0], 3)
        normal = jax.random.normal(normal_key, (size,), jnp.float32).astype(float)
        cube = (1 + normal / jnp.sqrt(9 * mode)) ** 3
        height = normal**2 / 2 + mode * (1 - cube + jnp.log(cube))
        taken = -jax.random.exponential(accept_key, (size,), jnp.float32) < height
        return key, jnp.where(taken & (carry[1] == 0), mode * cube, carry[1])

    return lax.while_loop(lambda carry: (carry[1] == 0).any(), attempt, (key, jnp.zeros(size)))[1]
