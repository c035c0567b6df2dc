"""The layouts in which GNSS positions and stations are published, as data.

Each gives its columns the names that a user's own table could have, so one reader serves all.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from jaxdecon._errors import InputError
from jaxdecon.io.tables._table import TextTable, parse_table


class Layout(NamedTuple):
    name: str
    row: str
    """What a row of data starts with. A space stands for any division between cells."""
    columns: str
    """Names from the left, with "_" for a column that is not used. Further columns are ignored.

    A name with "?" for its unit is in m or mm, whichever its errors show. Without any, the
    first row names them.
    """
    mark: str = ""
    """What the text above the rows must hold."""
    suffix: str = ""
    fields: tuple[str, ...] = ()
    """Patterns for the text above the rows. They may give `station`, `latitude`, `longitude`,
    and `x`, `y` and `z`, the place in space from which the positions are measured."""
    by_default: bool = False
    """Whether it holds only for a file that does not name its columns."""


_X = r"(?>[-+]?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:[Ee][-+]?\d+)?)"
_YEAR = r"(?:19|20)\d\d[.,]\d+"
_NGL = rf"\S+ \d\d[A-Za-z]{{3}}\d\d {_YEAR}"
_ENU = "east_m north_m up_m"
_SIGMAS = "sigma_east_m sigma_north_m sigma_up_m"
_NEU_OPEN = "north_? east_? up_? sigma_north_? sigma_east_? sigma_up_?"
_ENU_OPEN = "east_? north_? up_? sigma_east_? sigma_north_? sigma_up_?"
_TENV3 = f"station _ _ mjd _ _ _ e0_m east_m n0_m north_m u0_m up_m _ {_SIGMAS} _ _ _"
_PBO_STATION = r"4-character ID[\s:,;]+(?P<station>[^\s,;]+)"
_DEGREES = (
    rf"(?i)latitude\S*\s*:\s*(?P<latitude>{_X})",
    rf"(?i)longitude\S*\s*:\s*(?P<longitude>{_X})",
)

POSITIONS = (
    Layout(
        "PBO .pos",
        r"\d{8} \d{1,6} \d{5}",
        f"date hhmmss {'_ ' * 10}latitude longitude _ north_m east_m up_m sigma_north_m "
        "sigma_east_m sigma_up_m _ _ _",
        mark=r"Station Position Time Series|YYYYMMDD\s+HHMMSS\s+JJJJJ",
        fields=(
            _PBO_STATION,
            rf"XYZ Reference position\s*:\s*(?P<x>{_X})\s+(?P<y>{_X})\s+(?P<z>{_X})",
        ),
    ),
    Layout(
        "PBO .csv",
        r"(?i)(?=.*\bdate\b).*\bnorth",
        "",
        mark=r"Station Position Time Series",
        fields=(
            _PBO_STATION,
            rf"(?P<latitude>{_X}) North Latitude[,;\s]+(?P<longitude>{_X}) East L",
        ),
    ),
    Layout("NGL .tenv3", rf"{_NGL}(?: {_X}){{20}}", f"{_TENV3} latitude longitude _"),
    Layout("NGL .tenv3", rf"{_NGL}(?: {_X}){{17}} ?$", _TENV3),
    Layout(
        "NGL .tenv", rf"{_NGL}(?: {_X}){{13}} ?$", f"station _ _ mjd _ _ {_ENU} _ {_SIGMAS} _ _ _"
    ),
    Layout(
        "NGL .txyz2", rf"{_NGL}(?: {_X}){{10}} ?$", f"station _ decimal_year x_m y_m z_m{' _' * 7}"
    ),
    Layout(
        "NGL .kenv",
        rf"\S+ \d{{7,10}} \d{{5}} \d{{4}}(?: {_X}){{13}} ?$",
        f"station _ mjd _ _ _ _ second_of_day {_ENU} _ _ _ {_SIGMAS}",
    ),
    Layout(
        "GEONET .pos",
        r"\d{4} \d\d? \d\d? \d\d?:\d\d:\d\d ",
        "year month day time x_m y_m z_m _ _ _",
        mark=r"\+SITE/INF",
        fields=(r"(?m)^\s*ID\s+(?P<station>\S+)",),
    ),
    Layout(
        "SPOTGINS .enu",
        r"\d{5}[.,]\d+ ",
        f"mjd {_ENU} {_SIGMAS}",
        mark="SPOTGINS SOLUTION",
        fields=(
            r"STATION\s*:\s*(?P<station>\S+)",
            rf"X_pos\s*:\s*(?P<x>{_X})[\s#]+Y_pos\s*:\s*(?P<y>{_X})[\s#]+Z_pos\s*:\s*(?P<z>{_X})",
        ),
    ),
    Layout(
        "JPL .series",
        rf"{_YEAR}(?: {_X}){{10}} \d{{4}}(?: \d\d?){{5}} ?$",
        f"_ {_ENU} {_SIGMAS} _ _ _ _ year month day hour minute second",
    ),
    # Its days of the year count from 0 in some files, and from 1 in others.
    *(
        Layout(
            "SOPAC .neu",
            rf"{_YEAR} \d{{4}} \d{{1,3}}(?: {_X}){{6}}",
            f"decimal_year _ _ {_NEU_OPEN}",
            fields=_DEGREES,
            **when,  # type: ignore[arg-type]
        )
        for when in ({"mark": "Dec Yr"}, {"suffix": ".neu", "by_default": True})
    ),
    *(
        Layout(
            f"CATS or Hector {suffix}",
            rf"{start}(?: {_X}){{6}}",
            f"{time} {columns}",
            suffix=suffix,
            fields=_DEGREES,
            by_default=True,
        )
        for suffix, columns in ((".neu", _NEU_OPEN), (".enu", _ENU_OPEN))
        for start, time in ((_YEAR, "decimal_year"), (r"[45-7]\d{4}(?:[.,]\d*)?", "mjd"))
    ),
)
STATIONS = (
    Layout(
        "NGL station list",
        rf"\S+(?: {_X}){{2}} ",
        "station latitude longitude",
        mark=r"Sta\W+Lat\(deg\)\W+Long\(deg\)",
    ),
)

_HEAD = 300
"""The first row of data is among so many lines."""
_REMARK = re.compile(r"[#*%]|[-+]DATA|site\b", re.I)


def find_layout(
    text: str, path: str, layouts: tuple[Layout, ...], date_order: str | None = None
) -> tuple[Layout, TextTable, dict[str, str]] | None:
    """The layout that the text is in, its rows as a table, and the fields above them."""
    lines = re.split(r"\r\n?|\n", text)
    head = [" ".join(_cells(line, _delimiter(line))).strip() + " " for line in lines[:_HEAD]]
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    for layout in layouts:
        first = next((n for n, line in enumerate(head) if re.match(layout.row, line)), None)
        above = "\n".join(lines[:first]).replace('"', "")
        if first is not None and layout.suffix in ("", *suffixes) and re.search(layout.mark, above):
            break
    else:
        return None
    found = (re.search(pattern, above) for pattern in layout.fields)
    fields = {key: text for at in found if at for key, text in at.groupdict().items()}
    if not (names := layout.columns.split()):
        body = "\n" * first + "\n".join(lines[first:])
        return layout, parse_table(body, path, date_order=date_order), fields
    mark = _delimiter(lines[first])
    # A spoilt first row must be refused as any other is, and not pass for a part of the heading.
    while first and _is_like(head[first - 1], head[first]):
        first -= 1
    heading = {line.strip() for line in lines[:first]}
    rows, numbers = [], []
    for number, line in enumerate(lines[first:], first + 1):
        cells = _cells(line, mark)
        if not any(cells) or _REMARK.match(cells[0]) or line.strip() in heading:
            continue
        if len(cells) < len(names):
            raise InputError(
                f"{path}, row {number}: it has {len(cells)} cells, where a row of {layout.name} "
                f"has at least {len(names)}. Correct it, or start a comment with #."
            )
        rows.append(cells[: len(names)])
        numbers.append(number)
    table = TextTable(
        path,
        [name.strip("_") for name in names],
        None,
        np.array(rows, StringDType()),
        np.array(numbers),
        np.zeros(len(rows), int),
        " ",
        date_order,
    )
    return layout, table, fields


def _delimiter(line: str) -> str | None:
    """None for spaces, as published, or that with which a spreadsheet saved the file."""
    return ";" if ";" in line else "," if line.count(",") > 2 and "." in line else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = line.replace('"', "").replace("−", "-").split(delimiter)
    return cells if delimiter is None else [cell.strip() for cell in cells]


def _is_like(line: str, row: str) -> bool:
    """Whether most of a line's cells are as numeric as those of a row of data."""
    digits = sum(bool(re.fullmatch(_X, cell)) for cell in line.split())
    return not _REMARK.match(line) and 2 * digits > len(row.split()) and line[0] == row[0]
