"""The time column of a table of evenly spaced samples, if it has one."""

import re
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.tables._table import TextTable, key

NO_SAMPLES = "there is no column of samples, only of times or words."

_TIMES = ("time", "times", "t", "timestamp", "datetime", "date", "utc", "time utc", "elapsed")
_SECONDS_PER_UNIT = {
    unit: seconds
    for seconds, units in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec milliseconds",
        1e-6: "us µs usec microseconds",
        1e-9: "ns nsec nanoseconds",
        60.0: "min minutes",
        3600.0: "h hr hours",
        86400.0: "days",
    }.items()
    for unit in units.split()
}
_COUNTERS = ("sample", "samples", "index", "row", "unnamed 0")
_JITTER = 0.3
"""How far a time may be from its place, in samples: times are often rounded when written."""


class TimeAxis(NamedTuple):
    columns: list[int]
    """Those that hold times or row numbers, not data."""
    samples: NDArray
    """Each row's sample number, which skips where rows are missing; −1 for an empty row."""
    rate: float | None
    start: float | None
    """The first time, in seconds."""


def sample_columns(table: TextTable, axis: TimeAxis) -> list[int]:
    """The columns that are neither times nor remarks."""
    others = (c for c in range(table.width) if c not in axis.columns)
    return [c for c in others if not table.holds_words(c) and not table.holds_dates(c)]


def place_samples(table: TextTable, axis: TimeAxis, columns: list[int]) -> NDArray:
    """The columns as (column, time), with NaN in gaps."""
    placed = axis.samples >= 0
    read = np.array([table.samples(column)[placed] for column in columns])
    values = np.full((len(columns), axis.samples.max() + 1), np.nan, read.dtype)
    values[:, axis.samples[placed]] = read
    return values


def series_axis(table: TextTable) -> TimeAxis:
    """As `find_time_axis`, but a lone column is samples, and a blank line in it an empty cell."""
    if table.width > 1:
        return find_time_axis(table)
    if table.holds_dates(0) or (not table.holds_words(0) and _is_time(table)):
        raise InputError(f"{table.path}: {NO_SAMPLES}")
    return TimeAxis([], untimed_samples(table, blank_is_gap=True), None, None)


def _is_time(table: TextTable) -> bool:
    """Whether a lone column only rises, and is named as time or is too long to do so by chance."""
    named = any(
        table.find(f"{name} {unit}") == 0 for name in _TIMES for unit in ("", *_SECONDS_PER_UNIT)
    )
    if not (np.diff(replace(table, cells=table.cells[:8]).samples(0).real) > 0).all():
        return False
    return named or (len(table) > 32 and _rises(table.samples(0)))


def untimed_samples(table: TextTable, *, blank_is_gap: bool = False) -> NDArray:
    """Each row's sample number where only its position tells it.

    An empty row may then be a lost sample or mere spacing, so a warning says how it is read.
    """
    blanks = np.diff(table.blanks)
    blanks -= blanks.min() if len(blanks) else 0  # A file may be double-spaced throughout.
    lone = table.width == 1
    for row in np.flatnonzero(blanks)[: int(lone)].tolist():
        reading = (
            "is read as a missing value. Remove it if none is missing"
            if blank_is_gap
            else "is skipped. Write NaN there if a value is missing"
        )
        warnings.warn(
            f"{table.path}: the blank line above row {table.lines[row + 1]} {reading}.",
            stacklevel=2,
        )
    for row in np.flatnonzero(~table.filled)[:1].tolist():
        warnings.warn(
            f"{table.path}: the empty row {table.lines[row]} is read as a missing value. Remove it "
            "if none is missing.",
            stacklevel=2,
        )
    return np.r_[0, np.cumsum(1 + blanks * blank_is_gap)]


def find_time_axis(table: TextTable) -> TimeAxis:
    counter = table.find(*_COUNTERS)
    if counter is None and table.names and not table.names[0]:
        counter = 0
    column, unit = _time_column(table, counter)
    columns = [found for found in (column, counter) if found is not None]
    if not columns:
        return TimeAxis([], untimed_samples(table), None, None)

    column = columns[0]
    if table.holds_dates(column):
        # The date and the time of day may each have a column.
        dated = [c for c in range(table.width) if table.holds_dates(c)]
        column = next((c for c in dated if table.day_column(c) == column), column)
        columns += [c for c in (column, table.day_column(column)) if c is not None]
        (seconds, nanoseconds), unit = table.moments(column, relative=True), 1.0
        first = int(np.isnat(seconds).argmin())
        elapsed = (seconds - seconds[first]) / np.timedelta64(1, "s")
        times = elapsed + (nanoseconds - nanoseconds[first]) / 1e9
        origin = seconds[first].astype(float) + nanoseconds[first] / 1e9
    else:
        times, origin = table.numbers(column), 0.0
    rows = np.flatnonzero(table.filled)
    for row in rows[np.isnan(times[rows])]:
        raise table.error(int(row), column, "the time is missing. Give it, or remove the row.")
    samples = np.full(len(table), -1)
    samples[rows], rate = _count(table, column, rows, times[rows] - times[rows[0]])
    # With no unit stated, times less than 1 apart are seconds. Others may be anything.
    if unit is None and rate > 1:
        _refuse_serial_days(table, column, int(rows[0]), float(times[rows[0]]), rate)
        unit = 1.0
    if unit is None:
        return TimeAxis(columns, samples, None, float(times[rows[0]]))
    return TimeAxis(
        columns, samples, float(f"{rate / unit:.15g}"), float(origin + times[rows[0]] * unit)
    )


def _refuse_serial_days(table: TextTable, column: int, row: int, start: float, rate: float) -> None:
    """A spreadsheet may save its dates as days since 1900, which would pass for seconds."""
    hertz = rate / 86400
    per_day = abs(hertz / max(round(hertz), 1) - 1) < 0.01
    if 20_000 < start < 80_000 and ("date" in key(table.label(column)) or per_day):
        raise table.error(
            row,
            column,
            f"{table.cells[row, column]} may be seconds or a spreadsheet's serial day. Name the "
            "column time_s or time_days, or format it as dates.",
        )


def _time_column(table: TextTable, counter: int | None) -> tuple[int | None, float | None]:
    """The column, and its unit in seconds if its name gives one."""
    for unit, seconds in _SECONDS_PER_UNIT.items():
        names = [f"{name} {unit}" for name in _TIMES] + [unit] * (unit in ("sec", "seconds"))
        if (column := table.find(*names)) is not None:
            return column, seconds
    if (column := table.find(*_TIMES)) is not None:
        return column, None
    column = 1 if counter == 0 else 0
    if column < table.width - 1 and table.holds_dates(column):
        return column, None
    if column >= table.width - 1 or table.holds_words(column) or not _rises(table.samples(column)):
        dated = (c for c in range(table.width) if table.width > 1 and table.holds_dates(c))
        return next((c for c in dated if len(set(table.cells[:3, c])) == 3), None), None
    words = re.findall(r"[^\W_]+", table.label(column).lower())
    return column, _SECONDS_PER_UNIT.get(words[-1]) if words else None


def _rises(values: NDArray) -> bool:
    """No waveform rises at every sample, so such a first column is time under any name, or none."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) >= 8 and np.isrealobj(steps) and (steps > 0).all())


def _count(table: TextTable, column: int, rows: NDArray, times: NDArray) -> tuple[NDArray, float]:
    """The sample number of each time, and the samples per unit of time."""

    def refuse(index: int, cause: str) -> Exception:
        row = int(rows[index])
        return table.error(row, column, f"the time {table.cells[row, column]} {cause}")

    if len(times) < 2:
        raise refuse(0, "is the only one. Give a row for each sample.")
    steps = np.diff(times)
    for index in np.flatnonzero(steps <= 0):
        raise refuse(
            int(index) + 1,
            "is no later than the one before. Sort the rows, and write times with enough digits.",
        )
    typical = np.quantile(steps, 0.5, method="lower")
    skipping = np.r_[0, np.cumsum(np.maximum(np.rint(steps / typical), 1))]
    for samples in (np.arange(len(times)), skipping):
        error = np.abs(times / times[-1] * samples[-1] - samples)
        if error.max() < _JITTER:
            break
    else:
        uneven = int(np.abs(steps / typical - np.diff(skipping)).argmax()) + 1
        raise refuse(uneven, "breaks the even spacing. Resample the data to one rate.")
    if samples[-1] > 10 * len(times):
        raise refuse(int(steps.argmax()) + 1, "is long after the one before. Give one recording.")
    # The simplest rate that the written times allow: 30 Hz, not 29.9998.
    rate, slack = samples[-1] / times[-1], max(2 * error.max() / samples[-1], 1e-12)
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return samples.astype(int), next(r for r in rounded if abs(r / rate - 1) <= slack)
