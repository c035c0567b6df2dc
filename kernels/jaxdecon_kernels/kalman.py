"""The Kalman filter, smoother and forward-filtering backward-sampling (FFBS).

    x[0] ~ N(initial_mean, initial_cov)
    x[t + 1] = transition[t] x[t] + N(0, transition_cov[t])
    y[t] = emission[t] x[t] + N(0, emission_cov[t])

Each matrix is constant, or has a leading time axis as long as the observations (the last
transition is then unused). NaN in an observation is a missing value. Any covariance may be
singular, as for a state that stacks lagged values, so long as no observation is certain in advance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon_kernels import _roots

__all__ = ["Model", "Moments", "filter", "sample", "smooth"]

_Pair = tuple[Array, Array]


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
    steps = _forward(*_checked(model, observations))
    means = steps.predicted_mean + jnp.einsum("tso,to->ts", steps.gain, steps.innovation)
    covs = steps.predicted_cov - jnp.einsum("tso,tro->tsr", steps.gain, steps.gain)
    return Moments(steps.log_likelihood.sum(), means, covs)


def smooth(model: Model, observations: Float[Array, "time observed"]) -> Moments:
    """The moments of x[t] given all of y.

    The backward pass carries the score and curvature of the later observations' likelihood, so it
    inverts no state covariance.
    """
    model, observations = _checked(model, observations)
    steps = _forward(model, observations)
    size = model.initial_mean.shape[0]

    def step(later: _Pair, inputs: tuple[Array, _Update]) -> tuple[_Pair, _Pair]:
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
    _, moments = lax.scan(step, start, (times, steps), reverse=True)
    return Moments(steps.log_likelihood.sum(), *moments)


def sample(
    key: PRNGKeyArray, model: Model, observations: Float[Array, "time observed"]
) -> Float[Array, "time state"]:
    """Draw a whole path of states given y, by forward filtering and backward sampling.

    The textbook backward step inverts the predicted covariance, and goes wrong as that nears
    singularity. So the filter here is in square-root form, x[t] = mean + root z[t] with z[t]
    standard normal. Each forward step rotates z[t − 1] and the new noise into the innovation and
    z[t], and the backward step draws z[t − 1] given those two by rotating back.
    """
    model, observations = _checked(model, observations)
    (count, width), size = observations.shape, model.initial_mean.shape[0]
    noise = jax.random.normal(key, (count + 1, 2 * size + width), observations.dtype)
    shocks = jnp.vectorize(_roots.root, signature="(n,n)->(n,n)")(model.transition_cov)

    def forward(predicted: _Pair, inputs: tuple[Array, ...]) -> tuple[_Pair, tuple[Array, ...]]:
        (mean, spread), (time, observed, fresh) = predicted, inputs
        emission, emission_cov, observed = _seen(model, time, observed)
        joint = jnp.block(
            [
                [emission @ spread, _roots.root(emission_cov)],
                [spread, jnp.zeros((size, width), spread.dtype)],
            ]
        )
        lower, rotation = _roots.triangularize(joint)
        innovation = solve_triangular(lower[:width, :width], observed - emission @ mean, lower=True)
        mean, root = mean + lower[width:, :width] @ innovation, lower[width:, width:]
        # z[t − 1] = offset + gain z[t], where `fresh` fills the directions that those leave free.
        offset = fresh + (jnp.pad(innovation, (0, size)) - rotation @ fresh) @ rotation
        gain = rotation[width:, :size].T
        transition = _at(model.transition, time)
        predicted = (transition @ mean, jnp.hstack([transition @ root, _at(shocks, time)]))
        return predicted, (mean, root, offset[:size], gain)

    def backward(standard: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        mean, root, offset, gain = inputs
        return offset + gain @ standard, mean + root @ standard

    start = (model.initial_mean, jnp.pad(_roots.root(model.initial_cov), ((0, 0), (0, size))))
    _, steps = lax.scan(forward, start, (jnp.arange(count), observations, noise[:-1]))
    return lax.scan(backward, noise[-1, :size], steps, reverse=True)[1]


def _checked(model: Model, observations: Array) -> tuple[Model, Array]:
    """Both as JAX arrays of one floating type. A wrong shape would otherwise broadcast."""
    if observations.ndim != 2:
        raise ValueError(
            f"observations has shape {observations.shape}, not (time, observed). "
            "For a single series, pass observations[:, None]."
        )
    (count, width), size = observations.shape, model.initial_mean.size
    square = (size, size)
    shapes = ((size,), square, square, square, (width, size), (width, width))
    for name, value, shape in zip(Model._fields, model, shapes, strict=True):
        allowed = [shape] if name.startswith("initial") else [shape, (count, *shape)]
        if value.shape not in allowed:
            raise ValueError(
                f"{name} has shape {value.shape}, not {' or '.join(map(str, allowed))}: the state "
                f"has size {size}, and there are {count} observations of size {width}."
            )
    dtype = jnp.result_type(float, observations, *model)
    return Model(*(jnp.asarray(each, dtype) for each in model)), jnp.asarray(observations, dtype)


def _forward(model: Model, observations: Array) -> _Update:
    def step(predicted: _Pair, inputs: _Pair) -> tuple[_Pair, _Update]:
        (mean, cov), (time, observed) = predicted, inputs
        seen = jnp.sum(~jnp.isnan(observed), dtype=observed.dtype)
        emission, emission_cov, observed = _seen(model, time, observed)
        root = jnp.linalg.cholesky(emission @ cov @ emission.T + emission_cov)
        innovation = solve_triangular(root, observed - emission @ mean, lower=True)
        emission = solve_triangular(root, emission, lower=True)
        gain = cov @ emission.T
        constant = 0.5 * jnp.log(2 * jnp.pi) * seen + jnp.log(jnp.diag(root)).sum()
        update = _Update(
            -0.5 * innovation @ innovation - constant, *predicted, emission, innovation, gain
        )
        transition = _at(model.transition, time)
        cov = transition @ (cov - gain @ gain.T) @ transition.T + _at(model.transition_cov, time)
        return (transition @ (mean + gain @ innovation), (cov + cov.T) / 2), update

    start = (model.initial_mean, model.initial_cov)
    return lax.scan(step, start, (jnp.arange(observations.shape[0]), observations))[1]


def _seen(model: Model, time: Array, observed: Array) -> tuple[Array, Array, Array]:
    """The emission matrix, its noise and the observation, at one time.

    A missing entry becomes an independent zero of unit variance, which says nothing.
    """
    seen = ~jnp.isnan(observed)
    unit = jnp.eye(seen.size, dtype=observed.dtype)
    return (
        jnp.where(seen[:, None], _at(model.emission, time), 0.0),
        jnp.where(seen[:, None] & seen[None, :], _at(model.emission_cov, time), unit),
        jnp.where(seen, observed, 0.0),
    )


def _at(matrix: Array, time: Array) -> Array:
    return matrix if matrix.ndim == 2 else matrix[time]
