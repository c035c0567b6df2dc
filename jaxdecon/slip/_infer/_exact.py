"""The exact likelihood and posterior for one history, with gaps, varying errors and steps.

The state holds the resolved modes and the benchmarks' wander. Whatever is constant in time
(offsets, velocities, seasonal terms, steady slip, equipment steps) is integrated out as a
regression. So no diffuse prior enters the state's covariance, which single precision needs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.inference import _devices
from jaxdecon.slip._model._state_space import Regimes, Scales, Series, first_drive, motion

DRAWS = 16
"""From each call of `solve`."""


class System(NamedTuple):
    series: Series
    scales: Scales
    regimes: Regimes
    """One for each epoch."""
    loadings: NDArray | Array
    """(observation, resolved mode): displacements for a unit amplitude."""
    patterns: NDArray | Array
    """(patch, mode), for every mode."""


class Factors(NamedTuple):
    """All of the filter that does not depend on the values observed."""

    whitening: Array
    gain: Array
    regression_root: Array
    log_determinant: Array


class Solution(NamedTuple):
    """Along each last axis are the posterior mean, then `DRAWS` departures from it."""

    log_likelihood: Any
    slip: Any
    """(time, patch, 1 + draw)."""
    transient: Any
    """The same, without the steady slip."""
    fitted: Any
    """(time, observation, 1 + draw): slip and station terms."""
    filled: Any
    """The data as they would be without gaps, excess errors or steps."""
    steps: Any


@_devices.compiled
def factor(system: System) -> Factors:
    series, count = system.series, system.loadings.shape[1]
    width, moves, shocks = len(series.noise_cov), *_dynamics(system)
    # A station with few epochs leaves terms too nearly alike to be squared in single precision.
    in_roots = moves.dtype == jnp.float32

    def step(carry: tuple[Array, ...], time: Array) -> tuple[tuple[Array, ...], tuple[Any, ...]]:
        cov, effects, information = carry
        cov = _move(moves[time], _move(moves[time], cov, count).T, count)
        cov = cov.at[: 2 * count, : 2 * count].add(jnp.kron(shocks[time], jnp.eye(count)))
        if _wanders(system):
            cov = cov.at[-width:, -width:].add(_wander(system)[time] * series.noise_cov)
        seen = ~jnp.isnan(series.values[time])
        noise = system.scales.noise**2 * (series.noise_cov + jnp.diag(series.excess[time]))
        spread = _look(system, cov)
        total = _look(system, spread.T) + noise
        root = jnp.linalg.cholesky(jnp.where(jnp.outer(seen, seen), total, jnp.eye(width)))
        whitening = solve_triangular(root, jnp.diag(seen * 1.0), lower=True)
        gain = (whitening @ spread).T
        effects = _move(moves[time], effects, count)
        surprise = whitening @ (_design(system, time) - _look(system, effects))
        cov -= gain @ gain.T
        if not in_roots:
            information += surprise.T @ surprise
        kept = whitening, gain, jnp.log(jnp.diag(root)).sum(), surprise if in_roots else None
        return ((cov + cov.T) / 2, effects + gain @ surprise, information), kept

    size, terms = 2 * count + width * _wanders(system), _term_count(system)
    start: tuple[Array, ...] = (jnp.zeros((size, size)), jnp.zeros((size, terms)), jnp.eye(terms))
    (*_, information), (whitening, gain, logs, rows) = lax.scan(step, start, jnp.arange(len(moves)))
    if in_roots:
        upper = jnp.linalg.qr(jnp.vstack([rows.reshape(-1, terms), information]), mode="r")
        root = upper.T * jnp.sign(jnp.diag(upper))[None]
    else:
        root = jnp.linalg.cholesky(information)
    return Factors(whitening, gain, root, 2 * (logs.sum() + jnp.log(jnp.diag(root)).sum()))


@_devices.compiled
def solve(system: System, factors: Factors, noise: tuple[Array, ...]) -> Solution:
    """Smooth the data, and with them data simulated from the prior (Durbin and Koopman 2002).

    The errors made on the simulations are draws of the error made on the data. `noise` holds
    standard normal values in the shapes that `noise_shapes` gives.
    """
    series, count = system.series, system.loadings.shape[1]
    moves, shocks = _dynamics(system)
    root = jnp.linalg.cholesky(series.noise_cov)
    # The first column, that of the data, gets no simulated part.
    slip_noise, white, excess, wander, effects, steady = (
        jnp.pad(each.astype(root.dtype), [(0, 0)] * (each.ndim - 1) + [(1, 0)]) for each in noise
    )
    amplitudes = _integrate(moves, jnp.einsum("tab,tbkc->takc", _roots(shocks), slip_noise))
    signal = system.loadings @ amplitudes[:, :count]
    if _wanders(system):
        signal += jnp.cumsum(jnp.sqrt(_wander(system))[:, None, None] * (root @ wander), axis=0)
    ordinary = signal + system.scales.noise * (root @ white)
    # An excess below zero arises only where the noise is independent between observations.
    shrink = jnp.sqrt(1 + jnp.minimum(series.excess, 0) / jnp.diag(series.noise_cov)[None])
    simulated = signal + shrink[..., None] * (ordinary - signal)
    if excess.size:
        simulated += system.scales.noise * jnp.sqrt(series.excess.clip(0))[..., None] * excess
    data = (-simulated).at[..., 0].set(jnp.nan_to_num(series.values))

    # The simulated terms would be added to the data only to be found again, so they enter here.
    _, residuals, _ = _scores(system, factors, data)
    transposed = jax.linear_transpose(lambda each: _regression(system, each), effects)
    effects = cho_solve((factors.regression_root, True), transposed(residuals)[0] + effects)
    explained = _regression(system, effects)
    misfit, residuals, scores = _scores(system, factors, data - explained)
    pulls = scores[:, : 2 * count].reshape(len(moves), 2, count, -1)
    smoothed = _integrate(moves, jnp.einsum("tab,tbkc->takc", shocks, pulls))
    explained += system.loadings @ smoothed
    if _wanders(system):
        pulls = series.noise_cov @ scores[:, 2 * count :]
        explained += jnp.cumsum(_wander(system)[:, None, None] * pulls, axis=0)

    steps = effects[len(effects) - len(series.step_epochs) :]
    filled = ordinary + explained + system.scales.noise**2 * (series.noise_cov @ residuals)
    transient = system.patterns @ amplitudes.at[:, :count].add(smoothed)
    creep = system.scales.steady * system.patterns @ jnp.vstack([effects[:count], steady])
    constant = jnp.log(2 * jnp.pi) * jnp.sum(~jnp.isnan(series.values)) + factors.log_determinant
    return Solution(
        -0.5 * (misfit[0] + effects[:, 0] @ effects[:, 0] + constant),
        transient + series.trend[:, None, None] * creep[None],
        transient,
        signal + explained,
        filled - _steps(series, steps),
        series.step_sizes.sum(axis=0)[:, None] * steps,
    )


def noise_shapes(system: System) -> list[tuple[int, ...]]:
    series, (length, width) = system.series, system.series.values.shape
    count, modes = system.loadings.shape[1], system.patterns.shape[1]
    terms = _term_count(system)
    # Drawing the values costs more than the smoothing, so those that would be unused are left out.
    excess, wander = (length, width * (series.excess > 0).any()), (length, width * _wanders(system))
    each = [(length, 2, modes), (length, width), excess, wander, (terms,), (modes - count,)]
    return [(*shape, DRAWS) for shape in each]


def _scores(system: System, factors: Factors, data: Array) -> tuple[Array, Array, Array]:
    """Each column's misfit, and its gradients in each epoch's observation and state noise."""
    count, (moves, _) = system.loadings.shape[1], _dynamics(system)
    steps = (moves, factors.whitening, factors.gain)

    def forward(mean: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        move, whitening, gain, observed = now
        mean = _move(move, mean, count)
        surprise = whitening @ (observed - _look(system, mean))
        return mean + gain @ surprise, surprise

    def backward(later: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        move, whitening, gain, surprise = now
        residual = whitening.T @ (surprise - gain.T @ later)
        score = later.at[:count].add(system.loadings.T @ residual)
        if _wanders(system):
            score = score.at[2 * count :].add(residual)
        return _move(move.T, score, count), (residual, score)

    zero = jnp.zeros((factors.gain.shape[1], data.shape[-1]))
    surprises = lax.scan(forward, zero, (*steps, data))[1]
    residuals, scores = lax.scan(backward, zero, (*steps, surprises), reverse=True)[1]
    return jnp.sum(surprises**2, axis=(0, 1)), residuals, scores


def _dynamics(system: System) -> tuple[Array, Array]:
    """(time, 2, 2): a mode's transitions and noise covariances. The first noise is its prior."""
    intervals = jnp.asarray(system.series.intervals)
    epochs = jnp.arange(len(intervals))
    push, keep, slip, cross, drive = motion(system.regimes, system.scales, epochs, intervals)
    slip = slip.at[0].add(system.scales.initial**2)
    drive = drive.at[0].add(first_drive(system.regimes))
    moves = jnp.stack([jnp.ones_like(push), push, jnp.zeros_like(push), keep], axis=1)
    return moves.reshape(-1, 2, 2), jnp.stack([slip, cross, cross, drive], 1).reshape(-1, 2, 2)


def _roots(shocks: Array) -> Array:
    """Cholesky factors, which may be singular."""
    first = jnp.sqrt(shocks[:, 0, 0])
    cross = shocks[:, 0, 1] / jnp.where(first > 0, first, 1)
    second = jnp.sqrt(jnp.maximum(shocks[:, 1, 1] - cross**2, 0))
    return jnp.stack([first, jnp.zeros_like(first), cross, second], axis=1).reshape(-1, 2, 2)


def _integrate(moves: Array, shocks: Array) -> Array:
    """(time, mode, column): the amplitudes to which shocks (time, 2, mode, column) add up."""

    def step(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        state = jnp.stack([state[0] + now[0][0, 1] * state[1], now[0][1, 1] * state[1]]) + now[1]
        return state, state[0]

    return lax.scan(step, jnp.zeros_like(shocks[0]), (moves, shocks))[1]


def _move(move: Array, state: Array, count: int) -> Array:
    slip, drive = state[:count], state[count : 2 * count]
    rows = [move[row, 0] * slip + move[row, 1] * drive for row in range(2)]
    return jnp.vstack([*rows, state[2 * count :]])


def _look(system: System, state: Array) -> Array:
    count = system.loadings.shape[1]
    seen = system.loadings @ state[:count]
    return seen + state[2 * count :] if _wanders(system) else seen


def _wanders(system: System) -> bool:
    return system.series.terms.shape[1] > 0


def _wander(system: System) -> Array:
    """(time): the variance of wander's steps, as a multiple of the noise covariance."""
    return system.scales.wander**2 * jnp.asarray(system.series.intervals)


def _station_terms(system: System) -> Array:
    """(time, term): the series' own, and the offset."""
    terms, offset = system.series.terms, system.series.offset_sd
    return jnp.hstack([terms, jnp.full((len(terms), int(_wanders(system))), offset)])


def _term_count(system: System) -> int:
    series, count = system.series, system.loadings.shape[1]
    each = series.terms.shape[1] + _wanders(system)
    return count + len(series.noise_cov) * each + len(series.step_epochs)


def _design(system: System, time: Array) -> Array:
    """(observation, term): the regression at one time. Every term has a standard normal prior."""
    series = system.series
    return jnp.hstack(
        [
            system.scales.steady * series.trend[time] * system.loadings,
            jnp.kron(_station_terms(system)[time][None], jnp.linalg.cholesky(series.noise_cov)),
            series.step_sizes * (time >= series.step_epochs)[None],
        ]
    )


def _regression(system: System, effects: Array) -> Array:
    """(time, observation, column): `_design` times `effects`, at every time."""
    series, count = system.series, system.loadings.shape[1]
    width, last = len(series.noise_cov), len(effects) - len(series.step_epochs)
    terms = _station_terms(system)
    stations = effects[count:last].reshape(terms.shape[1], width, effects.shape[1])
    stations = jnp.einsum("ij,pjc->pic", jnp.linalg.cholesky(series.noise_cov), stations)
    creep = system.scales.steady * system.loadings @ effects[:count]
    total = series.trend[:, None, None] * creep[None] + jnp.tensordot(terms, stations, 1)
    return total + _steps(series, effects[last:])


def _steps(series: Series, sizes: Array) -> Array:
    after = jnp.arange(len(series.values))[:, None] >= series.step_epochs[None]
    return jnp.tensordot(after * 1.0, series.step_sizes.T[:, :, None] * sizes[:, None], 1)
