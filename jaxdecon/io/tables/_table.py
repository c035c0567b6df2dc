"""Tables as people and spreadsheets save them. Every command reads its tables here."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import decode, read_bytes
from jaxdecon.io._kinds import seems, unreadable
from jaxdecon.io.tables._cells import (
    COMPLEX,
    GROUPED,
    MISSING,
    NUMBER,
    SPELLINGS,
    Strings,
    is_missing,
)
from jaxdecon.io.tables._dates import (
    Moments,
    check_order,
    is_clock,
    is_date,
    is_packed_date,
    parse_dates,
)
from jaxdecon.io.tables._layout import SAMPLE, find_layout
from jaxdecon.io.tables._spreadsheets import sheet_text

_SAVE = "Save the table as CSV or .xlsx."
_STROKES = ["-", "--", "---", "–", "—", "."]
"""Missing values that may as well be what is left of a number."""
_MIDNIGHT = "T00:00:00"
"""What a spreadsheet adds to a date that has no time."""


@dataclass(frozen=True, eq=False)
class TextTable:
    """Cells are text until a column is asked for, so a code such as 007 or NA stays as it is."""

    path: str
    names: list[str] | None
    """The header as written, or None where there is none."""
    units: list[str] | None
    """The row of units under the header, if there is one."""
    cells: Strings
    """(row, column), strings."""
    lines: NDArray
    """Each row's number in the file, from 1, as an editor or a spreadsheet shows it."""
    blanks: NDArray
    """How many blank lines lie anywhere above each row."""
    delimiter: str
    date_order: str | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def filled(self) -> NDArray:
        """Whether each row has anything in it."""
        return np.asarray((self.cells != "").any(axis=1))

    def without_empty_rows(self) -> "TextTable":
        kept = self.filled
        return replace(
            self, cells=self.cells[kept], lines=self.lines[kept], blanks=self.blanks[kept]
        )

    def label(self, column: int) -> str:
        """A column's name, with its unit if that is in a row of its own."""
        name, unit = (row[column] if row else "" for row in (self.names, self.units))
        # Or east_m with the unit m would read as east_mm.
        repeated = re.findall(r"[^\W_]+", name.casefold())[1:][-1:] == [key(unit)]
        return name if repeated else f"{name} {unit}".strip()

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its case, spaces and brackets."""
        spellings = [{key(name), key(self.label(c))} for c, name in enumerate(self.names or [])]
        for name, wanted in zip(names, map(key, names), strict=True):
            found = [column for column, keys in enumerate(spellings) if wanted in keys]
            if len(found) > 1:
                raise InputError(f"{self.path}: two columns are named {name!r}. Rename one.")
            if found:
                return found[0]
        return None

    def text(self, column: int) -> list[str]:
        return self.cells[:, column].tolist()

    def numbers(self, column: int) -> NDArray:
        """A column of floats, with NaN for a missing value."""
        return self._numbers(column)[0]

    def samples(self, column: int) -> NDArray:
        """As `numbers`, or complex where the column has cells such as 1.5+2i."""
        if not any(map(COMPLEX.fullmatch, self._sample(column))):
            return self.numbers(column)
        cells = self._known(column, "nan")
        for row, cell in enumerate(cells):
            if not (COMPLEX.fullmatch(cell) or NUMBER.fullmatch(cell) or cell == "nan"):
                raise self.error(row, column, f"{cell!r} is not a complex number, as 1.5+2i is.")
        plain = str.maketrans(SPELLINGS | {"i": "j", "I": "j"})
        return np.array([complex(cell.translate(plain).replace("jnf", "nan")) for cell in cells])

    def digits(self, column: int) -> list[str]:
        """A column of numbers as Python spells them, unrounded, with "nan" for a missing value."""
        for row in np.flatnonzero(np.isin(self.cells[:, column], _STROKES))[:1].tolist():
            cause = f"{self.cells[row, column]!r} is read as a missing value. Write NaN to mean so."
            warnings.warn(str(self.error(row, column, cause)), stacklevel=2)
        return self._numbers(column)[1]

    def holds_words(self, column: int) -> bool:
        """Whether a column is remarks: some text, and no cell that starts like a number."""
        if any(re.match(r"\W*\d", cell) or is_date(cell) for cell in self._sample(column)):
            return False
        cells = [cell for cell in set(self.text(column)) if not is_missing(cell)]
        return bool(cells) and not any(re.match(r"\W*\d", cell) for cell in cells)

    def holds_clock(self, column: int) -> bool:
        """Whether a column is times of day, without dates."""
        return any(map(is_clock, self._sample(column)))

    def holds_dates(self, column: int) -> bool:
        """Whether a column is dates or times of day. 20120814 is a date only under that name."""
        sample = self._sample(column)
        if any(map(is_date, sample)) or self.holds_clock(column):
            return True
        name = key(self.label(column))
        if not sample or name.endswith(("ms", "us", "μs", "ns", "ps")):
            return False
        named = "date" in name or name == "day"
        return all(is_packed_date(cell) and (named or len(cell) > 8) for cell in sample)

    def dates(self, column: int) -> NDArray:
        """A column of datetime64[us] in UTC, with NaT for a missing value."""
        seconds, nanoseconds = self.moments(column)
        return seconds + (nanoseconds // 1000).astype("timedelta64[us]")

    def moments(self, column: int, *, relative: bool = False) -> Moments:
        """A column of dates, to the nanosecond.

        Times of day take their day from the table's column of dates, or else are on 1970-01-01.
        If only differences matter (`relative`), the times of one day need no date order.
        """
        cells = self._known(column, "")
        if (beside := self.day_column(column)) is not None:
            days = (day.removesuffix(_MIDNIGHT) for day in self._known(beside, ""))
            cells = [
                day and cell and f"{day} {cell}" for day, cell in zip(days, cells, strict=True)
            ]
        return parse_dates(
            cells, self.date_order, lambda row, why: self.error(row, column, why), relative
        )

    def day_column(self, column: int) -> int | None:
        """The column with the dates of these times of day, if there is one."""
        if not self.holds_clock(column):
            return None
        days = [
            c
            for c in range(self.width)
            if self.holds_dates(c) and ":" not in "".join(self._sample(c)).replace(_MIDNIGHT, "")
        ]
        return min(days, key=lambda day: abs(day - column), default=None)

    def error(self, row: int, column: int, cause: str) -> InputError:
        name = repr(self.names[column]) if self.names and self.names[column] else column + 1
        return InputError(f"{self.path}, row {self.lines[row]}, column {name}: {cause}")

    def _sample(self, column: int) -> list[str]:
        """The first cells of a column that are not missing."""
        cells = self.cells[:SAMPLE, column].tolist()
        if all(map(is_missing, cells)):
            cells = list(filter(None, self._known(column, "")))[:SAMPLE]
        return [cell for cell in cells if not is_missing(cell)]

    def _known(self, column: int, absent: str) -> list[str]:
        """A column's cells, with `absent` for each missing value."""
        return [absent if cell.lower() in MISSING else cell for cell in self.text(column)]

    def _numbers(self, column: int) -> tuple[NDArray, list[str]]:
        written = cells = self._known(column, "nan")
        try:
            values = _floats(cells)
        except ValueError:
            cells = self._respelt(column, written)
            values = _floats(cells)
        for row in np.flatnonzero(np.isinf(values)).tolist():
            raise self.error(row, column, f"{written[row]!r} is infinite. Leave the cell empty.")
        if self.delimiter == ";":
            dotted = [
                row
                for row, cell in enumerate(written)
                if "." in cell and "," not in cell and "." in cells[row]
            ]
            if (
                dotted
                and all(GROUPED.fullmatch(cells[row]) for row in dotted)
                and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
            ):
                cause = f"the point in {cells[dotted[0]]!r} may mark decimals or thousands."
                remedy = "Save it without thousands separators."
                raise self.error(dotted[0], column, f"{cause} {remedy}")
        return values, cells

    def _respelt(self, column: int, cells: list[str]) -> list[str]:
        """Numbers with decimal commas, marks between thousands and the like, in plain form."""
        marks = set()
        for cell in filterfalse(NUMBER.fullmatch, cells):
            if grouped := GROUPED.fullmatch(cell):
                marks.add(grouped["mark"])
            elif cell != "nan":
                cause = f"{cell!r} is not a number. Correct it, or leave the cell empty."
                raise self.error(cells.index(cell), column, cause)
        text = "\n".join(cells)
        # A cell such as 1,234.5 shows what the mark means throughout its column.
        for mark in sorted(marks):
            for row, cell in enumerate(cells):
                if mark in cell and not ((at := GROUPED.fullmatch(cell)) and at["mark"] == mark):
                    cause = f"{mark!r} in {cell!r} marks thousands elsewhere in the column."
                    raise self.error(row, column, f"{cause} Save it without thousands separators.")
            text = text.replace(mark, "")
        if "," in text and "." not in marks and self._comma_doubt:
            row = text.count("\n", 0, text.index(","))
            raise self.error(row, column, f"the comma in {cells[row]!r} {self._comma_doubt}")
        for old, new in SPELLINGS.items():
            text = text.replace(old, new)
        return text.split("\n")

    @cached_property
    def _comma_doubt(self) -> str:
        """Why commas in this table's numbers cannot be taken for decimal marks, if they cannot."""

        def having(mark: str) -> Iterator[str]:
            cells = (cell for c in range(self.width) for cell in self.text(c) if mark in cell)
            return filter(NUMBER.fullmatch, cells)

        if any(having(".")):
            return "is at odds with the decimal points elsewhere. Use one decimal mark throughout."
        if self.delimiter != ";" and all(map(GROUPED.fullmatch, having(","))):
            return "may mark decimals or thousands. Use decimal points, and no separators."
        return ""


def read_table(
    path: str | Path,
    *,
    keep_empty: bool = False,
    date_order: str | None = None,
    sheet: str | None = None,
    role: str | None = None,
) -> TextTable:
    """Read text or a workbook, finding its encoding, delimiter and header.

    Blank lines are skipped. So are rows of empty cells (",,"), unless `keep_empty`: where a row's
    position is its time, one between others is a missing sample. `role` is the name of the sheet
    to take from a workbook when `sheet` names none.
    """
    content = read_bytes(path)
    text = table_text(path, content, sheet=sheet, role=role)
    if text is None:
        raise unreadable(path, content, _SAVE)
    return parse_table(text, str(path), keep_empty=keep_empty, date_order=date_order)


def table_text(
    path: str | Path,
    content: bytes,
    *,
    sheet: str | None = None,
    role: str | None = None,
    remedy: str | None = _SAVE,
) -> str | None:
    """The text of a text file or of a workbook's sheet, or None for a binary file.

    Text that is plainly no table, such as JSON, is refused with `remedy`, unless that is None.
    """
    text = sheet_text(str(path), content, sheet, role)
    text = decode(content, path) if text is None else text
    if text and remedy and seems(head := text[:999].encode(), text=True):
        raise unreadable(path, head, remedy)
    if text is None or text.isascii():
        return text
    wide = "[０-９．＋－]+"  # Digits as an East Asian keyboard types them.
    text = re.sub(wide, lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return unicodedata.normalize("NFC", text)


def parse_table(
    text: str, path: str, *, keep_empty: bool = False, date_order: str | None = None
) -> TextTable:
    """`read_table` for text that is already decoded. `path` is for messages."""
    check_order(date_order)
    return TextTable(path, *find_layout(text, path, keep_empty=keep_empty), date_order)


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _floats(cells: list[str]) -> NDArray:
    if "_" in "".join(cells):
        raise ValueError("Python reads 1_0 as ten.")
    return np.fromiter(map(float, cells), float, len(cells))
