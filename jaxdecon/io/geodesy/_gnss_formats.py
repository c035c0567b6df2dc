"""The layouts in which GNSS positions are published, each read to the same columns."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import read_bytes
from jaxdecon.io.tables._table import TextTable, parse_table, table_text

COMPONENTS = ("east", "north", "up")

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1e3}
_SPELLINGS = (("east", "e", "de"), ("north", "n", "dn"), ("up", "vertical", "u", "du"))
_SIGMAS = ("sigma {}", "sig {}", "sd {}", "{} sigma", "{} sd", "{} std deviation")
_MJD_ZERO = np.datetime64("1858-11-17", "us")
_TENV3_ROW = re.compile(r"^\s*\S+\s+\d\d[A-Z]{3}\d\d\s+\d{4}\.\d+\s+\d{5}\s", re.M)


class Records(NamedTuple):
    """One file's rows. Positions and their errors are east, north and up, in mm."""

    table: TextTable
    stations: list[str]
    dates: NDArray
    positions: NDArray
    sigmas: NDArray
    coordinates: NDArray
    """Latitude and longitude in each row, or NaN."""


def read_records(
    path: str | Path, *, date_order: str | None = None, sheet: str | None = None
) -> Records:
    """Read a file in whichever layout its content shows."""
    text = table_text(path, read_bytes(path), sheet=sheet, role="positions")
    if text is None:
        raise InputError(f"{path}: this is not a text file or a workbook of GNSS positions.")
    if "Station Position Time Series" in text[:200]:
        reader = _pbo_pos if re.search(r"^\*YYYYMMDD", text, re.M) else _pbo_csv
        return reader(text, str(path))
    if _TENV3_ROW.search(text[:2000]):
        return _tenv3(text, str(path))
    return _long(parse_table(text, str(path), date_order=date_order))


def _long(table: TextTable, station: str | None = None) -> Records:
    """A row for each station and date."""
    name = table.find("station", "site", "sta", "code", "name", "id")
    date = table.find("date", "time", "epoch", "datetime")
    positions = [_length(table, words) for words in _SPELLINGS]
    if (name is None and station is None) or date is None or any(p is None for p in positions[:2]):
        found = f"the columns are {', '.join(table.names)}" if table.names else "there is no header"
        raise InputError(
            f"{table.path}: {found}. A table of positions needs station, date, east_mm and "
            "north_mm (or _m), and may have up_mm, sigma_east_mm, sigma_north_mm and sigma_up_mm. "
            "NGL .tenv3 and PBO .pos and .csv files are read as published."
        )
    names = [station or ""] * len(table) if name is None else table.text(name)
    if name is not None and "" in names:
        raise table.error(names.index(""), name, "the station has no name.")
    if table.holds_clock(date) and table.day_column(date) is None:
        raise table.error(0, date, "this is a time of day. Add a column of dates.")
    dates = table.dates(date)
    for row in np.flatnonzero(np.isnat(dates)).tolist():
        raise table.error(row, date, "the date is missing.")
    sigmas = [
        _length(table, tuple(form.format(word) for word in words for form in _SIGMAS), error=True)
        for words in _SPELLINGS
    ]
    places = [table.find("latitude", "lat"), table.find("longitude", "lon")]
    coordinates = [None if column is None else table.numbers(column) for column in places]
    blank = np.full(len(names), np.nan)
    stacked = (
        np.column_stack([blank if each is None else each for each in columns])
        for columns in (positions, sigmas, coordinates)
    )
    return Records(table, names, dates, *stacked)


def _length(table: TextTable, names: tuple[str, ...], *, error: bool = False) -> NDArray | None:
    """The column with one of these names and a unit, in mm."""
    for unit, scale in _MM_PER_UNIT.items():
        column = table.find(*(f"{name} {unit}" for name in names))
        if column is not None:
            return scale * (_errors(table, column) if error else table.numbers(column))
    column = table.find(*names)
    if column is not None and table.names:
        name = table.names[column]
        raise InputError(
            f"{table.path}: the column {name!r} has no unit. Name it {name}_mm or {name}_m."
        )
    return None


def _pbo_csv(text: str, path: str) -> Records:
    station = _field(text, path, r"4-character ID\s*,\s*(\S+)", "4-character ID")
    records = _long(_body(text, path, r"^Date\s*,"), station[1])
    place = re.search(r"(-?\d+\.?\d*) North Latitude,\s*(-?\d+\.?\d*) East Longitude", text)
    if place:
        records.coordinates[:] = float(place[1]), float(place[2])
    return records


def _pbo_pos(text: str, path: str) -> Records:
    station = _field(text, path, r"4-character ID\s*:\s*(\S+)", "4-character ID")
    table = _body(text, path, r"^\*YYYYMMDD")
    if table.width < 24:
        raise InputError(f"{path}: a PBO .pos file has 25 columns, and this has {table.width}.")
    positions = 1e3 * np.column_stack([table.numbers(column) for column in (16, 15, 17)])
    sigmas = 1e3 * np.column_stack([_errors(table, column) for column in (19, 18, 20)])
    coordinates = np.column_stack([table.numbers(12), table.numbers(13)])
    names = [station[1]] * len(table)
    return Records(table, names, _days(table, 2), positions, sigmas, coordinates)


def _tenv3(text: str, path: str) -> Records:
    # Files that were joined repeat their header.
    table = parse_table(re.sub(r"(?m)^\s*?site .*", "", text), path)
    if table.width not in (20, 23):
        raise InputError(f"{path}: a .tenv3 file has 20 or 23 columns, and this has {table.width}.")
    # Each position is split into whole metres and the rest.
    metres = np.column_stack([table.numbers(c) + table.numbers(c + 1) for c in (7, 9, 11)])
    sigmas = 1e3 * np.column_stack([_errors(table, column) for column in (14, 15, 16)])
    coordinates = np.full((len(metres), 2), np.nan)
    if table.width == 23:
        coordinates = np.column_stack([table.numbers(20), table.numbers(21)])
    return Records(table, table.text(0), _days(table, 3), 1e3 * metres, sigmas, coordinates)


def _field(text: str, path: str, pattern: str, name: str) -> re.Match[str]:
    found = re.search(pattern, text, re.M)
    if found is None:
        raise InputError(f"{path}: the PBO header has no {name}. Fetch the whole file again.")
    return found


def _body(text: str, path: str, header: str) -> TextTable:
    """The table under a preamble, with rows numbered as in the file."""
    start = _field(text, path, header, "line of column names").start()
    return parse_table("\n" * text.count("\n", 0, start) + text[start:], path)


def _days(table: TextTable, column: int) -> NDArray:
    """Dates from modified Julian days. A daily solution is dated by its day, whatever its hour."""
    days = table.numbers(column)
    for row in np.flatnonzero(~((days > 0) & (days < 1e5))).tolist():
        raise table.error(row, column, "this is not a modified Julian day.")
    return _MJD_ZERO + np.floor(days).astype("timedelta64[D]")


def _errors(table: TextTable, column: int) -> NDArray:
    values = table.numbers(column)
    for row in np.flatnonzero(values <= 0).tolist():
        cause = f"a standard error must be above zero, not {values[row]:g}."
        raise table.error(row, column, f"{cause} Correct it, or leave the cell empty.")
    return values
