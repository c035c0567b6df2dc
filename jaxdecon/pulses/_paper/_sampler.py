"""The model, priors and single-site Gibbs sampler of Hock and Soyer, with Chib's evidence.

An observed interval z[i] is the sum of s[i] sent ones, with s[i] times their variance. The cycle is
a sum of harmonics, and s is a Markov chain on 1, 2, 3. Numbers in brackets are the paper's
equations. Everything is in the user's units, as the paper's priors are not scaled to the data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from numpy.typing import NDArray

from jaxdecon.inference._runner import Info
from jaxdecon.pulses._model._intervals import UNKNOWN, AnyArray

STATES = 3


class Priors(NamedTuple):
    """The paper's V, d and c of (11), and its α of (15) for every row."""

    variance: float = 1e13
    degrees: float = 1e-6
    squares: float = 1e-6
    transition: tuple[float, float, float] = (90.0, 9.0, 1.0)


class Data(NamedTuple):
    intervals: AnyArray
    """Padded with zeros."""
    size: AnyArray
    period: AnyArray
    harmonics: AnyArray
    """(width, width): a row of (2) for each interval of the cycle, padded with zeros."""
    fixed: AnyArray
    """How many of the first states stay as they are, in a reduced run."""
    priors: Priors


class Parameters(NamedTuple):
    levels: Array
    precision: Array
    transition: Array


class Draw(NamedTuple):
    levels: Array
    jitter_sd: Array
    log_density: Array
    """Of the data and the states, with the parameters integrated out."""
    count: Array  # type: ignore[assignment]
    place: Array
    conditional: Array
    """The probabilities from which the first free state was drawn."""


def make_data(intervals: NDArray, period: int, width: int, priors: Priors | None = None) -> Data:
    time, column = np.arange(1, period + 1)[:, None], np.arange(period)[None, :]
    angle = 2 * np.pi * ((column + 1) // 2) * time / period
    harmonics = np.where((column % 2 == 1) | (column == 0), np.cos(angle), np.sin(angle))
    return Data(
        np.pad(intervals, (0, -len(intervals) % 128)),
        np.int32(len(intervals)),
        np.int32(period),
        np.pad(harmonics, (0, width - period)),
        np.int32(0),
        priors or Priors(),
    )


def step(key: Array, states: Array, data: Data) -> tuple[Array, Info]:
    """One sweep: the parameters as a block, then each s[i] given all the others."""
    parameters_key, states_key = jax.random.split(key)
    parameters, log_density = draw_parameters(parameters_key, states, data)
    moved, conditionals = _single_site(states_key, states, parameters, data)
    return moved, Info(report(states, parameters, log_density, conditionals[data.fixed], data), ())


def report(
    states: Array, parameters: Parameters, log_density: Array, conditional: Array, data: Data
) -> Draw:
    count = jnp.append(UNKNOWN, states).astype(jnp.int16)
    place = (jnp.append(0, jnp.cumsum(states)) % data.period).astype(jnp.int8)
    return Draw(
        parameters.levels, parameters.precision**-0.5, log_density, count, place, conditional
    )


def draw_parameters(key: Array, states: Array, data: Data) -> tuple[Parameters, Array]:
    """From (22) and the normal-gamma of (A4) to (A6); and log p(z, s)."""
    priors, width = data.priors, len(data.harmonics)
    gamma_key, normal_key = jax.random.split(key)
    used = jnp.arange(len(states)) < data.size
    before = jnp.cumsum(states) - states
    design = _sums(data.harmonics, data)[before % data.period, states - 1] * used[:, None]
    weighted = design / states[:, None]
    # The ridge is far below rounding, and a harmonic that these states never see needs it to tell.
    gram = weighted.T @ design
    rounding = 1e-14 if gram.dtype == jnp.float64 else 1e-6
    root = jnp.linalg.cholesky(gram + jnp.diag(1 / priors.variance + rounding * jnp.diag(gram)))
    mean = jax.scipy.linalg.cho_solve((root, True), weighted.T @ data.intervals)
    squares = ((data.intervals - design @ mean) ** 2 / states).sum() + mean @ mean / priors.variance
    shape, rate = (priors.degrees + data.size) / 2, (priors.squares + squares) / 2

    alpha = jnp.tile(jnp.array(priors.transition), (STATES, 1))
    one_hot = jax.nn.one_hot(states - 1, STATES) * used[:, None]
    posterior = alpha + one_hot[:-1].T @ one_hot[1:]
    gammas = jax.random.gamma(gamma_key, jnp.append(posterior.ravel(), shape))
    transition, precision = gammas[:-1].reshape(STATES, STATES), gammas[-1] / rate
    noise = solve_triangular(root.T, jax.random.normal(normal_key, (width,))) / jnp.sqrt(precision)
    levels = data.harmonics @ (mean + noise)

    log_data = (
        -jnp.where(used, jnp.log(2 * jnp.pi * states), 0).sum() / 2
        - jnp.log(jnp.diag(root) * jnp.sqrt(priors.variance)).sum()
        + priors.degrees / 2 * jnp.log(priors.squares / 2)
        - lax.lgamma(priors.degrees / 2)
        + lax.lgamma(shape)
        - shape * jnp.log(rate)
    )
    log_states = jnp.log(initial(data)[states[0] - 1]) + _log_beta(posterior) - _log_beta(alpha)
    parameters = Parameters(levels, precision, transition / transition.sum(axis=1, keepdims=True))
    return parameters, log_data + log_states


def initial(data: Data) -> Array:
    """The paper leaves the first state's distribution open. This is the prior mean of a row."""
    alpha = jnp.array(data.priors.transition)
    return alpha / alpha.sum()


def log_emission(parameters: Parameters, data: Data) -> Array:
    """(interval, place at its start, state): the normal densities of (6)."""
    variances = jnp.arange(1, STATES + 1)[None, None, :] / parameters.precision
    residual = data.intervals[:, None, None] - _sums(parameters.levels, data)[None]
    each = -(residual**2 / variances + jnp.log(2 * jnp.pi * variances)) / 2
    return jnp.where((jnp.arange(len(each)) < data.size)[:, None, None], each, 0)


def _single_site(
    key: Array, states: Array, parameters: Parameters, data: Data
) -> tuple[Array, Array]:
    """Equation (20). Its product over later intervals is tabulated for every shift of the cycle,
    so a sweep takes linear time and not quadratic."""
    emission, index = log_emission(parameters, data), jnp.arange(len(states))
    shifts, options = jnp.arange(emission.shape[1]), jnp.arange(1, STATES + 1)
    before = jnp.cumsum(states) - states
    shifted = emission[index[:, None], (before[:, None] + shifts[None, :]) % data.period]
    own = jnp.take_along_axis(shifted, states[:, None, None] - 1, axis=2)[..., 0]
    later = jnp.pad(lax.cumsum(own[1:], reverse=True), ((0, 1), (0, 0)))
    after = (shifts[None, :, None] + options[None, None, :] - states[:, None, None]) % data.period
    table = shifted + later[index[:, None, None], after]
    log_transition = jnp.log(parameters.transition)
    onward = log_transition.T[jnp.roll(states, -1) - 1] * (index + 1 < data.size)[:, None]
    free = (index >= data.fixed) & (index < data.size)
    table = jnp.where(
        free[:, None, None],
        table + onward[:, None, :],
        jnp.where(options[None, :] == states[:, None], 0, -jnp.inf)[:, None, :],
    )
    entering = jnp.vstack([log_transition, jnp.log(initial(data))])

    def site(carry: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], tuple]:
        (shift, previous), (row, old, gumbel) = carry, inputs
        logits = row[shift] + entering[previous]
        new = jnp.argmax(logits + gumbel)
        return ((shift + new + 1 - old) % data.period, new), (new + 1, logits)

    inputs = table, states, jax.random.gumbel(key, (len(states), STATES))
    moved, logits = lax.scan(site, (jnp.array(0), jnp.array(STATES)), inputs)[1]
    return moved, jax.nn.softmax(logits, axis=1)


def _sums(values: Array, data: Data) -> Array:
    """(place, state, ...): the sum of that many values of the cycle, from that place on."""
    places = (jnp.arange(len(values))[:, None] + jnp.arange(STATES)[None, :]) % data.period
    return jnp.cumsum(values[places], axis=1)


def _log_beta(alpha: Array) -> Array:
    return lax.lgamma(alpha).sum() - lax.lgamma(alpha.sum(axis=1)).sum()
