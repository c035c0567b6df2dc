"""One file of GNSS positions, in any layout, as rows with the same columns."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import read_bytes
from jaxdecon.io._kinds import unreadable
from jaxdecon.io.geodesy import _earth, _layouts
from jaxdecon.io.geodesy._epochs import read_epochs
from jaxdecon.io.tables._table import TextTable, parse_table, table_text

COMPONENTS = ("east", "north", "up")
SIGMAS = tuple(f"sigma_{name}" for name in COMPONENTS)
ORIGIN = ("x", "y", "z")

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1e3}
_SPELLINGS = (
    ("east", "e", "de", "easting"),
    ("north", "n", "dn", "northing"),
    ("up", "vertical", "u", "du"),
)
_SIGMAS = (
    "sigma {}",
    "sig {}",
    "sd {}",
    "{} sigma",
    "{} sig",
    "{} sd",
    "{} std deviation",
    "{} error",
)
_READ = (
    "A table of positions needs station, date, east_mm and north_mm (or _m), and may have up_mm, "
    "sigma_east_mm, sigma_north_mm and sigma_up_mm. These layouts are read as published: "
    + ", ".join(dict.fromkeys(layout.name for layout in _layouts.POSITIONS))
    + "."
)


def read_records(
    path: str, *, date_order: str | None, sheet: str | None, is_listed: Callable[[str], bool]
) -> pd.DataFrame:
    """A row for each of the file's, with NaN for what it does not give.

    The columns are `line`, `station`, `time`, `latitude`, `longitude`, `layout`; `COMPONENTS` and
    `SIGMAS`, in mm; and `ORIGIN`, the place in space from which the components are measured.
    """
    layout, table, fields = _open(path, date_order, sheet)
    positions = [_length(table, words) for words in _SPELLINGS]
    sigmas = [
        _length(table, tuple(form.format(word) for word in words for form in _SIGMAS), error=True)
        for words in _SPELLINGS
    ]
    if len(given := [axis for axis, each in enumerate(positions) if each is not None]) == 1:
        lone = _length(table, ("error", "sigma", "sig", "sd", "uncertainty"), error=True)
        sigmas[given[0]] = sigmas[given[0]] if lone is None else lone
    earth_centred = None if given else _earth_centred(table)
    times = read_epochs(table)
    if times is None or (not given and earth_centred is None):
        found = f"the columns are {', '.join(table.names)}" if table.names else "there is no header"
        raise InputError(f"{path}: {found}. {_READ}")

    rows = pd.DataFrame({"line": table.lines, "time": times, "layout": layout})
    name = table.find("station", "site", "sta", "code", "name", "id", "station id", "site id")
    if name is None:
        rows["station"] = fields.get("station") or _station_in(Path(path).name, is_listed)
    elif "" in (names := table.text(name)):
        raise table.error(names.index(""), name, "the station has no name.")
    else:
        rows["station"] = names
    for key, values in zip((*COMPONENTS, *SIGMAS), (*positions, *sigmas), strict=True):
        rows[key] = np.nan if values is None else values
    # In .tenv3, each position is split into whole metres and the rest.
    for key in COMPONENTS if layout == "NGL .tenv3" else ():
        rows[key] += _length(table, (f"{key[0]}0",))
    for key in (*ORIGIN, "latitude", "longitude"):
        rows[key] = float(fields.get(key, "nan").replace(",", "."))
    if earth_centred is not None:
        origin = pd.DataFrame(earth_centred).groupby(rows["station"]).transform("first").to_numpy()
        rows[list(ORIGIN)] = origin
        rows[list(COMPONENTS)] = 1e3 * _earth.local(earth_centred - origin, origin)
    if rows["x"].notna().any():
        rows[["latitude", "longitude"]] = _earth.degrees(rows[list(ORIGIN)].to_numpy())
    for key, short, most in (("latitude", "lat", 90), ("longitude", "lon", 360)):
        column = table.find(*(f"{stem} {unit}" for stem in (key, short) for unit in ("", "deg")))
        if column is not None:
            rows[key] = values = table.numbers(column)
            for row in np.flatnonzero(np.abs(values) > most).tolist():
                raise table.error(row, column, f"{values[row]:g} is not a {key}. Give degrees.")
    return rows


def _open(path: str, date_order: str | None, sheet: str | None) -> tuple[str, TextTable, dict]:
    """The layout's name, the rows, and the fields above them."""
    content = read_bytes(path)
    if content.startswith(b"+SITE/INF"):  # Its one line of Japanese is not used.
        content = content.decode("ascii", "ignore").encode()
    text = table_text(path, content, sheet=sheet, role="positions", remedy=_READ)
    if text is None:
        raise unreadable(path, content, _READ)
    if re.match(r"\s*\S+\s+\d\d[A-Z]{3}\d\d\s+[12]\s", text):
        raise InputError(f"{path}: this is NGL's list of steps, not of positions.")
    if re.match(r"\s*Sta\s+Lat\(deg\)", text):
        raise InputError(f"{path}: this is a list of stations. Give it with --stations.")
    found = _layouts.find_layout(text, path, _layouts.POSITIONS, date_order)
    if found is None:
        return "", parse_table(text, path, date_order=date_order), {}
    layout, table, fields = found
    if layout.by_default:
        try:
            own = parse_table(text, path, date_order=date_order)
        except InputError:
            pass
        else:
            stems = (word for words in _SPELLINGS for word in words)
            named = (f"{stem} {unit}" for stem in stems for unit in ("", *_MM_PER_UNIT))
            if own.find(*named) is not None:
                return "", own, fields
    names = table.names or []
    if "sigma_east_?" in names:
        # No solution is as good as 0.1 mm, or as bad as 0.1 m.
        unit = "mm" if np.nanmedian(table.numbers(names.index("sigma_east_?"))) > 0.1 else "m"
        table = replace(table, names=[name.replace("?", unit) for name in names])
    return layout.name, table, fields


def _length(table: TextTable, names: tuple[str, ...], *, error: bool = False) -> NDArray | None:
    """The column with one of these names and a unit, in mm."""
    for unit, scale in _MM_PER_UNIT.items():
        column = table.find(*(f"{name} {unit}" for name in names))
        if column is not None:
            return scale * (_errors(table, column) if error else _values(table, column, scale))
    column = table.find(*names)
    if column is not None and table.names:
        name = table.names[column]
        raise InputError(
            f"{table.path}: the column {name!r} has no unit. Name it {name}_mm or {name}_m."
        )
    return None


def _values(table: TextTable, column: int, scale: float) -> NDArray:
    """With gaps for a code such as -9999, where the station was nowhere near it."""
    values = table.numbers(column)
    coded = np.isin(np.abs(np.trunc(values)), [10.0**digits - 1 for digits in range(3, 9)])
    if coded.any() and (others := values[~coded & np.isfinite(values)]).size:
        codes = np.unique(values[coded])
        far = [code for code in codes[:9] if scale * np.abs(others - code).min() > 500]
        for row in np.flatnonzero(coded := np.isin(values, far))[:1].tolist():
            cause = f"{values[row]:g} is read as a missing value, here and wherever it stands."
            warnings.warn(str(table.error(row, column, cause)), stacklevel=2)
        values[coded] = np.nan
    return values


def _errors(table: TextTable, column: int) -> NDArray:
    values = table.numbers(column)
    for row in np.flatnonzero(values <= 0).tolist():
        cause = f"a standard error must be above zero, not {values[row]:g}."
        raise table.error(row, column, f"{cause} Correct it, or leave the cell empty.")
    return values


def _earth_centred(table: TextTable) -> NDArray | None:
    columns = [table.find(f"{axis} m", axis) for axis in ORIGIN]
    if len(found := [column for column in columns if column is not None]) < 3:
        return None
    xyz = np.column_stack([table.numbers(column) for column in found])
    for row in np.flatnonzero(np.abs(np.linalg.norm(xyz, axis=1) - _earth.RADIUS_M) > 5e4).tolist():
        cause = "x, y and z are not a place on Earth, in metres from its centre."
        raise table.error(row, found[0], f"{cause} Name local ones east_m, north_m and up_m.")
    return xyz


def _station_in(file_name: str, is_listed: Callable[[str], bool]) -> str:
    """The word of a file's name that is a listed station, or else most like a station's code."""
    words = re.findall(r"[^\W_]+", file_name.rpartition(".")[0] or file_name) or [file_name]
    codes = [word for word in words if len(word) in (4, 9) and not word.isdigit()]
    listed = [word for word in (*words, *(word[:4] for word in words)) if is_listed(word)]
    return (listed or [code for code in codes if code.isupper()] or codes or words)[0]
