"""One column of arrival times or intervals from a table, with every digit that was written."""

import warnings
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.tables._table import TextTable, key, read_table
from jaxdecon.io.tables._time_axis import untimed_samples
from jaxdecon.pulses._prepare._train import prepare

_ARRIVALS = ("toa", "arrival", "arrivals", "arrival time", "time", "times", "timestamp", "t")
_INTERVALS = ("interval", "intervals", "pri", "rr")
_UNITS = ("", "s", "ms", "us", "ns", "utc")


def read(
    path: str | Path,
    column: str | None = None,
    *,
    intervals: bool = False,
    date_order: str | None = None,
    sheet: str | None = None,
) -> NDArray:
    """Values that `fit` accepts. A fault in them is reported by its row in the file."""
    table = read_table(path, keep_empty=True, date_order=date_order, sheet=sheet)
    return pulses(table, column, intervals=intervals)[0]


def pulses(
    table: TextTable,
    column: str | None,
    features: Sequence[str] = (),
    *,
    intervals: bool = False,
    ties: bool = False,
) -> tuple[NDArray, dict[str, Any], list[str]]:
    """The times, the features by name, and the names of the other columns of numbers."""
    chosen = _column(table, column, _INTERVALS if intervals else _ARRIVALS)
    if intervals:
        untimed_samples(table)
    elif table.width > 1:
        table = table.without_empty_rows()
    values = _times(table, chosen) if table.holds_dates(chosen) else _decimals(table, chosen)
    if not intervals and values.dtype == object:
        _warn_of_serial_days(table, chosen, values)
    try:
        times, gaps = (None, values) if intervals else (values, None)
        prepare(times, gaps, lambda row: str(table.error(row, chosen, "")).removesuffix(": "), ties)
    except InputError as error:
        raise InputError(str(error).replace("intervals=", "--intervals")) from None
    used = {name: _column(table, name, ()) for name in features}
    named: dict[str, Any] = {
        name: table.text(each) if table.holds_words(each) else table.numbers(each)
        for name, each in used.items()
    }
    if intervals:  # A row describes the pulse that ends its interval.
        named = {
            name: [each[0] if isinstance(each, list) else np.nan, *each]
            for name, each in named.items()
        }
    taken = {chosen, table.day_column(chosen), *used.values()}
    others = [
        each for each in range(table.width) if each not in taken and not table.holds_words(each)
    ]
    return values, named, [table.names[each] if table.names else str(each + 1) for each in others]


def _warn_of_serial_days(table: TextTable, column: int, values: NDArray) -> None:
    """A spreadsheet may save its dates as days since 1900. They fit, but not in seconds."""
    known = [value for value in values[:100] if value is not None]
    unitless = key(table.label(column)) in ("date", "datetime", "time", "timestamp")
    if unitless and known and 20_000 < known[0] < 80_000 and known[-1] - known[0] < 1:
        warnings.warn(
            f"{table.path}: {known[0]} may be a spreadsheet's serial day. If so, the results are "
            "in days; for seconds, format the column as dates and save it again.",
            stacklevel=2,
        )


def _decimals(table: TextTable, column: int) -> NDArray:
    digits = table.digits(column)
    return np.array([None if cell == "nan" else Decimal(cell) for cell in digits], object)


def _times(table: TextTable, column: int) -> NDArray:
    """Dates, or for times of day without any, the time since midnight."""
    seconds, nanoseconds = table.moments(column)
    if not (nanoseconds % 1000).any():
        times = seconds + (nanoseconds // 1000).astype("timedelta64[us]")
    else:
        beyond = (seconds < np.datetime64("1678")) | (seconds >= np.datetime64("2262"))
        for row in np.flatnonzero(beyond).tolist():
            raise table.error(row, column, "nanoseconds are kept only from 1678 to 2261.")
        times = seconds + nanoseconds.astype("timedelta64[ns]")
    undated = table.holds_clock(column) and table.day_column(column) is None
    return times - np.datetime64(0, "s") if undated else times


def _column(table: TextTable, name: str | None, usual: tuple[str, ...]) -> int:
    names = ", ".join(map(repr, table.names or range(1, table.width + 1)))
    if name is not None:
        found = table.find(name)
        if found is None and name.isdecimal() and 1 <= int(name) <= table.width:
            found = int(name) - 1
        if found is None:
            raise InputError(f"{table.path}: there is no column {name!r}. Its columns are {names}.")
        return found
    valued = [column for column in range(table.width) if not table.holds_words(column)]
    # A column of dates goes with its times of day.
    days = {table.day_column(column) for column in valued}
    valued = [column for column in valued if column not in days]
    if table.width == 1 or len(valued) == 1:
        return (valued or [0])[0]
    found = table.find(*(f"{stem} {unit}" for stem in usual for unit in _UNITS))
    if found is None:
        raise InputError(f"{table.path}: choose a column with --column. Its columns are {names}.")
    return found
