"""The posterior of slip: the smoothers of several histories, kept as amplitudes of the modes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from jaxdecon.inference import _checkpoint
from jaxdecon.slip._infer import _blocks, _smoother
from jaxdecon.slip._infer._scales import Optimum
from jaxdecon.slip._infer._smoother import Solution
from jaxdecon.slip._model import _state_space
from jaxdecon.slip._model._modes import Modes
from jaxdecon.slip._model._state_space import Regimes
from jaxdecon.slip._prepare._problem import Problem

_SPELL = 31
"""Epochs over which a rate is averaged before it is called quiet, or noise would decide."""
_CHUNK = 16
"""Histories between checkpoints."""


class Posterior(NamedTuple):
    """In scaled units. The histories have equal weight."""

    modes: Modes
    optimum: Optimum
    regimes: Regimes
    histories: NDArray
    amplitudes: NDArray
    """(history, time, mode + 1, 1 + draw): a mean, and departures from it.

    The last mode stands for all that are unresolved.
    """
    afterslip: NDArray
    """That part of them."""
    fitted: NDArray
    steps: NDArray

    def summed(self, weights: NDArray, *, afterslip: bool = False) -> NDArray:
        """(history, time, 1 + draw): of a weighted sum over the patches."""
        loadings = self.modes.loadings(weights)
        return np.array([loadings @ h for h in (self.afterslip if afterslip else self.amplitudes)])

    def by_patch(self, linear: Callable[[NDArray], NDArray]) -> tuple[NDArray, NDArray]:
        """(time, patch): the mean and sd of a `linear` function of slip along its first axis."""
        mean = linear(self.amplitudes[..., 0].mean(axis=0, dtype=float))
        cov: Any = 0.0
        for history in self.amplitudes:
            each = linear(history.astype(float))
            each[..., 0] -= mean
            each[..., 1:] /= np.sqrt(_smoother.DRAWS)
            cov += each @ each.mT / len(self.amplitudes)
        patterns = self.modes.patterns
        unresolved = np.maximum(np.diag(self.modes.cov) - np.sum(patterns**2, axis=1), 0)
        variance = np.array([np.sum(patterns @ now[:-1, :-1] * patterns, axis=1) for now in cov])
        variance += np.outer(cov[:, -1, -1], unresolved)
        return mean[:, :-1] @ patterns.T, np.sqrt(np.maximum(variance, 0))


def moments(values: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and sd of (history, ..., 1 + draw)."""
    variance = values[..., 0].var(axis=0) + np.mean(values[..., 1:] ** 2, axis=(0, -1))
    return values[..., 0].mean(axis=0), np.sqrt(variance)


def smooth(
    problem: Problem,
    modes: Modes,
    optimum: Optimum,
    regimes: Regimes,
    histories: NDArray,
    solution: Solution,
    random: np.random.Generator,
    tick: Callable[[str], object],
) -> Posterior:
    """Smooth each history (the paper's section 5.1), on the `solution`'s fillings in turn."""
    calendar, seeds = problem.calendar, random.integers(2**30, size=len(histories))

    def smoothed(index: int) -> tuple[NDArray, ...]:
        blocks = _blocks.split(solution.filling(index), modes, optimum.scales, calendar)
        motions = _state_space.motions(regimes, histories[index], calendar.intervals)
        tick("smoothing")
        return _smoother.apart(blocks.leading(modes.resolved), motions, seeds[index])

    found: list[tuple] = []
    for first in range(0, len(histories), _CHUNK):
        chunk = range(first, min(first + _CHUNK, len(histories)))
        compute: Callable = partial(list, map(smoothed, chunk))
        found += _checkpoint.cached(f"histories from {seeds[first]}", compute, lambda: (0, 0, 0))
    amplitudes, afterslip, fits = (np.array(each) for each in zip(*found, strict=True))
    if not np.isfinite(amplitudes).all():
        raise _smoother.not_definite()
    if calendar.velocity_sd and np.isinf(regimes.persistence):
        _remove_quiet_rate(amplitudes, modes, calendar.intervals)

    epochs = np.arange(len(calendar.trend))[:, None]
    sizes = problem.series.step_sizes.astype(bool) * solution.steps
    steps = (epochs >= problem.series.step_epochs) @ sizes.T
    blocks = (solution.fitted - steps) @ modes.rotation.T
    blocks[:, : modes.resolved] = fits.mean(axis=0)[:, :-1]
    fitted = np.linalg.solve(modes.rotation, blocks.T).T + steps
    parts = (amplitudes, afterslip, fitted, solution.steps)
    return Posterior(modes, optimum, regimes, histories, *parts)


def _remove_quiet_rate(amplitudes: NDArray, modes: Modes, intervals: NDArray) -> None:
    """Give to the stations' velocities the rate of the quieter half of the epochs.

    A model without a regime of rest cannot tell that rate from them. Left alone it would take the
    first epoch's, which turns afterslip into a year of slip against the rake.
    """
    mean = amplitudes[:, :, :-1, 0].mean(axis=0) * modes.gains[: modes.resolved]
    rate = uniform_filter1d(np.diff(mean, axis=0) / intervals[1:, None], _SPELL, axis=0)
    unrest = np.linalg.norm(rate - np.median(rate, axis=0), axis=1)
    quiet = unrest <= np.median(unrest)
    for history in amplitudes:
        steady = np.diff(history, axis=0)[quiet].sum(axis=0) / intervals[1:][quiet].sum()
        history -= np.cumsum(intervals)[:, None, None] * steady
