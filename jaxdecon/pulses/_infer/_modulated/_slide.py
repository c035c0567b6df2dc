"""Find a slide: its length from where the intervals repeat, and its ends from their extremes."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jaxdecon.pulses._infer._modulated import _paths, _series
from jaxdecon.pulses._infer._modulated._candidates import Candidate, best, scored
from jaxdecon.pulses._infer._modulated._series import Series
from jaxdecon.pulses._model import _padding
from jaxdecon.pulses._model._intervals import Data
from jaxdecon.pulses._model._regression import Numbering
from jaxdecon.pulses._model._schedules import SHORTEST_MODULATION, Slide


def search(series: Series, path: Numbering, data: Data, noise: str) -> Candidate | None:
    found = [scored(Slide(int(path.slot[-1]), repeats=False), path, data, noise)]
    filled = np.interp(np.arange(path.slot[-1]), series.slots, series.levels)
    smoothed = ndimage.median_filter(series.levels, 3)
    # Slots are exact unless a gap was miscounted. Time is not, but no miscount disturbs it.
    middle = np.quantile(smoothed, [0.15, 0.85]).mean()
    times = np.cumsum(np.minimum(np.diff(_padding.times(data)[path.spans()[1]], prepend=0), 1e3))
    timed = Series(times / middle, series.levels)
    stretch = _series.stretches(path, series)[1]
    for length in sorted({_repeat(each, stretch) for each in (series, timed)} - {0}):
        if (lag := max(length // 4, 1)) >= len(filled):
            continue
        # Noise can hide one step, but not many.
        sense = 1 if np.median(filled[lag:] - filled[:-lag]) > 0 else -1
        if length <= _paths.LONGEST_CYCLE:
            # The extremes are spoilt by misread gaps, and the quartiles by an unfinished ramp.
            extremes = np.quantile(smoothed, [0.3 / length, 1 - 0.3 / length])
            quartiles = np.quantile(smoothed, [0.25, 0.75]) @ np.array([[1.5, -0.5], [-0.5, 1.5]])
            scale = max(series.noise, 0.05 * np.ptp(quartiles))
            for ends in (extremes, quartiles)[: 1 + (np.abs(extremes - quartiles).max() > scale)]:
                found.append(_read(length, ends[::sense], scale, data, noise))
        else:
            ramp = ndimage.median_filter(filled, 5) * sense
            shift = length - (np.diff(ramp[: length + 1]).argmin() + 1) % length
            found.append(scored(Slide(length), path._replace(slot=path.slot + shift), data, noise))
    return _lengthened(best(*found), series.noise, data, noise)


def _repeat(series: Series, stretch: NDArray) -> int:
    """The lag, near the periodogram's peak, at which the levels are most alike; or else 0."""
    filled = np.interp(np.arange(int(series.slots[-1])), series.slots, series.levels)
    rough = 2 * np.pi / _series.peak(series, stretch)[0]
    lags = np.arange(max(int(0.75 * rough), SHORTEST_MODULATION), int(1.3 * rough) + 2)
    lags = lags[lags < len(filled) - 5]
    if not len(lags):
        return 0
    part, most = filled[: max(4096, 3 * lags[-1])], np.ptp(np.quantile(filled, [0.25, 0.75])) / 2

    def mismatch(lag: np.integer) -> float:
        return np.minimum(np.abs(part[lag:] - part[:-lag]), most).mean()

    while len(lags) > 64:  # Coarse to fine, as a long ramp has one broad minimum.
        stride = len(lags) // 32
        lags = lags[np.abs(lags - min(lags[::stride], key=mismatch)) <= stride]
    return int(min(lags, key=mismatch))


def _lengthened(found: Candidate | None, scale: float, data: Data, noise: str) -> Candidate | None:
    """A ramp with the right slope and the wrong length is read with a fault at every return."""
    for _ in range(8):
        length = found.schedule.cycle if found else None
        if not found or not length or length >= _paths.LONGEST_CYCLE:
            break
        ends = found.fit.coefficients
        step = (ends[1] - ends[0]) / (length - 1)
        if found.scale(data) > 2 * max(scale, abs(step)):
            break
        changes = [(1, [-step, 0]), (1, [0, step]), (-1, [step, 0]), (-1, [0, -step])]
        others = [
            _read(length + more, ends + change, found.scale(data), data, noise, 1)
            for more, change in changes
            if length + more >= SHORTEST_MODULATION
        ]
        if (latest := best(found, *others)) is found:
            break
        found = latest
    return found


def from_stagger(stagger: NDArray | None, data: Data, noise: str) -> Candidate | None:
    if stagger is None or len(stagger) < SHORTEST_MODULATION:
        return None
    rises, ends = (np.roll(stagger, -1) > stagger).sum(), np.array([stagger.min(), stagger.max()])
    if 1 < rises < len(stagger) - 1:
        return None
    return _read(len(stagger), ends[::-1] if rises == 1 else ends, 0.05 * np.ptp(ends), data, noise)


def _read(
    length: int, ends: NDArray, scale: float, data: Data, noise: str, passes: int = 3
) -> Candidate | None:
    found, scale = None, max(scale, float(data.floor))
    for _ in range(passes):
        path = _paths.cyclic(data, np.maximum(np.linspace(ends[0], ends[1], length), 1e-3), scale)
        if (latest := scored(Slide(length), path, data, noise)) is None:
            break
        if found and latest.log_evidence < found.log_evidence + 3:
            return best(found, latest)
        found, ends, scale = latest, latest.fit.coefficients, latest.scale(data)
    return found
