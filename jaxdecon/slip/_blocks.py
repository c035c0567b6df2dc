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
from jaxdecon.slip._model import Modes, Regimes, Scales, Series, by_epoch, first_drive, motion
from jaxdecon.slip._regimes import Chain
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
    """Means, then covariances between the level (l), the drive (d) and the constant terms (t)."""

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

    def look(rows: Array) -> Array:
        return sum((each * rows[j] for j, each in enumerate(blocks.basis[time])), jnp.zeros(()))

    def shared() -> tuple[Array, ...]:
        return look(terms), look(lt), look(dt), look(tt), look(look(tt))

    # These are the same in every regime. Without the branch XLA would form them anew for each.
    mean, l_seen, d_seen, t_seen, spread = lax.cond(
        time >= 0, shared, lambda: (level, level, level, terms, level)
    )
    ll = ll + push * (2 * ld + push * dd) + power * shock[0] + scales.wander**2 * interval
    ld, dd = keep * (ld + push * dd) + power * shock[1], keep**2 * dd + power * shock[2]
    level, drive, lt, dt = level + push * drive, keep * drive, lt + push * dt, keep * dt
    l_seen, d_seen = l_seen + push * d_seen, keep * d_seen

    seen = ~jnp.isnan(observed)
    variance = ll + 2 * l_seen + spread + scales.noise**2
    surprise = jnp.where(seen, jnp.where(seen, observed, 0) - level - mean, 0)
    root = jnp.sqrt(variance)
    innovation = surprise / root
    l_gain, d_gain = seen * (ll + l_seen) / root, seen * (ld + d_seen) / root
    t_gain = seen[None] * (lt + t_seen) / root[None]
    belief = Belief(
        level + l_gain * innovation,
        drive + d_gain * innovation,
        terms + t_gain * innovation[None],
        # The same as ll − l_gain², in which single precision would lose all to a diffuse start.
        jnp.where(seen, (ll * (spread + scales.noise**2) - l_seen**2) / variance, ll),
        ld - l_gain * d_gain,
        dd - d_gain**2,
        lt - l_gain[None] * t_gain,
        dt - d_gain[None] * t_gain,
        tt - t_gain[:, None] * t_gain[None],
    )
    return belief, jnp.where(seen, 2 * jnp.pi * variance, 1), surprise**2 / variance
