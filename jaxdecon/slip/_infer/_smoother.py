"""The posterior given one history, by `kalman.regress`.

Gaps, bad days and equipment steps tie the blocks together, so `whole` smooths them as one system,
and draws the data as they would be without those flaws. On such data `apart` is exact too, and
far quicker.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.inference import _checkpoint, _devices
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._model import _state_space
from jaxdecon.slip._model._modes import Modes
from jaxdecon.slip._model._state_space import Calendar, Motion, Scales
from jaxdecon.slip._prepare._problem import Problem, Series
from jaxdecon_kernels import kalman

DRAWS = 8


class Solution(NamedTuple):
    """Along each last axis are the posterior mean, then `DRAWS` departures from it."""

    log_likelihood: Any
    slip: Any
    """(time, mode, 1 + draw)."""
    afterslip: Any
    """That part of it."""
    fitted: Any
    """(time, observation): the mean of slip, station terms and wander."""
    noise: Any
    """(time, observation): the data less the mean of slip and station terms."""
    filled: Any
    """(time, observation, 1 + draw): the data without gaps, excess errors or steps."""
    steps: Any

    def filling(self, index: int) -> NDArray:
        """A draw of the data. Each two in turn are mirrored about the mean, to keep that exact."""
        return self.filled[..., 0] + (-1) ** index * self.filled[..., 1 + index // 2 % DRAWS]


def whole(
    problem: Problem, modes: Modes, scales: Scales, motions: Motion, random: np.random.Generator
) -> Solution:
    """An epoch without any data stays empty, since the blocks can skip it."""
    shares = modes.gains[: modes.resolved], modes.forward[: modes.resolved]
    inputs = (problem.series, np.linalg.inv(modes.rotation), *shares, scales, problem.calendar)
    seed = random.integers(2**31)
    [found] = _checkpoint.cached(
        f"smoother from {seed}",
        lambda: [_devices.to_host(_whole(seed, *inputs, motions))],
        lambda: Solution(*[0] * len(Solution._fields)),
    )
    if not np.isfinite(found.log_likelihood):
        raise not_definite()
    empty = np.isnan(problem.series.values).all(axis=1)
    return found._replace(filled=np.where(empty[:, None, None], np.nan, found.filled))


def apart(blocks: Blocks, motions: Motion, seed: Any) -> tuple[NDArray, NDArray, NDArray]:
    """Slip, afterslip and the fit of each block. An added last mode is unseen: it has the prior."""

    def padded(each: NDArray, mode: Any = "constant") -> NDArray:
        return np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, 1)], mode)

    scales = Scales(*(padded(each, "edge") for each in blocks.scales))
    inputs = (padded(blocks.values, "edge"), padded(blocks.gains), padded(blocks.forward), scales)
    return jax.device_get(_apart(seed, inputs, blocks.calendar, motions))


def not_definite() -> InputError:
    remedy = "Use precision 64, and check" if _devices.current().precision == 32 else "Check"
    return InputError(
        f"the covariance of the predicted observations is not positive definite. {remedy} that "
        "the noise is not far too small for the displacements."
    )


@_devices.compiled
def _apart(seed: Array, inputs: tuple, calendar: Calendar, motions: Motion) -> tuple:
    def one(seed: Array, values: Array, *rest: Any) -> tuple:
        values, *rest = jax.tree.map(lambda each: each[..., None], (values, *rest))
        series = Series(values, None, jnp.zeros(0, int), jnp.zeros((1, 0)))
        found = _solve(seed, series, jnp.eye(1), *rest, calendar, motions)  # type: ignore[call-arg]
        slips = (each[:, 0].astype(jnp.float32) for each in (found.slip, found.afterslip))
        return *slips, found.fitted[:, 0]

    seeds = seed + jnp.arange(len(inputs[1]))
    return jax.vmap(one, (0, 1, 0, 0, 0), 1)(seeds, *inputs)


def _solve(
    seed: Array,
    series: Series,
    mixing: Array,
    gains: Array,
    forward: Array,
    scales: Scales,
    calendar: Calendar,
    motions: Motion,
) -> Solution:
    """`mixing` turns blocks into observations. `gains` and `forward` are those of the modes."""
    count, width = len(gains), len(mixing)
    loadings = mixing[:, :count] * gains[None]
    model = _model(series, mixing, gains, scales, calendar, motions)
    drift = jnp.cumsum(motions.drift)[:, None] * forward[None]
    found = kalman.regress(jax.random.key(seed), model, series.values - drift @ loadings.T, DRAWS)

    slip, _, tail, wander, flicker = _parts(found.states, count, axis=1)
    steady, stations, sizes = jnp.split(
        found.terms, [count, len(found.terms) - len(series.step_epochs)]
    )
    slip = slip.at[..., 0].add(drift)
    slip += calendar.trend[:, None, None] * (scales.steady[:count, None] * steady)[None]
    tail = tail.at[..., 0].add(forward[None])
    pushed = motions.tail_push[:, None, None] * jnp.roll(tail, 1, axis=0)
    afterslip = jnp.cumsum(pushed + motions.fresh[:, None, None] * tail, axis=0)

    basis, prior = _station_terms(scales, calendar)
    stations = prior[..., None] * stations.reshape(*prior.shape, -1)
    signal = jnp.tensordot(basis, stations, 1).at[:, :count].add(gains[None, :, None] * slip)
    white = jax.vmap(
        lambda *now: _state_space.noise(scales, _padded(gains, width), calendar, *now)[2]
    )(jnp.arange(len(basis)), motions.burst)
    filled = signal + wander + flicker + jnp.sqrt(white)[..., None] * found.noise[:, :width]
    after = jnp.arange(len(basis))[:, None] >= series.step_epochs[None]
    regular = signal[..., 0] @ mixing.T + (after * sizes[None, :, 0]) @ series.step_sizes.T
    return Solution(
        found.log_likelihood,
        slip,
        afterslip,
        regular + wander[..., 0] @ mixing.T,
        series.values - regular,
        jnp.einsum("ob,tbc->toc", mixing, filled),
        series.step_sizes.sum(axis=0) * sizes[:, 0],
    )


_whole = _devices.compiled(_solve)


def _model(
    series: Series, mixing: Array, gains: Array, scales: Scales, calendar: Calendar, motions: Motion
) -> kalman.Regression:
    """The state holds each mode's slip, drive and tail, and each block's wander and flicker."""
    count, width = len(gains), len(mixing)
    basis, prior = _station_terms(scales, calendar)

    def at(time: Array) -> tuple[Motion, tuple[Array, ...]]:
        now = Motion(*(each[time] for each in motions))
        return now, _state_space.noise(scales, _padded(gains, width), calendar, time, now.burst)

    def move(time: Array, states: Array) -> Array:
        (slip, drive, tail, wander, flicker), (now, noise) = _parts(states, count), at(time)
        slip += now.push * drive + now.tail_push * tail
        kept = now.keep * drive, now.tail_keep * tail, wander, noise[0][:, None] * flicker
        return jnp.vstack([slip, *kept])

    def shock(time: Array, normals: Array) -> Array:
        (slip, drive, tail, wander, flicker), (now, noise) = _parts(normals, count), at(time)
        own = jnp.sqrt(now.own**2 + (time == 0) * scales.initial[:count] ** 2)
        slip = own[:, None] * slip + now.coupled * drive + now.fresh * tail
        wander *= jnp.sqrt(calendar.intervals[time]) * scales.wander[:, None]
        flicker *= jnp.sqrt(noise[1])[:, None]
        return jnp.vstack([slip, now.drive_sd * drive, now.tail_sd * tail, wander, flicker])

    def observe(_: Array, states: Array) -> Array:
        slip, _, _, wander, flicker = _parts(states, count)
        blocks = wander + flicker + jnp.pad(gains[:, None] * slip, ((0, width - count), (0, 0)))
        return mixing * blocks if width == 1 else mixing @ blocks

    def design(time: Array) -> Array:
        steady = mixing[:, :count] * (calendar.trend[time] * gains * scales.steady[:count])[None]
        stations = mixing[:, None] * (basis[time][:, None] * prior)[None]
        steps = series.step_sizes * (time >= series.step_epochs)[None]
        return jnp.hstack([steady, stations.reshape(width, -1), steps])

    def noise_root(time: Array) -> Array:
        root = mixing * jnp.sqrt(at(time)[1][2])[None]
        if series.excess is None:
            return root
        return jnp.hstack([root, jnp.diag(jnp.sqrt(series.excess[time]))])

    return kalman.Regression(3 * count + 2 * width, move, shock, observe, design, noise_root)


def _parts(states: Array, count: int, axis: int = 0) -> list[Array]:
    width = (states.shape[axis] - 3 * count) // 2
    return jnp.split(states, [count, 2 * count, 3 * count, 3 * count + width], axis)


def _padded(gains: Array, width: int) -> Array:
    return jnp.pad(gains, (0, width - len(gains)))


def _station_terms(scales: Scales, calendar: Calendar) -> tuple[Array, Array]:
    """The regressors (time, term), and their prior sizes (term, block)."""
    basis = jnp.column_stack([jnp.ones_like(calendar.trend), calendar.trend, calendar.seasons])
    sizes = [calendar.offset_sd, calendar.velocity_sd, *[scales.seasonal] * (basis.shape[1] - 2)]
    return basis, jnp.stack([jnp.broadcast_to(each, scales.white.shape) for each in sizes])
