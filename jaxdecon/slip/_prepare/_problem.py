"""From a record in the user's units to the scaled series that the filters take."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon import _limits
from jaxdecon._errors import InputError
from jaxdecon.inference import _devices
from jaxdecon.slip._model import _modes
from jaxdecon.slip._model._modes import Geometry
from jaxdecon.slip._model._state_space import DIFFUSE, Calendar
from jaxdecon.slip._prepare import _clean, _noise
from jaxdecon.slip._prepare._noise import Places
from jaxdecon.slip._prepare._options import Options
from jaxdecon.slip._prepare._record import Record

_YEAR_DAYS = 365.25
_MOST_PARTICLES, _MOST_SERIES, _MOST_PATCHES = 1_000_000, 10_000, 100_000


class Series(NamedTuple):
    """The data, scaled so that the noise is about 1, and their flaws."""

    values: Any
    """(time, observation), with NaN for gaps and outliers."""
    excess: Any
    """(time, observation): variance beyond that of an ordinary day."""
    step_epochs: Any
    step_sizes: Any
    """(observation, step): the prior size of each equipment step, in the series that has it."""


class Problem(NamedTuple):
    series: Series
    calendar: Calendar
    geometry: Geometry
    noise_cov: NDArray
    """(observation, observation): what the blocks are whitened by."""
    places: Places | None
    """For a network, whose `noise_cov` is measured from the data."""
    noise_known: bool
    unit: float
    """Of displacement: the series' 1, in the user's units."""
    slip_unit: float
    origin: NDArray
    """(observation): what was subtracted, in the user's units."""
    outliers: NDArray

    @property
    def station_terms(self) -> bool:
        return bool(self.calendar.offset_sd)

    @property
    def flawed(self) -> bool:
        values, excess, steps, _ = self.series
        return bool(
            (np.isnan(values) != np.isnan(values[:, :1])).any() or excess.any() or steps.size
        )


def prepare(record: Record, options: Options) -> Problem:
    """The default preset leaves outliers out, and where there are station terms, seeks steps."""
    _check_size(record, options)
    known = record.fault is None and not (record.sigmas is None and record.noise_cov is None)
    origin = _clean.running_median(record.values)[0] * options.station_terms
    sd = _ordinary_sd(record, known)
    unit, reach = float(np.median(sd)), float(np.abs(record.green).max())
    values, sd = _rounded((record.values - origin) / unit), _rounded(sd / unit)
    if np.nanmax(np.abs(values) / sd) > 1e6:
        raise InputError(
            "the displacements are over a million times their noise. Check that the two have one "
            "unit, and that no number stands for a gap."
        )
    green, directed = _rounded(record.green / reach), record.fault is not None
    geometry = Geometry(green, record.separation, record.areas, directed)
    errors, outliers = _errors(record, known), np.zeros(values.shape, bool)
    if options.preset != "paper":
        outliers = _clean.outliers(values, record.components, sd * errors * (1 if known else 0.3))
        values = np.where(outliers, np.nan, values)

    # On the day of a known step the position may be of either side, or between.
    for name, epoch in record.steps:
        values[epoch, record.stations == name] = np.nan
    level, steps = _without_drift(values, record.elapsed), list(record.steps)
    if options.preset != "paper" and options.station_terms:
        length = _modes.lengths(record.separation)[:4].mean()
        slip_cov = green @ np.exp(-0.5 * (record.separation / length) ** 2) @ green.T
        found = _clean.equipment_steps(level, record.stations, record.components, slip_cov)
        steps += [new for new in found if not _is_known(new, record, values)]
    pairs = [(t, at) for name, t in steps for at in np.flatnonzero(record.stations == name)]
    epochs, columns = np.array(sorted(pairs), int).reshape(-1, 2).T

    places, noisiness = None, np.ones(len(values))
    if record.coordinates is not None:
        places = Places(record.components, record.coordinates)
        noise_cov = _noise.covariance(level, places)
        noisiness = _clean.noisiness(level, record.components)
    elif record.noise_cov is not None:
        noise_cov = _rounded(record.noise_cov / unit / unit)
    else:
        noise_cov = np.diag(sd**2)
    excess = (errors**2 - 1) / np.diag(np.linalg.inv(noise_cov))
    series = Series(values, excess, epochs, DIFFUSE * np.diag(sd)[:, columns])
    scaled = (series, _calendar(record, options, noisiness), geometry, noise_cov, places, known)
    return Problem(*scaled, unit, unit / reach, origin, outliers)


def _is_known(step: tuple[str, int], record: Record, values: NDArray) -> bool:
    """Whether a step that was found lies within three of its station's epochs of a given one."""
    counts = np.cumsum(np.isfinite(values[:, record.stations == step[0]]).any(axis=1))
    return any(
        name == step[0] and abs(counts[t] - counts[step[1]]) <= 3 for name, t in record.steps
    )


def _calendar(record: Record, options: Options, noisiness: NDArray) -> Calendar:
    elapsed = record.elapsed
    phases = 2 * np.pi * np.outer(elapsed / _YEAR_DAYS, [1, 2] if options.seasonal else [])
    return Calendar(
        intervals=np.diff(elapsed, prepend=0) / np.median(np.diff(elapsed)),
        trend=elapsed / elapsed[-1],
        seasons=np.hstack([np.sin(phases), np.cos(phases)]),
        noisiness=noisiness,
        offset_sd=np.array(DIFFUSE * options.station_terms),
        velocity_sd=np.array(DIFFUSE * (options.station_terms and not options.detrended)),
    )


def _errors(record: Record, known: bool) -> NDArray:
    """(time, observation): each error as a multiple of an ordinary day's, and at least 1."""
    if record.sigmas is None:
        return np.ones(record.values.shape)
    # A network's stated errors miss the size of the noise, but they do mark its bad days.
    usual = pd.DataFrame(record.sigmas).quantile(0.25 if known else 0.75).to_numpy()
    errors = record.sigmas / usual
    return _rounded(np.where(np.isfinite(record.values + errors), np.maximum(errors, 1), 1))


def _ordinary_sd(record: Record, known: bool) -> NDArray:
    """(observation): the noise on a good day. A series with too few data gets the median."""
    if record.noise_cov is not None:
        return np.sqrt(np.diag(record.noise_cov))
    if known:
        sd = pd.DataFrame(record.sigmas).quantile(0.25).to_numpy()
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


def _check_size(record: Record, options: Options) -> None:
    """Refuse a fit whose stored gains, draws and genealogies would not fit in memory."""
    (epochs, width), patches, particles = record.values.shape, len(record.areas), options.particles
    _limits.require_at_most(_MOST_PARTICLES, particles, "particles", "Ask for fewer.")
    _limits.require_at_most(_MOST_SERIES, width, "observations", "Leave out far stations.")
    _limits.require_at_most(_MOST_PATCHES, patches, "patches", "Use larger ones.")
    each_epoch = 24 * width**2 + 1000 * width + 100 * patches + 32 * particles
    each_epoch += 150 * options.histories * min(width, patches, 8)
    if _devices.current().precision == 32:
        each_epoch += 48 * width**2  # The regression's rows are kept, for its square root.
    _limits.require_memory(
        epochs * each_epoch + 2e4 * particles * options.station_terms + 40 * patches**2,
        f"{epochs} epochs of {width} observations, {patches} patches and {particles:,} particles",
        "Fit a shorter span, or fewer stations, patches or particles.",
    )
