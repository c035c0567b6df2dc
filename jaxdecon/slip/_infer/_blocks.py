"""The fast filter. On complete data the model splits into a tiny Kalman filter for each mode.

A block's state is its level (slip, offset and wander together), its drive, its trend and its
seasonal terms. Blocks lie along the last axis, so that every operation is elementwise.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.inference import _devices
from jaxdecon.slip._model._regimes import Chain
from jaxdecon.slip._model._state_space import (
    Modes,
    Regimes,
    Scales,
    Series,
    by_epoch,
    first_drive,
    motion,
)
from jaxdecon_kernels import mixture_kalman

_GROUP = 4
"""So many variances are multiplied before a logarithm is taken, which is the slow part."""


class Blocks(NamedTuple):
    values: NDArray | Array
    """(time, block). A row is complete, or all NaN."""
    gains: NDArray | Array
    intervals: NDArray | Array
    basis: NDArray | Array
    """(time, term): the trend, then any seasonal terms."""
    velocity_sd: NDArray | Array
    offset_sd: NDArray | Array


class Belief(NamedTuple):
    """The level (l) and the drive (d) given the constant terms (t), and those terms themselves.

    The level's mean is `level` − `lt` · terms, and the drive's likewise. `ll`, `ld`, `dd` and `tt`
    are covariances. In a joint covariance the drive and a station's velocity would each be vague
    and only their sum known, which single precision cannot hold.
    """

    level: Array
    drive: Array
    terms: Array
    ll: Array
    ld: Array
    dd: Array
    lt: Array
    dt: Array
    tt: Array


def split(series: Series, filled: NDArray, modes: Modes, count: int) -> Blocks:
    """All blocks of data without gaps. Slip moves only the first `count`."""
    gains = np.where(np.arange(len(modes.gains)) < count, modes.gains, 0)
    basis = np.column_stack([series.trend, series.terms[:, 1:]])
    velocity_sd = np.array(series.terms[-1, :1].sum())
    values = filled @ modes.rotation.T
    return Blocks(values, gains, series.intervals, basis, velocity_sd, series.offset_sd)


def leading(blocks: Blocks, count: int) -> Blocks:
    """The blocks that depend on the regime."""
    return blocks._replace(values=blocks.values[:, :count], gains=blocks.gains[:count])


def log_jacobian(filled: NDArray, modes: Modes) -> float:
    """What turns a log density of the blocks into one of the data."""
    return float(np.isfinite(filled[:, 0]).sum() * np.linalg.slogdet(modes.rotation)[1])


def model(blocks: Blocks, scales: Scales, chain: Chain) -> mixture_kalman.Custom:
    update = Partial(_update, blocks, scales, chain.regimes)
    start = _start(blocks, scales, chain.regimes)
    return mixture_kalman.Custom(chain.initial, chain.switching, start, update)


def given(blocks: Blocks, scales: Scales, regimes: Regimes, history: NDArray) -> NDArray:
    """(block): the log likelihood of each, given one history."""
    return np.asarray(_log_likelihoods(blocks, scales, by_epoch(regimes, history)), float)


def log_likelihoods(blocks: Blocks, scales: Scales, regimes: Regimes) -> Array:
    """The same, with a regime for each epoch."""

    @jax.checkpoint
    def step(belief: Belief, now: tuple[Array, ...]) -> tuple[Belief, Array]:
        belief, variance, misfit = _advance(blocks, scales, regimes, belief, *now)
        return belief, -0.5 * (jnp.log(variance) + misfit)

    epochs = jnp.arange(len(blocks.values))
    inputs = (epochs, epochs, blocks.values)
    return lax.scan(step, _start(blocks, scales, regimes), inputs)[1].sum(axis=0)


_log_likelihoods = _devices.compiled(log_likelihoods)


def _start(blocks: Blocks, scales: Scales, regimes: Regimes) -> Belief:
    power, count = blocks.gains**2, blocks.basis.shape[1]
    level = blocks.offset_sd**2 + power * scales.initial**2
    terms = (
        jnp.ones((count, len(power))).at[0].set(blocks.velocity_sd**2 + power * scales.steady**2)
    )
    one, each = jnp.zeros_like(level), jnp.zeros_like(terms)
    tt = jnp.eye(count)[:, :, None] * terms[None]
    return Belief(one, one, each, level, one, power * first_drive(regimes), each, each, tt)


def _update(
    blocks: Blocks,
    scales: Scales,
    regimes: Regimes,
    belief: Belief,
    time: Array,
    regime: Array,
    observed: Array,
) -> tuple[Belief, Array]:
    belief, variance, misfit = _advance(blocks, scales, regimes, belief, time, regime, observed)
    if variance.size % _GROUP == 0:
        variance = functools.reduce(operator.mul, jnp.split(variance, _GROUP))
        misfit = functools.reduce(operator.add, jnp.split(misfit, _GROUP))
    return belief, -0.5 * jnp.sum(jnp.log(variance) + misfit)


def _advance(
    blocks: Blocks,
    scales: Scales,
    regimes: Regimes,
    belief: Belief,
    time: Array,
    regime: Array,
    observed: Array,
) -> tuple[Belief, Array, Array]:
    """The new belief, and for each block 2π × its predictive variance and its squared misfit."""
    level, drive, terms, ll, ld, dd, lt, dt, tt = belief
    power, interval = blocks.gains**2, blocks.intervals[time]
    push, keep, *shock = motion(regimes, scales, regime, interval)

    def dot(weights: Array, rows: Array) -> Array:
        return functools.reduce(operator.add, map(operator.mul, weights, rows))

    def shared() -> tuple[Array, ...]:
        new = blocks.basis[time][:, None] - lt  # What the level has not yet taken up of each term.
        t_new, t_drive = dot(new[:, None], tt), dot(dt[:, None], tt)
        spreads = dot(new, t_new), dot(new, t_drive), dot(dt, t_drive)
        return new, t_new, t_drive, dot(new, terms), dot(dt, terms), *spreads

    # These are the same in every regime. Without the branch XLA would form them anew for each.
    new, t_new, t_drive, mean, d_mean, *spreads = lax.cond(
        time >= 0, shared, lambda: (terms,) * 3 + (level,) * 5
    )
    ll = ll + push * (2 * ld + push * dd) + power * shock[0] + scales.wander**2 * interval
    ld, dd = keep * (ld + push * dd) + power * shock[1], keep**2 * dd + power * shock[2]
    new, lt, dt = new - push * dt, lt + push * dt, keep * dt
    level, drive = level + push * drive, keep * drive

    seen = ~jnp.isnan(observed)
    own = ll + scales.noise**2
    variance = own + jnp.maximum(spreads[0] - push * (2 * spreads[1] - push * spreads[2]), 0)
    departure = jnp.where(seen, jnp.where(seen, observed, 0) - level, 0)
    surprise = jnp.where(seen, departure - mean + push * d_mean, 0)
    l_gain, d_gain, root = seen * ll / own, seen * ld / own, jnp.sqrt(variance)
    t_gain = (seen / root)[None] * (t_new - push * t_drive)
    left = jnp.where(seen, scales.noise**2 / own, 1)  # 1 − l_gain, but exact after a diffuse start.
    belief = Belief(
        level + l_gain * departure,
        drive + d_gain * departure,
        terms + t_gain * (surprise / root)[None],
        left * ll,
        left * ld,
        dd - d_gain * ld,
        lt + l_gain[None] * new,
        dt + d_gain[None] * new,
        tt - t_gain[:, None] * t_gain[None],
    )
    return belief, jnp.where(seen, 2 * jnp.pi * variance, 1), surprise**2 / variance
