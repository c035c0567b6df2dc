"""The model of slip and of the stations, stated once for the fast filter and the exact one.

    y(t) = green · slip(t) + station terms(t) + noise(t)

Slip is a sum of spatial modes, which are independent and alike before any data are seen. Each has
an amplitude s and a drive u, and the regime sets how they move from one epoch to the next:

    s += speed · Δt · u + jump          u ← exp(−Δt / persistence) · u + shock

In the paper's model, and in the baseline, `speed` is 1, u is the rate, and the regime is the
variance of its shocks. In ours u always has unit variance, and the regime is the speed or the size
of a jump. Time is in typical epochs, and s in noise levels of the best-resolved mode.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray
from scipy import linalg

_NEGLIGIBLE = 0.3
"""A mode is dropped if the largest signal would move it by under this many errors of its mean."""


class Series(NamedTuple):
    """The data, scaled so that the noise is about 1, with all that is known of their errors."""

    values: NDArray
    """(time, observation), with NaN for gaps and outliers."""
    intervals: NDArray
    """(time): since the epoch before, and 0 for the first."""
    noise_cov: NDArray
    """(observation, observation), on an ordinary day. Station terms have priors in proportion."""
    excess: NDArray
    """(time, observation): variance beyond that."""
    trend: NDArray
    """(time): from 0 to 1."""
    terms: NDArray
    """(time, term): each station's velocity and seasonal terms, times their prior sizes."""
    offset_sd: NDArray
    step_epochs: NDArray
    step_sizes: NDArray
    """(observation, step): the prior size of each equipment step, in the series that has it."""


class Scales(NamedTuple):
    """The standard deviations that are fitted by maximum likelihood. Zero leaves a term out."""

    noise: Any
    wander: Any
    """Of each benchmark's random walk, in one epoch."""
    initial: Any
    """Of the slip at the first epoch."""
    steady: Any
    """Of the slip that builds up evenly over the record."""
    acceleration: Any
    """A factor on that of the regimes."""


class Regimes(NamedTuple):
    """Each but the last has a value for every regime."""

    speed: Any
    jump: Any
    acceleration: Any
    persistence: Any


class Modes(NamedTuple):
    """The slip patterns that the network sees independently of one another, best resolved first."""

    length: float
    patterns: NDArray
    """(patch, mode): slip for a unit amplitude."""
    gains: NDArray
    """(observation): the signal of a unit amplitude, in noise levels. It falls from 1."""
    rotation: NDArray
    """(observation, observation): from displacements to modes with unit noise."""


CONSTANT = Regimes(np.ones(1), np.zeros(1), np.ones(1), np.array(np.inf))
"""The network inversion filter: one variance of acceleration throughout."""


def motion(regimes: Regimes, scales: Scales, regime: Array, interval: Array) -> tuple[Array, ...]:
    """One epoch of a mode: s += push · u and u ← keep · u, and the noise's (ss, su, uu)."""
    keep = jnp.exp(-interval / regimes.persistence)
    power = (regimes.acceleration[regime] * scales.acceleration) ** 2 * interval
    slip = regimes.jump[regime] ** 2 + power * interval**2 / 3
    return regimes.speed[regime] * interval, keep, slip, power * interval / 2, power + 1 - keep**2


def by_epoch(regimes: Regimes, history: NDArray) -> Regimes:
    """A regime for each epoch. Every model then has one shape, and so one compiled program."""
    speed, jump, acceleration, persistence = regimes
    return Regimes(speed[history], jump[history], acceleration[history], persistence)


def first_drive(regimes: Regimes) -> Array:
    """The variance of u at the first epoch. A rate starts at zero, beside the steady one."""
    return jnp.where(jnp.isinf(regimes.persistence), 0.0, 1.0)


def modes(green: NDArray, separation: NDArray, noise_cov: NDArray, length: float) -> Modes:
    """Rotate by the singular vectors of the whitened Green's matrix, smoothed over `length`."""
    variances, shapes = np.linalg.eigh(np.exp(-0.5 * (separation / length) ** 2))
    smoothing = shapes * np.sqrt(np.maximum(variances, 0))
    root = np.linalg.cholesky(noise_cov)
    whitening = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    left, singular, right = np.linalg.svd(whitening @ green @ smoothing)
    gains = np.pad(singular / singular[0], (0, len(root) - len(singular)))
    return Modes(length, smoothing @ right.T / singular[0], gains, left.T @ whitening)


def lengths(separation: NDArray, count: int) -> NDArray:
    """Smoothing lengths to choose among, from about the patches' spacing to the fault's size."""
    apart = np.where(separation > 0, separation, np.inf).min(axis=1)
    if np.isinf(apart).all():
        return np.ones(1)
    return np.geomspace(0.7 * np.median(apart), separation.max(), count)


def resolved(modes: Modes, signal: float, epochs: float) -> int:
    """How many modes could show a `signal` that is seen for so many `epochs`.

    It is rounded up, so that similar fits share a compiled program.
    """
    count = int(np.count_nonzero(modes.gains * signal * np.sqrt(epochs) > _NEGLIGIBLE))
    return int(min(4 * np.ceil(max(count, 1) / 4), len(modes.gains), modes.patterns.shape[1]))
