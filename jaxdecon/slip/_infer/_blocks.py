"""The particles' Kalman step. On complete data the model splits into a tiny filter for each block.

A block's state is its level (slip, offset and wander together), drive, tail and flicker. Blocks
lie along the last axis, so that every operation is elementwise.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.inference import _devices
from jaxdecon.slip._model import _state_space
from jaxdecon.slip._model._modes import Modes
from jaxdecon.slip._model._regimes import Chain
from jaxdecon.slip._model._state_space import Calendar, Motion, Regimes, Scales
from jaxdecon_kernels import mixture_kalman

_GROUP = 4
"""So many variances are multiplied before a logarithm is taken, which is the slow part."""


class Blocks(NamedTuple):
    values: Any
    """(time, block). A row is complete, or all NaN."""
    gains: Any
    forward: Any
    scales: Scales
    calendar: Calendar

    def leading(self, count: int) -> "Blocks":
        scales = Scales(*(each[:count] for each in self.scales))
        values, gains, forward = (each[..., :count] for each in self[:3])
        return Blocks(values, gains, forward, scales, self.calendar)


class Belief(NamedTuple):
    """The state given the constant terms, and those terms themselves.

    In a joint covariance the drive and a station's velocity would each be vague and only their sum
    known, which single precision cannot hold.
    """

    means: tuple
    """Of the four states, on the data."""
    effects: tuple
    """The same on each term's regressor, (term, block). Their sum over the terms is subtracted."""
    cov: tuple
    """The upper triangle, by rows."""
    terms: Array
    terms_cov: Array


def split(filled: NDArray, modes: Modes, scales: Scales, calendar: Calendar) -> Blocks:
    return Blocks(filled @ modes.rotation.T, modes.gains, modes.forward, scales, calendar)


def model(blocks: Blocks, chain: Chain) -> mixture_kalman.Custom:
    start = (tuple(map(jnp.asarray, np.array(_state_space.NO_TAIL))), _start(blocks))
    update = Partial(_update, blocks, chain.regimes)
    return mixture_kalman.Custom(chain.initial, chain.switching, start, update)


def innovations(blocks: Blocks, motions: Motion) -> tuple[NDArray, NDArray]:
    """(time, block): the log of 2π × each predictive variance, and the surprise. 0 in a gap."""
    variance, surprise = _devices.to_host(_innovations(blocks, motions))
    return np.log(variance), surprise


def given(blocks: Blocks, motions: Motion) -> NDArray:
    """(block): the log likelihood of each, given one history."""
    logs, surprise = innovations(blocks, motions)
    return -0.5 * np.sum(logs + 2 * np.pi * surprise**2 * np.exp(-logs), axis=0)


@_devices.compiled
def _innovations(blocks: Blocks, motions: Motion) -> tuple[Array, Array]:
    def step(belief: Belief, now: tuple) -> tuple[Belief, tuple[Array, Array]]:
        belief, variance, surprise = _advance(blocks, belief, *now)
        return belief, (variance, surprise)

    inputs = (jnp.arange(len(blocks.values)), motions, blocks.values)
    return lax.scan(step, _start(blocks), inputs)[1]


def _start(blocks: Blocks) -> Belief:
    scales, calendar, power = blocks.scales, blocks.calendar, blocks.gains**2
    trend = calendar.velocity_sd**2 + power * scales.steady**2
    terms = jnp.stack([trend, *[scales.seasonal**2] * calendar.seasons.shape[1]])
    level, one = calendar.offset_sd**2 + power * scales.initial**2, jnp.zeros_like(trend)
    terms_cov = jnp.eye(len(terms))[:, :, None] * terms[None]
    return Belief((one,) * 4, (0 * terms,) * 4, (level, *(one,) * 9), 0 * terms, terms_cov)


def _update(
    blocks: Blocks, regimes: Regimes, carry: tuple, time: Array, regime: Array, observed: Array
) -> tuple[tuple, Array]:
    clock, motion = _state_space.motion(regimes, regime, carry[0], blocks.calendar.intervals[time])
    belief, variance, surprise = _advance(blocks, carry[1], time, motion, observed)
    misfit = 2 * jnp.pi * surprise**2 / variance
    if variance.size % _GROUP == 0:
        variance = functools.reduce(operator.mul, jnp.split(variance, _GROUP))
        misfit = functools.reduce(operator.add, jnp.split(misfit, _GROUP))
    return (clock, belief), -0.5 * jnp.sum(jnp.log(variance) + misfit)


def _dot(weights: Any, rows: Any) -> Array:
    return functools.reduce(operator.add, map(operator.mul, weights, rows))


def _advance(
    blocks: Blocks, belief: Belief, time: Array, motion: Motion, observed: Array
) -> tuple[Belief, Array, Array]:
    """The new belief, and for each block 2π × its predictive variance and its surprise."""
    means, effects, cov, terms, terms_cov = belief
    calendar, power = blocks.calendar, blocks.gains**2
    interval, push, lag = calendar.intervals[time], motion.push, motion.tail_push
    keep, shock, white = _state_space.noise(
        blocks.scales, blocks.gains, calendar, time, motion.burst
    )

    def shared() -> tuple[Array, ...]:
        basis = jnp.append(calendar.trend[time], calendar.seasons[time])
        new = basis[:, None] - effects[0] - lag * effects[2] - keep[None] * effects[3]
        t_new, t_drive = _dot(new[:, None], terms_cov), _dot(effects[1][:, None], terms_cov)
        spreads = _dot(new, t_new), _dot(new, t_drive), _dot(effects[1], t_drive)
        return new, t_new, t_drive, _dot(new, terms), _dot(effects[1], terms), *spreads

    # These are the same in every regime. Without the branch XLA would form them anew for each.
    new, t_new, t_drive, mean, d_mean, *spreads = lax.cond(
        time >= 0, shared, lambda: (terms,) * 3 + (means[0],) * 5
    )

    def moved(states: tuple, keep: Array) -> list[Array]:
        level, drive, tail, flicker = states
        level += push * drive + lag * tail
        return [level, motion.keep * drive, motion.tail_keep * tail, keep * flicker]

    ll, ld, lt, lf, dd, dt, df, tt, tf, ff = cov
    columns = (ll, ld, lt, lf), (ld, dd, dt, df), (lt, dt, tt, tf), (lf, df, tf, ff)
    rows = zip(*(moved(column, keep) for column in columns), strict=True)
    (ll, ld, lt, lf), (_, dd, dt, df), (*_, tt, tf), (*_, ff) = (moved(row, keep) for row in rows)
    ll += power * (motion.own**2 + motion.coupled**2 + motion.fresh**2)
    ll += blocks.scales.wander**2 * interval
    ld, dd = ld + power * motion.coupled * motion.drive_sd, dd + power * motion.drive_sd**2
    lt, tt, ff = lt + power * motion.fresh, tt + power * motion.tail_sd**2, ff + shock
    states, each = moved(means, keep), moved(effects, keep[None])
    states[0] += motion.drift * blocks.gains * blocks.forward

    seen = ~jnp.isnan(observed)
    own = ll + 2 * lf + ff + white
    variance = own + jnp.maximum(spreads[0] - push * (2 * spreads[1] - push * spreads[2]), 0)
    departure = jnp.where(seen, jnp.where(seen, observed, 0) - states[0] - states[3], 0)
    surprise = jnp.where(seen, departure - mean + push * d_mean, 0)
    links = (ll + lf, ld + df, lt + tf, lf + ff)
    gain, new, root = [seen * link / own for link in links], new - push * effects[1], variance**-0.5
    t_gain = (seen * root)[None] * (t_new - push * t_drive)
    cov = (
        # The level's own entries are written out, so that they stay exact after a diffuse start.
        jnp.where(seen, (ll * (ff + white) - lf**2) / own, ll),
        *(ld - gain[0] * links[1], lt - gain[0] * links[2]),
        jnp.where(seen, (lf * (lf + white) - ll * ff) / own, lf),
        *(dd - gain[1] * links[1], dt - gain[1] * links[2], df - gain[1] * links[3]),
        *(tt - gain[2] * links[2], tf - gain[2] * links[3], ff - gain[3] * links[3]),
    )
    belief = Belief(
        tuple(state + by * departure for state, by in zip(states, gain, strict=True)),
        tuple(effect + by[None] * new for effect, by in zip(each, gain, strict=True)),
        cov,
        terms + t_gain * (surprise * root)[None],
        terms_cov - t_gain[:, None] * t_gain[None],
    )
    return belief, jnp.where(seen, 2 * jnp.pi * variance, 1), surprise
