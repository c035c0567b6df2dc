"""Find what belongs to single stations: outliers, equipment steps and the level of the noise."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

_OUTLIER_WINDOW, _OUTLIER_SDS = 11, 5.0
_STEP_WINDOW, _STEP_SDS = 15, 5.5
_USUAL_WEIGHT = 15
"""How many series the neighbouring days count for, in a day's level of noise."""
_MAD_TO_SD = 1.4826
_GREEN_ERROR = 0.3
"""The share of a fault's signal by which a station may depart from it without being suspect."""


def running_median(values: NDArray) -> NDArray:
    """Over each series' own epochs, and linear across its gaps. It follows a step exactly."""
    epochs, smooth = np.arange(len(values)), np.zeros(values.shape)
    for series, column in enumerate(values.T):
        if (seen := np.isfinite(column)).any():
            medians = ndimage.median_filter(column[seen], _OUTLIER_WINDOW, mode="mirror")
            smooth[:, series] = np.interp(epochs, epochs[seen], medians)
    return smooth


def robust_sd(values: NDArray) -> NDArray:
    """(observation): of values about zero."""
    return _MAD_TO_SD * _median(np.abs(values))


def daily_sd(values: NDArray) -> NDArray:
    """(observation): the noise from changes between epochs, blind to the largest of them."""
    changes = pd.DataFrame(values).ffill().diff().to_numpy() + 0 * values
    changes = changes - _median(changes)
    rough = robust_sd(changes)
    inside = np.abs(changes) <= 4 * np.where(rough > 0, rough, np.inf)
    return np.sqrt(np.sum(changes**2, axis=0, where=inside) / np.maximum(2 * inside.sum(axis=0), 1))


def outliers(values: NDArray, components: NDArray, least_sd: NDArray) -> NDArray:
    """Where a value is far from its neighbours in time, with or without the common error."""
    departures = values - running_median(values)
    found = np.zeros(values.shape, bool)
    for each in (departures, departures - _common(departures, components)):
        found |= np.abs(each) > _OUTLIER_SDS * np.maximum(daily_sd(each), least_sd)
    # At either end an event looks like a run of outliers, but it moves several series.
    ends = np.r_[: _OUTLIER_WINDOW // 2, -(_OUTLIER_WINDOW // 2) : 0]
    found[ends] &= found[ends].sum(axis=1, keepdims=True) <= 3
    return found


def noisiness(values: NDArray, components: NDArray) -> NDArray:
    """(time): how widely the stations scatter about their running medians, as a factor on variance.

    Storms and snow make some days and seasons far worse than others. Slip hardly enters, since a
    running median follows both a step and a ramp.
    """
    departures = values - running_median(values)
    departures -= _common(departures, components)
    squares = np.minimum(departures / np.maximum(daily_sd(departures), 1e-9), 4) ** 2
    sums = np.array([np.nansum(squares, axis=1), np.isfinite(squares).sum(axis=1)], float)
    around = ndimage.gaussian_filter1d(sums, 3.0, axis=1)
    usual = (around[0] + 1) / (around[1] + 1)
    factor = (sums[0] + _USUAL_WEIGHT * usual) / (sums[1] + _USUAL_WEIGHT)
    return np.maximum(factor / np.median(factor), 0.7)


def equipment_steps(
    values: NDArray, stations: NDArray, components: NDArray, slip_cov: NDArray
) -> list[tuple[str, int]]:
    """The station and first epoch of each step that the other stations do not bear out.

    `values` have no trend, and `slip_cov` is the covariance, up to a factor, of the displacements
    that slip causes.
    """
    groups = [components == each for each in np.unique(components) if each]
    values = values.copy()
    found: list[tuple[str, int]] = []
    for _ in range(3):  # One step may hide another nearby.
        local = values - _common(values - running_median(values), components)
        before, after = _levels(local)
        changes = after - pd.DataFrame(before).ffill().shift().to_numpy()
        own = changes - _common(changes, components)
        sd = np.maximum(robust_sd(own), 0.45 * daily_sd(local))
        scores = np.nan_to_num(np.abs(own) / np.where(sd > 0, sd, np.inf))
        peaks = ndimage.maximum_filter1d(scores, 2 * _STEP_WINDOW + 1, axis=0)
        known = len(found)
        for near, series in np.argwhere((scores > _STEP_SDS) & (scores == peaks)):
            station, epoch = str(stations[series]), _change_point(local[:, series], int(near))
            if any(s == station and abs(t - epoch) < 3 for s, t in found):
                continue
            # Across a gap, the other stations are compared over the same span.
            last = np.flatnonzero(np.isfinite(local[:epoch, series]))[-1]
            change = after[epoch] - before[last]
            spread = sd * np.sqrt(1 + (epoch - last - 1) / _STEP_WINDOW)
            others = np.isfinite(change) & (stations != station) & (sd > 0)
            if _unexplained(change, spread, slip_cov, groups, others, series) > _STEP_SDS:
                found.append((station, epoch))
                values[epoch:, stations == station] -= np.nan_to_num(
                    own[epoch, stations == station]
                )
        if len(found) == known:
            break
    return sorted(found, key=lambda step: step[1])


def _unexplained(
    change: NDArray,
    sd: NDArray,
    slip_cov: NDArray,
    groups: list[NDArray],
    others: NDArray,
    series: np.integer,
) -> float:
    """By how many errors one series' change departs from what the other stations predict."""
    noise = np.diag(sd**2) + sum(np.outer(g, g) * np.nanmedian(sd[g]) ** 2 for g in groups)
    if not others.any():
        return 0.0
    shape = slip_cov + _GREEN_ERROR**2 * np.diag(np.diag(slip_cov))
    shape /= np.max(np.diag(shape)[others] / sd[others] ** 2) or 1.0
    best, score = -np.inf, 0.0
    for size in np.geomspace(0.1, 1e9, 31):
        cov = noise + size * shape
        among, link = cov[np.ix_(others, others)], cov[others, series]
        solved = np.linalg.solve(among, np.column_stack([change[others], link]))
        likelihood = -change[others] @ solved[:, 0] - np.linalg.slogdet(among)[1]
        if likelihood > best:
            spread = np.sqrt(cov[series, series] - link @ solved[:, 1])
            best, score = likelihood, abs(change[series] - link @ solved[:, 0]) / spread
    return float(score)


def _levels(values: NDArray) -> tuple[NDArray, NDArray]:
    """At each value, the median of those up to it, and of those from it on."""
    before, after = np.full((2, *values.shape), np.nan)
    for series, column in enumerate(values.T):
        seen = np.isfinite(column)
        known = pd.Series(column[seen])
        before[seen, series] = known.rolling(_STEP_WINDOW, min_periods=5).median()
        after[seen, series] = known[::-1].rolling(_STEP_WINDOW, min_periods=5).median()[::-1]
    return before, after


def _change_point(column: NDArray, near: int) -> int:
    """The epoch near `near` at which two levels fit best."""
    epochs = np.flatnonzero(np.isfinite(column))
    middle = int(np.searchsorted(epochs, near))
    epochs = epochs[max(middle - _STEP_WINDOW, 0) : middle + _STEP_WINDOW]
    sums = np.cumsum(column[epochs] - column[epochs].mean())[:-1]
    counts = np.arange(1, len(epochs))
    return int(epochs[1 + np.argmax(sums**2 / (counts * counts[::-1]))])


def _common(values: NDArray, components: NDArray) -> NDArray:
    """Each epoch's median over the stations, for each component that enough of them have."""
    common = np.zeros(values.shape)
    for component in filter(None, np.unique(components)):
        chosen = components == component
        enough = np.isfinite(values[:, chosen]).sum(axis=1) >= 5
        common[:, chosen] = np.where(enough, _median(values[:, chosen].T), 0)[:, None]
    return common


def _median(values: NDArray) -> NDArray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.nanmedian(values, axis=0)
