"""The model of slip and of the noise, stated once for the particles and for the smoother.

Slip is a sum of spatial modes. A rotation of the displacements turns them into independent blocks,
each of which sees one mode, or none:

    block(t) = gain · s(t) + offset + velocity · t + seasons + wander(t) + flicker(t) + white(t)

A mode has an amplitude s, a drive u and a tail w, and the regime sets how they move:

    s += speed · Δt · (forward + u) + jump · (forward + e) + size · Δ log(age) · (forward + w)

u and w are autoregressions of unit variance, and `forward` is the mode's share of slip along the
rake. The last term is afterslip, whose age counts from the regime that began it. In the paper's
model, and in the baseline, `speed` is 1, u is the rate, and the regime is the variance of its
shocks. Time is in typical epochs, and s in noise levels of the best-resolved mode.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxdecon.inference import _devices

DIFFUSE = 1e3
"""The prior size of an offset, a step, and a station's motion over the record, in noise levels."""
_TAIL_PERSISTENCE = 4.0
"""Afterslip keeps its pattern for so many e-folds of its age."""


class Scales(NamedTuple):
    """What is fitted by likelihood, each for every block. Zero leaves a term out."""

    white: Any
    flicker: Any
    """The size of an autoregression which, between white noise and wander, makes flicker noise."""
    wander: Any
    """Of a random walk, in one epoch."""
    seasonal: Any
    memory: Any
    """The autoregression's time constant."""
    initial: Any
    """Of the slip at the first epoch."""
    steady: Any
    """Of the slip that builds up evenly over the record."""


class Calendar(NamedTuple):
    """The epochs, and the constant terms that every series has."""

    intervals: Any
    """(time): since the epoch before, and 0 for the first."""
    trend: Any
    """(time): from 0 to 1."""
    seasons: Any
    """(time, term): sines and cosines."""
    noisiness: Any
    """(time): the whole network's variance, as a multiple of an ordinary day's."""
    offset_sd: Any
    velocity_sd: Any


class Regimes(NamedTuple):
    """Each but the last has a value for every regime."""

    speed: Any
    jump: Any
    acceleration: Any
    tail: Any
    """The size of the afterslip that it begins, in an e-fold of age."""
    age: Any
    """At which that begins: the time constant of the logarithm."""
    burst: Any
    """Of an error in the very pattern of slip, which passes as the flicker does."""
    persistence: Any

    def scaled(self, factor: float) -> "Regimes":
        sizes = ("speed", "jump", "tail") if np.isfinite(self.persistence) else ("acceleration",)
        return self._replace(**{name: factor * getattr(self, name) for name in sizes})


class Motion(NamedTuple):
    """One epoch of a mode, for standard normal e₁, e₂ and e₃.

    s += push · u + tail_push · w + drift · forward + own · e₁ + coupled · e₂ + fresh · e₃
    u ← keep · u + drive_sd · e₂
    w ← tail_keep · w + tail_sd · e₃
    """

    push: Any
    tail_push: Any
    drift: Any
    own: Any
    coupled: Any
    fresh: Any
    keep: Any
    drive_sd: Any
    tail_keep: Any
    tail_sd: Any
    burst: Any


CONSTANT = Regimes._make([*np.array([[1.0], [0], [1], [0], [1], [0]]), np.array(np.inf)])
"""The network inversion filter: one variance of acceleration throughout."""
NO_TAIL = (0.0, 1.0)
"""A clock holds the size and the age of the latest afterslip."""


def motion(regimes: Regimes, regime: Array, clock: Any, interval: Array) -> tuple[Any, Motion]:
    """The next clock, and the motion. An `interval` of zero marks the first epoch."""
    speed, jump, acceleration, size, age, burst = (each[regime] for each in regimes[:-1])
    stationary, begins = jnp.isfinite(regimes.persistence), size > 0
    keep = jnp.where(interval > 0, jnp.exp(-interval / regimes.persistence), 0)
    shock = acceleration * jnp.sqrt(interval)
    ageing = jnp.log1p(interval / clock[1])
    tail_keep = jnp.where(begins, 0, jnp.exp(-ageing / _TAIL_PERSISTENCE))
    push, tail_push = speed * interval, clock[0] * ageing
    fresh = (regimes.tail * jnp.log1p(interval / regimes.age))[regime]
    now = Motion(
        push=push,
        tail_push=tail_push,
        drift=stationary * (push + tail_push + jump + fresh),
        own=jnp.sqrt(jump**2 + (shock * interval) ** 2 / 12),
        coupled=shock * interval / 2,
        fresh=fresh,
        keep=keep,
        drive_sd=jnp.where(stationary, jnp.sqrt(1 - keep**2), shock),
        tail_keep=tail_keep,
        tail_sd=jnp.sqrt(1 - tail_keep**2),
        burst=burst,
    )
    return (jnp.where(begins, size, clock[0]), jnp.where(begins, age, clock[1]) + interval), now


def motions(regimes: Regimes, history: Any, intervals: Any) -> Motion:
    """At every epoch of one history."""
    each = Regimes._make([*(value[history] for value in regimes[:-1]), regimes.persistence])
    return _devices.to_host(_motions(each, intervals))


@_devices.compiled
def _motions(by_epoch: Regimes, intervals: Array) -> Motion:
    def step(clock: Any, time: Array) -> tuple[Any, Motion]:
        return motion(by_epoch, time, clock, intervals[time])

    return lax.scan(step, NO_TAIL, jnp.arange(len(intervals)))[1]


def noise(
    scales: Scales, gains: Array, calendar: Calendar, time: Array, burst: Array
) -> tuple[Array, ...]:
    """For one epoch: what the flicker keeps, the variance of its shock, and the white variance."""
    keep = jnp.where(time > 0, jnp.exp(-calendar.intervals[time] / scales.memory), 0)
    factor, further = calendar.noisiness[time], (burst * gains) ** 2
    shock = factor * scales.flicker**2 * (1 - keep**2) + further
    return keep, shock, factor * scales.white**2 + further
