"""A user's arrivals or intervals, checked, differenced without loss of digits, and scaled."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError

FEWEST_INTERVALS = 4
_FINEST = 1e-8
"""The least noise scale, as a share of the median interval, for a train with no noise at all."""
_COARSEST = 0.02
"""Intervals that differ only by more than this share are levels, not ticks of a clock."""


class Train(NamedTuple):
    """Intervals in the user's units, or in seconds where the input had dates or durations."""

    intervals: NDArray
    """NaN where the length is not known."""
    elapsed: NDArray
    """Of each arrival since the first. An interval of unknown length adds nothing."""
    rows: NDArray
    """Each arrival's index in the input, which skips where a time was NaN."""
    origin: float | np.datetime64
    """The first arrival's time."""
    rounding: float
    """The spacing of floating-point numbers at the input's size."""
    length: int
    """The input's arrivals, with any that are NaN."""

    @property
    def zero(self) -> float:
        """What results add to the time elapsed. For dates it is nothing."""
        return 0.0 if isinstance(self.origin, np.datetime64) else self.origin

    def part(self, pulses: NDArray) -> "Train":
        """Some of the arrivals, on the same time axis."""
        elapsed = self.elapsed[pulses]
        rounding = max(self.rounding, float(np.spacing(elapsed[-1])))
        return Train(
            np.diff(elapsed), elapsed, self.rows[pulses], self.origin, rounding, self.length
        )

    @property
    def unit(self) -> float:
        return float(np.nanmedian(self.intervals))

    @property
    def known(self) -> int:
        """How many intervals have a length."""
        return int(np.isfinite(self.intervals).sum())

    def scaled(self) -> NDArray:
        """Rounded far below any noise, so that a change of units breaks no tie differently."""
        return np.round(self.intervals / self.unit * 2.0**34) / 2.0**34

    def floor(self) -> float:
        """The noise scale that rounding alone gives a scaled interval."""
        steps = np.diff(np.unique(self.scaled()))
        least = max(_FINEST, self.rounding / self.unit)
        steps = steps[steps > 4 * least]
        # A clock's tick is a step between sorted intervals, of which the others are multiples.
        # Smaller steps come from writing its times with too few digits.
        steps = steps[steps < _COARSEST]
        for tick in (
            np.quantile(steps, [0.9, 0.7, 0.5, 0.3, 0], method="lower") if len(steps) else []
        ):
            ticks = steps[steps < 5.5 * tick] / tick
            if (np.abs(ticks - np.rint(ticks)) < 0.03).all() and (np.rint(ticks) == 1).sum() >= 3:
                return float(max(least, tick / 6**0.5))
        return least


def prepare(
    arrivals: Any, intervals: Any, place: Callable[[int], str] | None = None, ties: bool = False
) -> Train:
    """`place` names an element of the input, for messages. With `ties`, a time may repeat."""
    if (arrivals is None) == (intervals is None):
        raise InputError("Give either arrivals or intervals: one of them, and not both.")
    name = "arrivals" if intervals is None else "intervals"
    where = place or (lambda index: f"{name}[{index}]")
    values = _as_array(arrivals if intervals is None else intervals, name, where)
    train = (
        _from_arrivals(values, where, ties) if intervals is None else _from_intervals(values, where)
    )
    if ties and not train.intervals.all():
        train = _untied(train, where)
    known = train.known
    if known < FEWEST_INTERVALS:
        raise InputError(
            f"{where(len(values) - 1)}: the train ends here, after {known} usable "
            f"interval{'s' * (known != 1)}. At least {FEWEST_INTERVALS} are needed."
        )
    return train


def _untied(train: Train, where: Callable[[int], str]) -> Train:
    """Pulses of two emitters may share a tick of the clock. They are put a little way apart."""
    tied = train.intervals == 0
    if tied.mean() > 0.3:
        raise InputError(
            f"{where(int(train.rows[tied.argmax() + 1]))}: the time repeats the one before, as "
            f"{tied.mean():.0%} of them do. Remove the repeats, or write times with more digits."
        )
    index = np.arange(len(train.elapsed))
    ranks = index - np.maximum.accumulate(np.where(np.r_[False, tied], 0, index))
    shifts = ranks * train.intervals[~tied].min() / (10 * ranks.max())
    return train._replace(
        intervals=train.intervals + np.diff(shifts), elapsed=train.elapsed + shifts
    )


def _as_array(data: Any, name: str, where: Callable[[int], str]) -> NDArray:
    """Numbers, `Decimal`s or times, with NaN or NaT for a missing value."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(object), np.nan)
    try:
        values = np.asarray(data)
    except ValueError:
        raise InputError(f"{name} must be one sequence of times, not a ragged one.") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or not len(values):
        raise InputError(f"{name} has shape {values.shape}. Give one sequence, a value a pulse.")
    if values.dtype.kind in "OUS":
        values = _from_objects(values, where)
    if values.dtype.kind not in "iufOMm":
        raise InputError(f"{name} must be real numbers or times, not of type {values.dtype}.")
    if values.dtype.kind in "fO":
        for index in np.flatnonzero(np.isinf(values.astype(float))):
            raise InputError(f"{where(int(index))}: the value is infinite. Write NaN for a gap.")
    return values


def _from_objects(values: NDArray, where: Callable[[int], str]) -> NDArray:
    missing = pd.isna(values)
    kind = pd.api.types.infer_dtype(values[~missing])
    if kind in ("decimal", "integer", "floating", "mixed-integer-float", "empty"):
        exact = np.where(missing, np.nan, values)
        return np.array([Decimal(x.item() if isinstance(x, np.generic) else x) for x in exact])
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values).to_numpy()
    dates = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
    for index in np.flatnonzero(dates.isna() & ~missing):
        raise InputError(
            f"{where(int(index))}: {str(values[index])!r} is not a time. Give numbers, or dates "
            "such as 2015-04-21T17:24:00.25."
        )
    return dates.tz_localize(None).to_numpy()


def _seconds(values: NDArray) -> NDArray:
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)


def _rounding(values: NDArray) -> float:
    return (
        float(np.spacing(np.nanmax(np.abs(values), initial=0))) if values.dtype.kind == "f" else 0.0
    )


def _from_arrivals(values: NDArray, where: Callable[[int], str], ties: bool) -> Train:
    rows = np.flatnonzero(~np.isnan(values.astype(float) if values.dtype == object else values))
    times = values[rows]
    for index in np.flatnonzero(times[1:] < times[:-1] if ties else times[1:] <= times[:-1]):
        later, earlier = times[index + 1], times[index]
        cause = (
            "repeats the one before. Remove it, or write times with more digits."
            if later == earlier
            else f"is earlier than the one before, {earlier}. Sort the times, or if these are "
            "intervals, say so with intervals=."
        )
        raise InputError(f"{where(int(rows[index + 1]))}: the time {later} {cause}")
    if not len(times):
        return Train(np.zeros(0), np.zeros(0), rows, 0.0, 0.0, len(values))
    origin = times[0] if times.dtype.kind == "M" else float(_seconds(times[:1])[0])
    rounding = _rounding(times)
    if times.dtype.kind in "if" and times.dtype.itemsize < 8:
        times = times.astype(float)
    return Train(
        _seconds(np.diff(times)), _seconds(times - times[0]), rows, origin, rounding, len(values)
    )


def _from_intervals(values: NDArray, where: Callable[[int], str]) -> Train:
    if values.dtype.kind == "M":
        raise InputError(f"{where(0)}: this is a date, so these are arrivals and not intervals.")
    intervals = _seconds(values)
    for index in np.flatnonzero(intervals <= 0):
        raise InputError(
            f"{where(int(index))}: the interval {values[index]} is "
            f"{'zero' if intervals[index] == 0 else 'negative'}. Intervals must be above zero."
        )
    elapsed = np.r_[0.0, np.nancumsum(intervals)]
    return Train(intervals, elapsed, np.arange(len(elapsed)), 0.0, _rounding(values), len(elapsed))
