"""Dates and times as people write them, read to the nanosecond.

Cells that differ only in their digits share a shape. Each shape is matched once, and the digits of
all its cells are then read together, so a long column costs little more than a short one.
"""

import calendar
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError

ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
"""The values of `date_order`, and what each puts first."""

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12}
_ZONE_HOURS |= {"nzdt": 13, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_FIRST_SHORT_YEAR = 69
"""Years of two digits run from 1969 to 2068, as in POSIX."""

_NAME = f"(?P<name>{'|'.join([*_MONTHS, 'sept', *(name[:3] for name in _MONTHS)])})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|(?<=[-/ ])\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAYS = (
    r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
    rf"{_DAY}\.?[-/ ]?{_NAME}\.?,?[-/ ]?{_YEAR}",
    rf"{_NAME}\.?[-/ ]+{_DAY}(?:, *|[-/ ]){_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>\d{4})-(?P<ordinal>\d{3})",
)
_COMPACT = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_SECONDS = r"(?P<seconds>\d\d)(?:[.,](?P<fraction>\d+))?"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_ZONE = (
    r"(?: ?(?P<zone>z|[a-z]{2,4}))?"
    r"(?: ?(?P<sign>[-+−])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
_CLOCK = rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::{_SECONDS})?{_HALF}"
_ANY_CLOCK = rf"(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?{_SECONDS})?)?{_HALF}"
_FORMS = [
    re.compile(form, re.I | re.A)
    for form in (
        *(rf"{_WEEKDAY}{day}(?:(?:[t_]|,? +| at ){_ANY_CLOCK}{_ZONE}|z| utc)?" for day in _DAYS),
        rf"{_COMPACT}(?:[t_ ]?{_ANY_CLOCK}{_ZONE})?",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
    )
]
_CLOCK_FORM = re.compile(rf"(?P<hour>\d\d?):(?P<minute>\d\d):{_SECONDS}{_HALF}{_ZONE}", re.I | re.A)
_ZEROS = str.maketrans("123456789\u00a0\u202f", "000000000  ")

IN_TEXT = re.compile(
    re.sub(
        r"\(\?P<\w+>",
        "(?:",
        rf"(?<![\w.-]){_WEEKDAY}(?:{_NAME} +{_DAY} {_CLOCK}(?: [a-z]{{3,4}})? \d{{4}}|"
        rf"(?:{'|'.join(_DAYS)})(?:(?:t|,? +)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?{_HALF}"
        r"(?: ?(?:z|utc|gmt))?(?:[-+]\d\d(?::?\d\d)?| [-+]\d\d:\d\d| (?:\+[01]|-0)\d[03]0)?)?)"
        r"(?![\w.])",
    ),
    re.I,
)
"""A date with its time of day inside a line, where its spaces and commas divide no cells."""


class Moments(NamedTuple):
    """Times in UTC. They are in two parts because datetime64[ns] ends in the year 2262."""

    seconds: NDArray
    """datetime64[s], with NaT for a missing value."""
    nanoseconds: NDArray


def check_order(order: str | None) -> None:
    if order is not None and order not in ORDERS:
        raise InputError(f"the date order must be 'dmy', 'mdy' or 'ymd', not {order!r}.")


def is_date(cell: str) -> bool:
    """Whether a cell has the form of a date. Bare digits, as in 20120814, are a number."""
    return not re.fullmatch(r"\d+([.,]\d*)?", cell) and _match(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day, with seconds and without a date."""
    return bool(_CLOCK_FORM.fullmatch(cell.translate(_ZEROS)))


def is_packed_date(cell: str) -> bool:
    """Whether bare digits spell a date of our times, as 20120814 and 20120814030752 do."""
    found = re.fullmatch(
        r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:(?:[01]\d|2[0-3])(?:[0-5]\d){2}(?:[.,]\d+)?)?",
        cell,
    )
    return bool(
        found and 1 <= int(found[3]) <= calendar.monthrange(int(found[1]), int(found[2]))[1]
    )


def parse_dates(
    cells: list[str],
    order: str | None,
    refuse: Callable[[int, str], Exception],
    relative: bool = False,
) -> Moments:
    """Read a column. An empty cell is missing, and `refuse` makes the error for a row and cause.

    Without `order`, the column must itself show whether 01/02/2020 has its day or month first.
    If the times are `relative`, it is enough that every order puts them equally far apart.
    """
    fields = np.zeros((len(cells), 3), np.int32)
    seconds, nanoseconds = np.zeros((2, len(cells)), np.int64)
    present, unordered, short, ordinal = np.zeros((4, len(cells)), bool)
    undated = is_clock(next(filter(None, cells), ""))
    for shape, rows in _shapes(cells):
        if not shape:
            continue
        found = _CLOCK_FORM.fullmatch(shape) if undated else _match(shape)
        if found is None:
            raise refuse(int(rows[0]), _not_a_date(cells[rows[0]]))
        parts = _Parts(found, [cells[row] for row in rows.tolist()])
        zone = parts.word("zone")
        if zone and zone not in _ZONE_HOURS:
            cause = f"the time zone {zone.upper()} is unknown, or means several things."
            raise refuse(int(rows[0]), f"{cause} Write its offset, as in +02:00.")
        seconds[rows], sound = parts.time_of_day()
        for row in rows[~sound].tolist():
            raise refuse(row, f"{cells[row]!r} has no such time of day. Correct it.")
        nanoseconds[rows], fields[rows] = parts.nanoseconds(), parts.day()
        present[rows], unordered[rows] = True, bool(parts.word("first"))
        short[rows], ordinal[rows] = len(parts.word("year")) == 2, bool(parts.word("ordinal"))

    readings, failures = {}, {}
    could_be_year_first = short[unordered].all() and all(
        len(cells[row].split()[0]) >= 8 for row in np.flatnonzero(unordered).tolist()
    )
    orders = [order] if order else ["dmy", "mdy", *["ymd"] * bool(could_be_year_first)]
    for each in orders if unordered.any() else orders[:1]:
        days, exists = _days(fields, each, unordered, short, ordinal)
        exists &= short | ~unordered | (each != "ymd")
        if (wrong := np.flatnonzero(present & ~exists)).size:
            failures[each] = int(wrong[0])
        else:
            readings[each] = days
    if not readings:
        row = max(failures.values())
        if not unordered[row] or (order is None and min(failures.values()) == row):
            raise refuse(row, f"{cells[row]!r} is not a date: there is no such day. Correct it.")
        if order:
            cause = f"{cells[row]!r} is not a date with the {ORDERS[order]} first."
            raise refuse(row, f"{cause} Correct it, or check --date-order.")
        other = cells[min(failures.values())]
        raise refuse(row, f"{cells[row]!r} and {other!r} fit no one order of day and month.")
    days, *others = readings.values()
    if relative:
        others = [each for each in others if np.ptp((each - days)[present])]
    for row in np.flatnonzero(present & np.any([days != each for each in others], axis=0)).tolist():
        firsts = " or the ".join(ORDERS[each] for each in readings)
        raise refuse(
            row,
            f"{cells[row]!r} may have the {firsts} first, and no other date settles it. Say which "
            f"with --date-order {'|'.join(readings)} (date_order= in Python).",
        )
    moments = days.astype("datetime64[s]") + seconds.astype("timedelta64[s]")
    return Moments(np.where(present, moments, np.datetime64("NaT", "s")), nanoseconds)


def _match(cell: str) -> re.Match[str] | None:
    shape = cell.translate(_ZEROS)
    return next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None)


def _shapes(cells: list[str]) -> list[tuple[str, NDArray]]:
    """Each shape with its rows, in the order of their first rows."""
    known: dict[str, int] = {}
    codes = np.array([known.setdefault(cell.translate(_ZEROS), len(known)) for cell in cells])
    rows = pd.Series(codes).groupby(codes).indices
    return [(shape, np.asarray(rows[code])) for shape, code in known.items()]


def _not_a_date(cell: str) -> str:
    if re.fullmatch(r"\d{4,5}([.,]\d+)?", cell):
        return (
            f"{cell!r} is not a date but a number: a spreadsheet's serial day, a Julian day or a "
            "year. Format the column as dates, such as 2012-08-14, and save it again."
        )
    return f"{cell!r} is not a date. Write it as 2012-08-14 or 2012-08-14T03:07:52."


class _Parts:
    """The fields of cells that have one shape."""

    def __init__(self, found: re.Match[str], cells: list[str]) -> None:
        self._found = found
        octets = "".join(cells).encode("ascii", "replace")
        self._octets = np.frombuffer(octets, np.uint8).reshape(len(cells), -1)

    def word(self, name: str) -> str:
        return (self._found.groupdict().get(name) or "").lower()

    def number(self, name: str, default: int = 0) -> NDArray:
        """A field's value, from its first nine digits."""
        if not self.word(name):
            return np.full(len(self._octets), default, np.int64)
        value = np.zeros(len(self._octets), np.int64)
        for place in range(*self._found.span(name))[:9]:
            value = 10 * value + (self._octets[:, place] - ord("0"))
        return value

    def day(self) -> NDArray:
        """Year, month and day; or where their order is open, the three numbers as written."""
        if self.word("first"):
            return np.column_stack([self.number(name) for name in ("first", "second", "year")])
        named = [name[:3] for name in _MONTHS].index(self.word("name")[:3] or "jan") + 1
        day = self.number("ordinal" if self.word("ordinal") else "day", 1)
        return np.column_stack([self.number("year", 1970), self.number("month", named), day])

    def time_of_day(self) -> tuple[NDArray, NDArray]:
        """Seconds from the day's midnight in UTC, and whether there is such a time."""
        hour, minute, second = map(self.number, ("hour", "minute", "seconds"))
        sound = (minute < 60) & (second < 60) & (3600 * hour + 60 * minute + second <= 86400)
        if half := self.word("half"):
            sound &= hour <= 12
            hour = hour % 12 + 12 * (half == "p")
        offset = 60 * self.number("zone_hour") + self.number("zone_minute")
        sound &= offset < 24 * 60
        offset *= 1 if self.word("sign") == "+" else -1
        offset += 60 * _ZONE_HOURS[self.word("zone") or "z"]
        return 3600 * hour + 60 * (minute - offset) + second, sound

    def nanoseconds(self) -> NDArray:
        return self.number("fraction") * 10 ** max(9 - len(self.word("fraction")), 0)


def _days(
    fields: NDArray, order: str, unordered: NDArray, short: NDArray, ordinal: NDArray
) -> tuple[NDArray, NDArray]:
    """The days that `fields` mean in this order, and whether each exists."""
    ordered = fields[:, [order.index(letter) for letter in "ymd"]]
    year, month, day = np.where(unordered[:, None], ordered, fields).T
    year = np.where(short, year + np.where(year < _FIRST_SHORT_YEAR, 2000, 1900), year)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    end = months + np.where(ordinal, 12, 1).astype("timedelta64[M]")
    return days, (month >= 1) & (month <= 12) & (day >= 1) & (days < end.astype("datetime64[D]"))
