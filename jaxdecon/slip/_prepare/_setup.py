"""From a record in the user's units to the scaled series that the filters take."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.slip._model import _state_space
from jaxdecon.slip._model._state_space import Series
from jaxdecon.slip._prepare import _clean
from jaxdecon.slip._prepare._record import Record

_YEAR_DAYS = 365.25
# Prior sizes, in noise levels.
_DIFFUSE, _SEASONAL = 1e3, 3.0


class Problem(NamedTuple):
    series: Series
    green: NDArray
    separation: NDArray
    unit: float
    """Of displacement: the series' 1, in the user's units."""
    slip_unit: float
    origin: NDArray
    """(observation): what was subtracted, in the user's units."""
    outliers: NDArray
    noise_known: bool


def prepare(record: Record, *, station_terms: bool, seasonal: bool, clean: bool) -> Problem:
    """With `clean`, outliers are left out, and where there are station terms, steps are sought."""
    known = record.fault is None and not (record.sigmas is None and record.noise_cov is None)
    seen = np.isfinite(record.values)
    origin = _clean.running_median(record.values)[0] * station_terms
    sd = _ordinary_sd(record, known)
    unit, reach = float(np.median(sd)), float(np.abs(record.green).max())
    values, sd = _rounded((record.values - origin) / unit), _rounded(sd / unit)
    green = _rounded(record.green / reach)
    if np.nanmax(np.abs(values) / sd) > 1e6:
        raise InputError(
            "the displacements are over a million times their noise. Check that the two have one "
            "unit, and that no number stands for a gap."
        )

    errors = np.ones(values.shape)
    if record.sigmas is not None and known:
        errors = record.sigmas / unit / sd
    elif record.sigmas is not None:
        # Stated errors miss the size of the noise, but they do mark its bad days.
        errors = np.maximum(record.sigmas / pd.DataFrame(record.sigmas).quantile(0.75).values, 1)
    errors = _rounded(np.where(seen & np.isfinite(errors), errors, 1))

    elapsed = record.elapsed
    trend = elapsed / elapsed[-1]
    phases = 2 * np.pi * np.outer(elapsed / _YEAR_DAYS, [1, 2] if seasonal else [])
    terms = np.column_stack(
        [_DIFFUSE * trend, _SEASONAL * np.sin(phases), _SEASONAL * np.cos(phases)]
    )
    terms = terms if station_terms else terms[:, :0]

    outliers = np.zeros(values.shape, bool)
    if clean:
        outliers = _clean.outliers(values, record.components, sd * errors * (1 if known else 0.3))
        values = np.where(outliers, np.nan, values)
    epochs: list[int] = []
    columns: list[int] = []
    if clean and station_terms:
        length = _state_space.lengths(record.separation, 8)[:3].mean()
        slip_cov = green @ np.exp(-0.5 * (record.separation / length) ** 2) @ green.T
        level = _without_drift(values, elapsed)
        for name, epoch in _clean.equipment_steps(
            level, record.stations, record.components, slip_cov
        ):
            chosen = np.flatnonzero(record.stations == name).tolist()
            epochs, columns = epochs + [epoch] * len(chosen), columns + chosen

    if record.coordinates is not None:
        level = _without_drift(values, elapsed)
        noise_cov = _clean.network_noise(level, record.components, record.coordinates)
    elif record.noise_cov is not None:
        noise_cov = _rounded(record.noise_cov / unit / unit)
    else:
        noise_cov = np.diag(sd**2)
    own = 1 / np.diag(np.linalg.inv(noise_cov))
    intervals = np.diff(elapsed, prepend=0) / np.median(np.diff(elapsed))
    series = Series(
        values,
        intervals,
        noise_cov,
        (errors**2 - 1) * own,
        trend,
        terms,
        np.array(_DIFFUSE * station_terms),
        np.array(epochs, int),
        _DIFFUSE * np.diag(sd)[:, columns],
    )
    return Problem(series, green, record.separation, unit, unit / reach, origin, outliers, known)


def _ordinary_sd(record: Record, known: bool) -> NDArray:
    """(observation): the noise on a typical day. A series with too few data gets the median."""
    if record.noise_cov is not None:
        return np.sqrt(np.diag(record.noise_cov))
    if known:
        sd = pd.DataFrame(record.sigmas).median().to_numpy()
    else:
        enough = np.isfinite(record.values).sum(axis=0) >= 5
        sd = np.where(enough, _clean.daily_sd(record.values), np.nan)
        if not enough.any():
            raise InputError("no observation has enough epochs to show its noise. Give noise_sd.")
        for series in np.flatnonzero(sd <= 1e-12 * np.nanmax(np.abs(record.values))):
            remedy = "Remove it." if record.fault else "Give noise_sd."
            raise InputError(f"observation {record.names[series]} shows no noise. {remedy}")
    return np.where(np.isnan(sd), np.nanmedian(sd), sd)


def _without_drift(values: NDArray, elapsed: NDArray) -> NDArray:
    """Less each series' median velocity, which steps and events hardly change."""
    lag = min(60, max(len(values) // 10, 1))
    slopes = (values[lag:] - values[:-lag]) / (elapsed[lag:] - elapsed[:-lag])[:, None]
    return values - np.outer(elapsed, pd.DataFrame(slopes).median().fillna(0))


def _rounded(values: NDArray) -> NDArray:
    """To seven digits, so that the particles take the same course whatever the data's unit."""
    return values.astype(np.float32).astype(float)
