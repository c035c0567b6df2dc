"""The time column of a table of evenly spaced samples, if it has one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.io._tables import TextTable

_TIMES = ("time", "times", "t", "timestamp", "datetime", "date", "utc", "time utc", "elapsed")
_SECONDS_PER_UNIT = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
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


def find_time_axis(table: TextTable) -> TimeAxis:
    counter = table.find(*_COUNTERS)
    if counter is None and table.names and not table.names[0]:
        counter = 0
    column, unit = _time_column(table, counter)
    columns = [found for found in (column, counter) if found is not None]
    if not columns:
        return TimeAxis([], np.arange(len(table.rows)), None, None)

    column = columns[0]
    if table.holds_dates(column):
        dates, unit = table.dates(column), 1.0
        zero = dates[~np.isnat(dates)][0]
        times = (dates - zero) / np.timedelta64(1, "s")
        origin = (zero - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    else:
        times, origin = table.numbers(column), 0.0
    rows = np.flatnonzero([any(cells) for cells in table.rows])
    for row in rows[np.isnan(times[rows])]:
        raise table.error(int(row), column, "the time is missing. Give it, or remove the row.")
    samples = np.full(len(table.rows), -1)
    samples[rows], rate = _count(table, column, rows, times[rows] - times[rows[0]])
    # With no unit stated, times less than 1 apart are seconds. Others may be anything.
    if unit is None and rate > 1:
        unit = 1.0
    if unit is None:
        return TimeAxis(columns, samples, None, float(times[rows[0]]))
    return TimeAxis(columns, samples, rate / unit, float(origin + times[rows[0]] * unit))


def _time_column(table: TextTable, counter: int | None) -> tuple[int | None, float | None]:
    """The column, and its unit in seconds if its name gives one."""
    for unit, seconds in _SECONDS_PER_UNIT.items():
        names = [f"{name} {unit}" for name in _TIMES] + [unit] * (len(unit) > 2)
        if (column := table.find(*names)) is not None:
            return column, seconds
    if (column := table.find(*_TIMES)) is not None:
        return column, None
    column = 1 if counter == 0 else 0
    if column == counter or column >= table.width - 1 or table.holds_words(column):
        return None, None
    if table.holds_dates(column):
        return column, None
    # No waveform rises at every sample, so such a first column is time under any name, or none.
    values = table.numbers(column)
    steps = np.diff(values[np.isfinite(values)])
    return (column if len(steps) >= 8 and (steps > 0).all() else None), None


def _count(table: TextTable, column: int, rows: NDArray, times: NDArray) -> tuple[NDArray, float]:
    """The sample number of each time, and the samples per unit of time."""

    def refuse(index: int, cause: str) -> Exception:
        row = int(rows[index])
        return table.error(row, column, f"the time {table.rows[row][column]} {cause}")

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
