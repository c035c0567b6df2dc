"""Equipment steps that are known beforehand: NGL's list, a table, or pairs of station and time."""

import os
import re
from datetime import datetime
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.io._files import read_bytes
from jaxdecon.io.tables._table import read_table

_NGL = re.compile(r"\s*(\S+)\s+(\d\d[A-Z]{3}\d\d)\s+([12])\b")
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905


def pairs(steps: Any) -> list[tuple[str, Any]]:
    """Each step's station and time, from a file or from pairs."""
    if isinstance(steps, str | os.PathLike):
        return _read(os.fspath(steps))
    try:
        return [(str(station), time) for station, time in steps]
    except (TypeError, ValueError):
        raise InputError("steps must be a file's path, or pairs of a station and a time.") from None


def _read(path: str) -> list[tuple[str, Any]]:
    """NGL's earthquakes (code 2) are passed over, for one on the fault is what the fit seeks."""
    lines = read_bytes(path).decode("latin-1").splitlines()
    if not any(map(_NGL.match, lines[:5])):
        return _tabled(path)
    found = []
    for number, line in enumerate(lines, 1):
        try:
            if line.strip() and not line.startswith("#"):
                station, day, code = _NGL.match(line).groups()  # type: ignore[union-attr]
                date = datetime.strptime(
                    f"{day[:2]} {_MONTHS.index(day[2:5]) + 1} {day[5:]}", "%y %m %d"
                )
                found += [(station, date.date().isoformat())] * (code == "1")
        except (AttributeError, ValueError):
            raise InputError(
                f"{path}, line {number}: is not a station, a date such as 15SEP15, and a code."
            ) from None
    return found


def _tabled(path: str) -> list[tuple[str, Any]]:
    table = read_table(path, role="steps").without_empty_rows()
    station, date = table.find("station", "site", "name"), table.find("date", "time", "epoch")
    if station is None or date is None:
        raise InputError(f"{path}: a table of steps needs the columns station and date.")
    dates = table.dates(date).astype(str).tolist()
    if "NaT" in dates:
        raise table.error(dates.index("NaT"), date, "the date is missing.")
    return list(zip(table.text(station), dates, strict=True))
