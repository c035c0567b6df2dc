"""One column of arrival times or intervals from a table, with every digit that was written."""

from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._tables import TextTable, read_table
from jaxdecon.pulses._train import prepare

_ARRIVALS = ("toa", "arrival", "arrivals", "arrival time", "time", "times", "timestamp", "t")
_INTERVALS = ("interval", "intervals", "pri", "rr")
_UNITS = ("", "s", "ms", "us", "ns", "utc")
_SPELLING = str.maketrans({",": ".", "−": "-", "d": "e", "D": "e"})


def read(path: str | Path, column: str | None = None, *, intervals: bool = False) -> NDArray:
    """Values that `fit` accepts. A fault in them is reported by its row in the file."""
    table = read_table(path, keep_empty=True)
    chosen = _column(table, column, _INTERVALS if intervals else _ARRIVALS)
    cells = table.text(chosen)
    # The table's own parsers check the cells, but round them to doubles or to microseconds.
    if table.holds_dates(chosen):
        missing = np.isnat(table.dates(chosen))
        exact: list = [cell.replace(",", ".").removesuffix(" UTC") for cell in cells]
    else:
        missing = np.isnan(table.numbers(chosen))
        exact = [
            None if absent else Decimal(cell.translate(_SPELLING))
            for cell, absent in zip(cells, missing, strict=True)
        ]
    values = np.where(missing, None, np.array(exact, object))  # type: ignore[call-overload]
    try:
        times, gaps = (None, values) if intervals else (values, None)
        prepare(times, gaps, lambda row: str(table.error(row, chosen, "")).removesuffix(": "))
    except InputError as error:
        raise InputError(str(error).replace("intervals=", "--intervals")) from None
    return values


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
    if table.width == 1 or len(valued) == 1:
        return (valued or [0])[0]
    found = table.find(*(f"{stem} {unit}" for stem in usual for unit in _UNITS))
    if found is None:
        raise InputError(f"{table.path}: choose a column with --column. Its columns are {names}.")
    return found
