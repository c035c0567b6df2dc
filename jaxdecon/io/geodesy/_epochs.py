"""The times of GNSS positions: dates, decimal years, Julian days, or a column for each part."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon.io.tables._table import TextTable

_DAY = 86_400
_MJD_OF_1970 = 40_587
_DATES = ("date", "datetime", "time", "epoch", "timestamp", "yyyymmdd", "t")
_JULIAN = ("mjd", "modified julian day", "modified julian date", "time mjd", "epoch mjd")
_YEARS = ("decimal year", "dec year", "dec yr", "decimal date", "yyyy.yyyy", "yyyy.decm", "yeardec")
_YEAR = ("year", "yyyy", "yr")
_PARTS = {"hour": (3600, 25), "minute": (60, 60), "second": (1, 61), "second of day": (1, _DAY + 1)}
"""The seconds in each, and its bound."""


def read_epochs(table: TextTable) -> NDArray | None:
    """Each row's time as datetime64[us], or None if no column gives it."""
    date, julian, year = table.find(*_DATES), table.find(*_JULIAN), table.find(*_YEAR)
    ordinal, month = table.find("doy", "day of year"), table.find("month", "mon")
    decimal = table.find(*_YEARS)
    if year is not None and (ordinal is not None or month is not None) and not _dated(table, date):
        seconds = _DAY * _days(table, year, month, ordinal)
        if date is not None and table.holds_clock(date):
            seconds = seconds + (table.dates(date) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif julian is not None and not _dated(table, date):
        days = _within(table, julian, 30_000, 100_000, "a modified Julian day")
        seconds = np.rint(_DAY * (days - _MJD_OF_1970))
    elif (years := _decimal_column(table, date, decimal, year)) is not None:
        seconds = _from_years(_within(table, years, 1900, 2200, "a decimal year"))
    elif date is not None:
        if table.holds_clock(date) and table.day_column(date) is None:
            raise table.error(0, date, "this is a time of day. Add a column of dates.")
        clock = table.find("time")
        date = clock if clock is not None and table.day_column(clock) == date else date
        dates = table.dates(date)
        for row in np.flatnonzero(np.isnat(dates)).tolist():
            raise table.error(row, date, "the date is missing.")
        seconds = (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    else:
        return None
    # These parts add to a whole day only.
    if not (seconds % _DAY).any():
        for name, (size, bound) in _PARTS.items():
            if (column := table.find(name)) is not None:
                seconds = seconds + size * _within(table, column, 0, bound, f"a possible {name}")
        if (column := table.find("hhmmss")) is not None:
            packed = _within(table, column, 0, 240_001, "a time of day")
            seconds = seconds + packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100
    return np.rint(1e6 * seconds).astype("datetime64[us]")


def shared_epochs(rows: pd.DataFrame) -> pd.Series:
    """Daily solutions get their day, whatever their hour. Others keep their times.

    Beside sub-daily solutions, a daily one stands at noon.
    """
    rows = rows[["station", "file", "time"]].sort_values("time")
    usual = pd.Series(np.nan, rows.index)
    # A file may hold a single epoch, and its station's other files then tell.
    for keys in (["station", "file"], ["station"]):
        steps = rows.groupby(keys)["time"].diff() / pd.Timedelta(days=1)
        steps = steps.where(steps > 0)
        usual = usual.fillna(steps.groupby([rows[key] for key in keys]).transform("median"))
    if not (usual < 0.75).any():
        return rows["time"].dt.floor("D")
    return rows["time"].mask(usual >= 0.75, rows["time"].dt.floor("D") + pd.Timedelta(hours=12))


def _dated(table: TextTable, column: int | None) -> bool:
    return column is not None and table.holds_dates(column) and not table.holds_clock(column)


def _decimal_column(table: TextTable, date: int | None, *others: int | None) -> int | None:
    if _dated(table, date):
        return None
    if date is not None and re.fullmatch(r"(19|20)\d\d([.,]\d*)?", table.cells[0, date]):
        return date
    return next((column for column in others if column is not None), None)


def _within(table: TextTable, column: int, low: float, high: float, what: str) -> NDArray:
    values = table.numbers(column)
    for row in np.flatnonzero(~((values >= low) & (values < high))).tolist():
        raise table.error(row, column, f"{table.cells[row, column]!r} is not {what}.")
    return values


def _days(table: TextTable, year: int, month: int | None, ordinal: int | None) -> NDArray:
    """Since 1970, from a year with a month and day, or with a day of the year from 1."""
    start = (_within(table, year, 1900, 2200, "a year").astype(int) - 1970).astype("datetime64[Y]")
    day = table.find("day", "dd")
    if month is not None and day is not None:
        start = start + (_within(table, month, 1, 13, "a month") - 1).astype("timedelta64[M]")
    elif (day := ordinal) is None:
        raise table.error(0, year, "there is a year and a month, but no column named day.")
    first, end = (each.astype("datetime64[D]").astype(float) for each in (start, start + 1))
    days = first + table.numbers(day) - 1
    for row in np.flatnonzero(~((days >= first) & (days < end))).tolist():
        raise table.error(
            row, day, f"{start[row]} has no day {table.cells[row, day]}, counting from 1."
        )
    return days


def _from_years(years: NDArray) -> NDArray:
    """Seconds since 1970. Daily solutions get their day.

    Some centres divide the calendar's year, and others count years of 365.25 days from J2000. The
    right reading is that which puts daily solutions at noon, or else at midnight.
    """
    whole = (years.astype(int) - 1970).astype("datetime64[Y]")
    first, end = (each.astype("datetime64[D]").astype(float) for each in (whole, whole + 1))
    calendar, julian = first + years % 1 * (end - first), 10_957.5 + 365.25 * (years - 2000)
    steps = np.diff(np.unique(calendar))
    # Stations stamped at different hours give short steps too, but few in a row.
    if steps.size and np.quantile(steps, 0.8) < 0.6:
        return np.rint(_DAY * calendar)

    def fit(days: NDArray) -> float:
        return float(np.mean(np.cos(4 * np.pi * days) - 0.2 * np.cos(2 * np.pi * days)))

    days = max(calendar, julian, key=fit)
    # Rounding may put a midnight just before its day, unless the stamps are late in the day.
    return _DAY * np.floor(days + 0.25 * (fit(days) > 0.3))
