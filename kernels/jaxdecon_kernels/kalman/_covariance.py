"""The sequential Kalman filter and smoother in covariance form, for double precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdecon_kernels.kalman._model import Model, Moments, at, predicted_mean, seen_at

_Pair = tuple[Array, Array]


class _Update(NamedTuple):
    """One step of the filter. Observations are whitened by the root of their predicted variance."""

    log_likelihood: Array
    predicted_mean: Array
    predicted_cov: Array
    emission: Array
    innovation: Array
    gain: Array


def filter(model: Model, observations: Float[Array, "time observed"]) -> Moments:
    """The moments of x[t] given y[0..t]."""
    steps = _forward(model, observations)
    means = steps.predicted_mean + jnp.einsum("tso,to->ts", steps.gain, steps.innovation)
    covs = steps.predicted_cov - jnp.einsum("tso,tro->tsr", steps.gain, steps.gain)
    return Moments(steps.log_likelihood.sum(), means, covs)


def smooth(model: Model, observations: Float[Array, "time observed"]) -> Moments:
    """The moments of x[t] given all of y.

    The backward pass carries the score and curvature of the later observations' likelihood, so it
    inverts no state covariance.
    """
    steps = _forward(model, observations)
    size = model.initial_mean.shape[0]

    def step(later: _Pair, inputs: tuple[Array, _Update]) -> tuple[_Pair, _Pair]:
        time, now = inputs
        passed = at(model.transition, time)
        passed = passed - (passed @ now.gain) @ now.emission
        score = now.emission.T @ now.innovation + passed.T @ later[0]
        curvature = now.emission.T @ now.emission + passed.T @ later[1] @ passed
        cov = now.predicted_cov
        return (score, curvature), (now.predicted_mean + cov @ score, cov - cov @ curvature @ cov)

    dtype = steps.gain.dtype
    start = (jnp.zeros(size, dtype), jnp.zeros((size, size), dtype))
    times = jnp.arange(observations.shape[0])
    _, moments = lax.scan(step, start, (times, steps), reverse=True)
    return Moments(steps.log_likelihood.sum(), *moments)


def _forward(model: Model, observations: Array) -> _Update:
    def step(predicted: _Pair, inputs: _Pair) -> tuple[_Pair, _Update]:
        (mean, cov), (time, observed) = predicted, inputs
        seen = jnp.sum(~jnp.isnan(observed), dtype=observed.dtype)
        emission, emission_cov, observed = seen_at(model, time, observed)
        root = jnp.linalg.cholesky(emission @ cov @ emission.T + emission_cov)
        innovation = solve_triangular(root, observed - emission @ mean, lower=True)
        emission = solve_triangular(root, emission, lower=True)
        gain = cov @ emission.T
        constant = 0.5 * jnp.log(2 * jnp.pi) * seen + jnp.log(jnp.diag(root)).sum()
        update = _Update(
            -0.5 * innovation @ innovation - constant, *predicted, emission, innovation, gain
        )
        transition = at(model.transition, time)
        cov = transition @ (cov - gain @ gain.T) @ transition.T + at(model.transition_cov, time)
        return (predicted_mean(model, time, mean + gain @ innovation), (cov + cov.T) / 2), update

    start = (model.initial_mean, model.initial_cov)
    return lax.scan(step, start, (jnp.arange(observations.shape[0]), observations))[1]
