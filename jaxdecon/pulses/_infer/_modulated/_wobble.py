"""Find a wobble from the periodogram of the intervals, and refine it by least squares."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxdecon.pulses._infer._modulated import _candidates, _paths, _series
from jaxdecon.pulses._infer._modulated._candidates import Candidate, best, scored
from jaxdecon.pulses._model import _regression
from jaxdecon.pulses._model._intervals import Data
from jaxdecon.pulses._model._regression import Numbering
from jaxdecon.pulses._model._schedules import SHORTEST_MODULATION, Wobble

_CLEAR_PEAK = 12.0
"""In units of the mean power. Noise seldom reaches it."""


def search(path: Numbering, data: Data, noise: str) -> Candidate | None:
    """One miscounted gap shifts the phase of all that follow, so a clear wave is read again."""
    found, series = _fit_wave(path, data, noise), _series.of(path, data)
    frequency, height = _series.peak(series, _series.stretches(path, series)[1])
    if height < _CLEAR_PEAK or frequency > 2 * np.pi / SHORTEST_MODULATION:
        return found
    low, high = np.quantile(series.levels, [0.1, 0.9])
    wave = (high + low) / 2, (high - low) / 1.9, frequency, (high - low) / 10
    for _ in range(3):
        latest = _fit_wave(_paths.waving(data, *wave), data, noise)
        if latest is None or (found and abs(latest.log_evidence - found.log_evidence) < 3):
            return best(found, latest)
        assert isinstance(latest.schedule, Wobble)
        found, (mean, amplitude) = best(found, latest), latest.fit.coefficients[:2]
        if latest.scale(data) < abs(amplitude) / 5:
            wave = mean, amplitude, latest.schedule.frequency, latest.scale(data)
        else:
            series = _series.of(latest.path, data)
            low, high = np.quantile(series.levels, [0.1, 0.9])
            wave = (high + low) / 2, (high - low) / 1.9, latest.schedule.frequency, wave[3]
    return found


def _fit_wave(path: Numbering, data: Data, noise: str) -> Candidate | None:
    if (path.count > 0).sum() < _candidates.FEWEST_GAPS:
        return None
    series = _series.of(path, data)
    starts, stretch = _series.stretches(path, series)

    def summed(values: NDArray) -> NDArray:
        return np.bincount(stretch, values, len(starts))

    frequency, gaps = _series.peak(series, stretch)[0], path.gaps(data)
    if frequency > 2 * np.pi / SHORTEST_MODULATION:
        return None
    centres = summed(series.slots) / np.maximum(summed(np.ones(len(gaps))), 1)
    angles, values = frequency * (series.slots - centres[stretch]), series.levels
    values = values - values.mean()
    phases = np.arctan2(summed(values * np.cos(angles)), summed(values * np.sin(angles)))
    wobble = Wobble(frequency, starts, centres, phases)
    for _ in range(8):  # Of Gauss and Newton.
        design = path.design(wobble)
        fit = _regression.reweighted(design, gaps, float(data.floor))
        amplitude, residuals = np.hypot(fit[1], fit[2]) + 1e-30, gaps - design @ fit
        weights = 1 / (1 + residuals**2 / (6 * np.median(residuals**2) + data.floor**2))
        own = summed(weights * residuals * design[:, 2]) / (
            summed(weights * design[:, 2] ** 2) + 1e-9
        )
        turns = np.arctan2(fit[2], fit[1]) + np.clip(own / amplitude, -0.5, 0.5)
        change = np.clip(fit[3] / amplitude, -0.2 * wobble.frequency, 0.2 * wobble.frequency)
        wobble = replace(wobble, frequency=wobble.frequency + change, phases=wobble.phases + turns)
        if np.abs(turns).max() + abs(change) * len(gaps) < 1e-3 * residuals.std() / amplitude:
            break
    # With less than one wave in the train, a wobble could be any bend in the rate.
    if not SHORTEST_MODULATION <= 2 * np.pi / wobble.frequency <= path.slot[-1]:
        return None
    return scored(wobble, path, data, noise)
