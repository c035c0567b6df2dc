"""Where the search starts, and what it is free to change."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._infer import _scales
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._model import _modes, _state_space
from jaxdecon.slip._model._modes import Modes
from jaxdecon.slip._model._regimes import Extent
from jaxdecon.slip._model._state_space import CONSTANT, Motion, Scales
from jaxdecon.slip._prepare import _clean
from jaxdecon.slip._prepare._problem import Problem

_FAINT_SIGNAL, _MOST_WATCHED = 4.0, 24
_SCALES = Scales(white=1.0, flicker=0.3, wander=0.05, seasonal=1.0, memory=6.0, initial=1, steady=1)


def free(problem: Problem, rests: bool) -> Scales:
    """A station's offset and velocity hide any slip that is there from the start, or steady."""
    stations, seasons = problem.station_terms, problem.calendar.seasons.shape[1] > 0
    steady = not stations or not (rests or problem.calendar.velocity_sd)
    white = not problem.noise_known
    return Scales(white, stations, stations, seasons, stations, not stations, steady)


def scales(problem: Problem, free: Scales) -> Scales:
    present = free._replace(white=True, memory=True)
    return _scales.alike(Scales(*np.multiply(_SCALES, present)), len(problem.noise_cov))


def length(lengths: NDArray) -> float:
    return float(lengths[5 * len(lengths) // 12])


def modes(problem: Problem) -> tuple[Modes, int]:
    """At a middling length, and as many as the data's largest signal could show at a short one.

    Also how many the particles are to carry. The fainter ones say little of when the fault slips.
    """
    geometry, lengths = problem.geometry, _modes.lengths(problem.geometry.separation)
    most = min(_modes.MOST_MODES, *geometry.green.shape)
    short = _modes.modes(geometry, problem.noise_cov, lengths[:4][-1], most)
    level = _clean.running_median(problem.series.values) @ short.rotation[:4].T
    if problem.calendar.velocity_sd:
        level -= np.outer(problem.calendar.trend, level[-1])
    # Wander limits how long a small signal can be averaged.
    epochs = 3 if problem.station_terms else len(level)
    count = _modes.resolved(short, max(float(np.abs(level).max()), 3.0) * np.sqrt(epochs))
    watched = min(_modes.resolved(short, _FAINT_SIGNAL), _MOST_WATCHED, count)
    return _modes.modes(geometry, problem.noise_cov, length(lengths), count), watched


def rest(problem: Problem) -> Motion:
    intervals = problem.calendar.intervals
    return _state_space.motions(CONSTANT.scaled(0), np.zeros(len(intervals), int), intervals)


def extent(blocks: Blocks, pooled: Scales) -> Extent:
    leading = blocks.values[np.isfinite(blocks.values[:, 0]), :4]
    return Extent(float(pooled.wander), max(float(np.abs(np.diff(leading, axis=0)).max()), 5.0))


def filled(problem: Problem, random: np.random.Generator) -> NDArray:
    """Data for the particles before any fit: gaps get a running median and noise."""
    series, cov = problem.series, problem.noise_cov
    noise = random.standard_normal(series.values.shape) @ np.linalg.cholesky(cov).T
    values = series.values.copy()
    for epoch, column in zip(series.step_epochs, series.step_sizes.argmax(axis=0), strict=True):
        sides = np.split(values[:, column], [epoch])
        before, after = (side[np.isfinite(side)] for side in sides)
        if before.size and after.size:
            values[epoch:, column] -= np.median(after[:5]) - np.median(before[-5:])
    poor = np.isnan(values) | (series.excess > 3 * np.diag(cov))
    values = np.where(poor, _clean.running_median(values) + noise, values)
    return np.where(np.isnan(series.values).all(axis=1, keepdims=True), np.nan, values)
