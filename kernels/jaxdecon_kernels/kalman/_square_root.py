"""The sequential Kalman filter, smoother and sampler in square-root form.

The filter holds x[t] = mean + root z[t], with z[t] standard normal. Each forward step rotates
z[t − 1] and the new noise into the innovation and z[t], and a backward step finds z[t − 1] given
those two by rotating back. No state covariance is inverted or subtracted.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxdecon_kernels import _roots
from jaxdecon_kernels.kalman._model import Model, Moments, at, predicted_mean, seen_at

_Pair = tuple[Array, Array]


def filter(model: Model, observations: Float[Array, "time observed"]) -> Moments:
    """The moments of x[t] given y[0..t]."""
    log_likelihood, means, roots, _ = _forward(model, observations, lambda *_: None)
    return Moments(log_likelihood, means, _roots.square(roots))


def smooth(model: Model, observations: Float[Array, "time observed"]) -> Moments:
    """The moments of x[t] given all of y."""
    width, size = observations.shape[1], model.initial_mean.shape[0]

    def rotate_back(now: _roots.Update, _: Array) -> tuple[Array, Array, Array]:
        part = now.rotation[:, :size].T
        free = jnp.eye(size, 2 * size + width, dtype=part.dtype) - part @ now.rotation
        free -= (free @ now.rotation.T) @ now.rotation  # A diffuse root would magnify the rounding.
        return part[:, :width] @ now.innovation, part[:, width:], _roots.square(free)

    def backward(later: _Pair, inputs: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
        offset, gain, free = inputs
        return (offset + gain @ later[0], free + gain @ later[1] @ gain.T), later

    log_likelihood, means, roots, steps = _forward(model, observations, rotate_back)
    last = (jnp.zeros(size, means.dtype), jnp.eye(size, dtype=means.dtype))
    standard: _Pair = lax.scan(backward, last, steps, reverse=True)[1]
    centres, covs = standard
    means += jnp.einsum("tij,tj->ti", roots, centres)
    return Moments(log_likelihood, means, roots @ covs @ roots.mT)


def sample(
    model: Model, observations: Float[Array, "time observed"], noise: Float[Array, "time+1 noise"]
) -> Float[Array, "time state"]:
    """A path given y. Each row of `noise` has two standard normals a state and one an observed."""
    width, size = observations.shape[1], model.initial_mean.shape[0]

    def rotate_back(now: _roots.Update, time: Array) -> _Pair:
        # z[t − 1] = offset + gain z[t], where `fresh` fills the directions that those leave free.
        fresh, rotation = noise[time], now.rotation
        offset = fresh + (jnp.pad(now.innovation, (0, size)) - rotation @ fresh) @ rotation
        return offset[:size], rotation[width:, :size].T

    def backward(standard: Array, inputs: tuple[Array, ...]) -> _Pair:
        mean, root, offset, gain = inputs
        return offset + gain @ standard, mean + root @ standard

    _, means, roots, steps = _forward(model, observations, rotate_back)
    return lax.scan(backward, noise[-1, :size], (means, roots, *steps), reverse=True)[1]


def _forward(
    model: Model, observations: Array, keep: Callable[[_roots.Update, Array], Any]
) -> tuple[Array, Array, Array, Any]:
    """The log-likelihood, the filter's means and roots, and `keep(update, time)` at each time."""
    shocks = _roots.roots(model.transition_cov)

    def step(predicted: _Pair, inputs: _Pair) -> tuple[_Pair, tuple]:
        time, observed = inputs
        now = _roots.update(*predicted, *seen_at(model, time, observed))
        spread = jnp.hstack([at(model.transition, time) @ now.root, at(shocks, time)])
        predicted = (predicted_mean(model, time, now.mean), spread)
        log_density = _roots.log_density(now.innovation, now.scale, observed)
        return predicted, (log_density, now.mean, now.root, keep(now, time))

    spread = jnp.pad(_roots.root(model.initial_cov), ((0, 0), (0, model.initial_mean.shape[0])))
    inputs = (jnp.arange(observations.shape[0]), observations)
    _, (log_densities, means, roots, kept) = lax.scan(step, (model.initial_mean, spread), inputs)
    return log_densities.sum(), means, roots, kept
