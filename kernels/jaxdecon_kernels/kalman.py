"""The Kalman filter, smoother and forward-filtering backward-sampling, in covariance form.

    x[0] ~ N(initial_mean, initial_cov)
    x[t + 1] = transition[t] x[t] + N(0, transition_cov[t])
    y[t] = emission[t] x[t] + N(0, emission_cov[t])

Each matrix is constant, or has a leading time axis as long as the observations (the last
transition is then unused). NaN in an observation is a missing value. The two state covariances
may be singular, as they are for a state that stacks lagged values.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

__all__ = ["Model", "Moments", "filter", "sample", "smooth"]


class Model(NamedTuple):
    """A linear Gaussian state-space model."""

    initial_mean: Float[Array, " state"]
    initial_cov: Float[Array, "state state"]
    transition: Float[Array, "... state state"]
    transition_cov: Float[Array, "... state state"]
    emission: Float[Array, "... observed state"]
    emission_cov: Float[Array, "... observed observed"]


class Moments(NamedTuple):
    """The state's mean and covariance at each time, and the likelihood of all observations."""

    log_likelihood: Float[Array, ""]
    means: Float[Array, "time state"]
    covs: Float[Array, "time state state"]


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

    def step(later: tuple[Array, Array], inputs: tuple[Array, _Update]) -> tuple:
        time, now = inputs
        passed = _at(model.transition, time)
        passed = passed - (passed @ now.gain) @ now.emission
        score = now.emission.T @ now.innovation + passed.T @ later[0]
        curvature = now.emission.T @ now.emission + passed.T @ later[1] @ passed
        cov = now.predicted_cov
        return (score, curvature), (now.predicted_mean + cov @ score, cov - cov @ curvature @ cov)

    dtype = steps.gain.dtype
    start = (jnp.zeros(size, dtype), jnp.zeros((size, size), dtype))
    times = jnp.arange(observations.shape[0])
    _, (means, covs) = lax.scan(step, start, (times, steps), reverse=True)
    return Moments(steps.log_likelihood.sum(), means, covs)


def sample(
    key: PRNGKeyArray, model: Model, observations: Float[Array, "time observed"]
) -> Float[Array, "time state"]:
    """Draw a whole path of states given y, by forward filtering and backward sampling.

    Each backward step draws x[t] from the filter, pushes it through the transition, and corrects
    it by its distance from the x[t + 1] already drawn.
    """
    filtered = filter(model, observations)
    count, size = filtered.means.shape
    noise = jax.random.normal(key, (count, 2, size), filtered.means.dtype)

    def step(later: Array, inputs: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        time, mean, cov, normal = inputs
        transition, spread = _at(model.transition, time), _at(model.transition_cov, time)
        draw = mean + _root(cov)[0] @ normal[0]
        miss = later - transition @ draw - _root(spread)[0] @ normal[1]
        root, empty = _root(transition @ cov @ transition.T + spread)
        # A direction without variance has no miss, and a unit pivot there keeps the solve finite.
        draw += cov @ transition.T @ cho_solve((root + jnp.diag(empty), True), miss)
        return draw, draw

    last = filtered.means[-1] + _root(filtered.covs[-1])[0] @ noise[-1, 0]
    inputs = (jnp.arange(count - 1), filtered.means[:-1], filtered.covs[:-1], noise[:-1])
    _, earlier = lax.scan(step, last, inputs, reverse=True)
    return jnp.concatenate([earlier, last[None, :]])


def _forward(model: Model, observations: Array) -> _Update:
    count = observations.shape[0]
    for name in ("transition", "transition_cov", "emission", "emission_cov"):
        shape = getattr(model, name).shape
        if shape[:-2] not in ((), (count,)):
            raise ValueError(
                f"{name} has shape {shape}: give one matrix, or one for each of {count} times."
            )

    def step(predicted: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple:
        (mean, cov), (time, observed) = predicted, inputs
        # A missing entry becomes an independent zero of unit variance, which says nothing.
        seen = ~jnp.isnan(observed)
        emission = jnp.where(seen[:, None], _at(model.emission, time), 0.0)
        both = seen[:, None] & seen[None, :]
        noise = jnp.where(both, _at(model.emission_cov, time), jnp.eye(seen.size, dtype=cov.dtype))
        root = jnp.linalg.cholesky(emission @ cov @ emission.T + noise)
        miss = jnp.where(seen, observed, 0.0) - emission @ mean
        innovation = solve_triangular(root, miss, lower=True)
        emission = solve_triangular(root, emission, lower=True)
        gain = cov @ emission.T
        constant = 0.5 * jnp.log(2 * jnp.pi) * seen.sum() + jnp.log(jnp.diag(root)).sum()
        update = _Update(
            -0.5 * innovation @ innovation - constant, *predicted, emission, innovation, gain
        )
        transition = _at(model.transition, time)
        cov = transition @ (cov - gain @ gain.T) @ transition.T + _at(model.transition_cov, time)
        return (transition @ (mean + gain @ innovation), (cov + cov.T) / 2), update

    start = (model.initial_mean, model.initial_cov)
    return lax.scan(step, start, (jnp.arange(count), observations))[1]


def _at(matrix: Array, time: Array) -> Array:
    return matrix if matrix.ndim == 2 else jnp.asarray(matrix)[time]


def _root(cov: Array) -> tuple[Array, Array]:
    """A lower Cholesky root that allows a singular matrix, and 1 for each column left empty."""
    size = cov.shape[0]
    index = jnp.arange(size)
    rounding = 8 * size * jnp.finfo(cov.dtype).eps * jnp.abs(jnp.diag(cov))

    def step(rest: Array, column: Array) -> tuple[Array, tuple[Array, Array]]:
        pivot = rest[column, column]
        used = pivot > rounding[column]
        values = rest[:, column] * lax.rsqrt(jnp.where(used, pivot, 1.0))
        values = jnp.where(used & (index >= column), values, 0.0)
        return rest - jnp.outer(values, values), (values, (~used).astype(cov.dtype))

    _, (columns, empty) = lax.scan(step, cov, index)
    return columns.T, empty
