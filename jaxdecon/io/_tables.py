"""Delimited text as people and spreadsheets save it. Every command reads its tables here."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import decode, read_bytes

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"missing", "\\n", "-", "--", "–", "—", "?", "."}
)
_NUMBER = re.compile(r"[-+−]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+−]?\d+)?|inf|infinity)", re.I)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[,. '\u00a0\u202f]\d{3})+(?:[.,]\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{4}/\d\d/\d\d")
_UNIT = re.compile(r"[(\[].*[)\]]|s|sec|ms|m|km|mm|deg|degrees|°|counts?|[nm]?m/s|pa|v|-|", re.I)
_COMMENT = ("#", "%", "//")
_SPELLING = str.maketrans({",": ".", "−": "-", "d": "e", "D": "e"})
_SAMPLE = 200
"""The layout is judged from this many lines at the end, where there is no title."""


@dataclass(frozen=True)
class TextTable:
    """Cells are text until a column is asked for, so a code such as 007 or NA stays as it is."""

    path: str
    names: list[str] | None
    """The header as written, or None where there is none."""
    rows: list[list[str]]
    lines: list[int]
    """Each row's number in the file, from 1, as an editor or a spreadsheet shows it."""
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its case, spaces and brackets."""
        keys = [_key(name) for name in self.names or []]
        for name in names:
            if keys.count(_key(name)) > 1:
                raise InputError(f"{self.path}: two columns are named {name!r}. Rename one.")
            if _key(name) in keys:
                return keys.index(_key(name))
        return None

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> NDArray:
        """A column of floats, with NaN for a missing value."""
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.text(column)):
            if cell.lower() in _MISSING:
                continue
            if not _NUMBER.fullmatch(cell):
                remedy = (
                    "Save the file without thousands separators."
                    if _GROUPED.fullmatch(cell)
                    else "Correct it, or leave the cell empty."
                )
                raise self.error(row, column, f"{cell!r} is not a number. {remedy}")
            if "," in cell and self._comma_doubt:
                raise self.error(row, column, f"the comma in {cell!r} {self._comma_doubt}")
            values[row] = float(cell.translate(_SPELLING))
            if np.isinf(values[row]):
                raise self.error(row, column, f"{cell!r} is infinite. Leave the cell empty.")
        cells = self.text(column)
        dotted = [row for row, cell in enumerate(cells) if "." in cell and np.isfinite(values[row])]
        if (
            self.delimiter == ";"
            and dotted
            and all(_GROUPED.fullmatch(cells[row]) for row in dotted)
            and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
        ):
            cause = f"the point in {cells[dotted[0]]!r} may mark decimals or thousands."
            raise self.error(dotted[0], column, f"{cause} Save it without thousands separators.")
        return values

    def holds_words(self, column: int) -> bool:
        """Whether a column is remarks: some text, and no cell that starts like a number."""
        cells = [cell for cell in self.text(column) if cell.lower() not in _MISSING]
        return bool(cells) and not any(re.match(r"\W*\d", cell) for cell in cells)

    def holds_dates(self, column: int) -> bool:
        return any(_DATE.match(cell) for cell in self.text(column)[:_SAMPLE])

    def dates(self, column: int) -> NDArray:
        """A column of datetime64[us] in UTC, with NaT for a missing value. The year comes first."""
        cells = self.text(column)
        written = [cell.replace(",", ".").removesuffix(" UTC") for cell in cells]
        parsed = pd.to_datetime(written, format="ISO8601", utc=True, errors="coerce")
        for row, (cell, failed) in enumerate(zip(cells, parsed.isna(), strict=True)):
            if (failed or not _DATE.match(cell)) and cell.lower() not in _MISSING:
                cause = f"{cell!r} is not a date. Write it as 2012-08-14 or 2012-08-14T03:07:52."
                raise self.error(row, column, cause)
        return parsed.tz_localize(None).to_numpy("datetime64[us]")

    def error(self, row: int, column: int, cause: str) -> InputError:
        name = repr(self.names[column]) if self.names and self.names[column] else column + 1
        return InputError(f"{self.path}, row {self.lines[row]}, column {name}: {cause}")

    @cached_property
    def _comma_doubt(self) -> str:
        """Why commas in this table's numbers cannot be taken for decimal marks, if they cannot."""
        numbers = [cell for row in self.rows for cell in row if _NUMBER.fullmatch(cell)]
        if any("." in cell for cell in numbers):
            return "is at odds with the decimal points elsewhere. Use one decimal mark throughout."
        if self.delimiter != ";" and all(_GROUPED.fullmatch(c) for c in numbers if "," in c):
            return "may mark decimals or thousands. Use decimal points, and no separators."
        return ""


def read_table(path: str | Path, *, keep_empty: bool = False) -> TextTable:
    """Read a table, finding its encoding, delimiter and header.

    Blank lines are skipped. So are rows of empty cells (",,"), unless `keep_empty`: where a row's
    position is its time, one between others is a missing sample.
    """
    text = decode(read_bytes(path))
    if text is None:
        raise InputError(f"{path}: this is not a text file. Save the table as CSV.")
    return parse_table(text, str(path), keep_empty=keep_empty)


def parse_table(text: str, path: str, *, keep_empty: bool = False) -> TextTable:
    """`read_table` for text that is already decoded. `path` is for messages."""
    lines = _lines(text, path)
    content = {n: line for n, line in lines.items() if not _is_comment(line)}
    delimiter = _delimiter([line for line in content.values() if line.strip(',;|\t" ')], path)
    split = {n: _split(line, delimiter, f"{path}, row {n}") for n, line in content.items()}
    filled = [n for n, row in split.items() if any(row)]
    if not filled:
        raise InputError(f"{path}: there are no rows of data. Check that it is the right file.")
    tail = [split[n] for n in filled[-_SAMPLE:]]
    width = Counter(len(row) for row in reversed(tail)).most_common(1)[0][0]
    header, first = _header({n: split[n] for n in filled}, width, path)
    names = None if header is None else split[header]
    if names is None and (above := [n for n in lines if n < first and n not in content]):
        # numpy.savetxt writes its header as a comment.
        words = _split(lines[above[-1]].lstrip("#%/ "), delimiter, path)
        if len(words) == width and not any(map(_is_value, words)):
            names = words
    numbers = [n for n in (split if keep_empty else filled) if first <= n <= filled[-1]]
    rows = [split[n] if any(split[n]) else [""] * width for n in numbers]
    for number, row in zip(numbers, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{path}, row {number}: it has {len(row)} cells where the other rows have {width}. "
                "Give every row a cell for each column, or start a comment with #."
            )
    if names is not None:
        names = (names + [""] * width)[:width]
    # A delimiter at the end of each line makes a column with neither name nor values.
    while width > 1 and not (names and names[width - 1]) and not any(r[width - 1] for r in rows):
        width -= 1
    return TextTable(path, names and names[:width], [r[:width] for r in rows], numbers, delimiter)


def _lines(text: str, path: str) -> dict[int, str]:
    """The lines that are not blank, by number. A break inside a quoted cell becomes a space."""
    lines: dict[int, str] = {}
    unclosed = 0
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if unclosed:
            lines[unclosed] += " " + line
            unclosed = 0 if line.count('"') % 2 else unclosed
        elif line.strip():
            lines[number] = line
            opens = line.count('"') % 2 and re.search(r'(^|[,;\t|])"([^"]|"")*$', line)
            unclosed = number if opens and not _is_comment(line) else 0
    if unclosed:
        raise InputError(f"{path}, row {unclosed}: a quotation mark is never closed. Remove it.")
    return lines


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _is_comment(line: str) -> bool:
    line = line.lstrip(' \t"').lower()
    return line.startswith((*_COMMENT, "sep=")) and not re.match(r"#(n/?a\b|\w+[!?]|div/0)", line)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell) or _DATE.match(cell))


def _split(line: str, delimiter: str, place: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{place}: this is not a row of a table ({error}).") from None
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str], path: str) -> str:
    """The first of tab, semicolon, bar, comma and space that most lines have."""
    tail = [re.sub(r'"[^"]*"', "x", line) for line in lines[-_SAMPLE:]]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in tail) > len(tail)

    for delimiter in "\t;|":
        if most(re.escape(delimiter)):
            return delimiter
    if most(r"\d,\d+ +[-+]?\d+,\d") or not most(","):
        # A date and its time of day are one value.
        return " " if most(r"\S +\S") and not most(r"^\S+ \d\d:\d\d\S*$") else ";"
    body = [line.strip() for line in tail if re.match(r"\s*[-+]?\d", line)]
    if body and all(map(_NUMBER.fullmatch, body)):
        # Lines such as 1,5: two columns, or one with decimal commas?
        header = [line for line in lines[:_SAMPLE] if not re.match(r"\s*[-+]?\d", line)]
        if header:
            return "," if "," in header[-1] else ";"
        if any(re.search(r",0\d|^-0,", line) for line in body):
            return ";"
        raise InputError(
            f"{path}: a line such as {body[0]!r} may be two columns or one number with a decimal "
            "comma. Add a header that names the columns."
        )
    return ","


def _header(rows: dict[int, list[str]], width: int, path: str) -> tuple[int | None, int]:
    """The line numbers of the header, if there is one, and of the first row of data."""
    numbers = list(rows)
    tail = [rows[n] for n in numbers[-_SAMPLE:] if len(rows[n]) == width]
    valued = [c for c in range(width) if any(_is_value(row[c]) for row in tail[len(tail) // 2 :])]
    if not valued and len(numbers) > 1:
        return numbers[0], numbers[1]
    start = next((i for i, n in enumerate(numbers) if _is_data(rows[n], width, valued)), None)
    if start is None:
        raise InputError(f"{path}: there are no rows of numbers. Check that it is the right file.")
    # A line with one cell, in a table of several, is a title.
    above = [n for n in numbers[:start] if sum(map(bool, rows[n])) > 1 or width == 1]
    if width == 2 and start and not rows[numbers[start - 1]][0]:
        above.append(numbers[start - 1])
    if len(above) > 1 and all(map(_UNIT.fullmatch, rows[above[-1]])):
        above.pop()
    if not above:
        if start + 1 < len(numbers) and _numbers_columns(rows[numbers[start]], valued):
            return numbers[start], numbers[start + 1]
        return None, numbers[start]

    line, header = above[-1], rows[above[-1]]
    previous = rows.get(line - 1, [])
    if len(previous) == width > 2 and all(previous):
        raise InputError(
            f"{path}, row {line}: this is neither numbers nor the header, which seems to be row "
            f"{line - 1}. Correct it, or start a line that is no part of the table with #."
        )
    if any(header[width:]) or any(any(row[len(header) :]) for row in tail):
        raise InputError(
            f"{path}, row {line}: the header names {len(header)} columns, but the rows have "
            f"{width}. Give each column one name, or start a title with #."
        )
    return line, numbers[start]


def _is_data(row: list[str], width: int, valued: list[int]) -> bool:
    """Whether a row is data, sound or not. `valued` are the columns of numbers or dates."""
    if all(_is_value(cell) or cell.lower() in _MISSING for cell in row):
        return True
    if len(row) < width or not valued:
        return False
    if width == 1:
        return bool(re.match(r"[-+]?[.,]?\d+[.,]", row[0]))
    cells = [row[column] for column in valued]
    named = all(cell for column, cell in enumerate(row[:width]) if column not in valued)
    if named and len(valued) < width and all(cell.lower() in _MISSING for cell in cells):
        return any(cells)
    return sum(map(_is_value, cells)) >= (1 if named else len(cells) / 2)


def _numbers_columns(row: list[str], valued: list[int]) -> bool:
    """Whether a first row is a header of numbers: "time,101,102", or "0,1,2" as pandas writes."""
    if not all(cell.isdigit() for cell in row[1:]) or len(set(row)) < max(len(row), 3):
        return False
    if 0 in valued and not _is_value(row[0]) and (not row[0] or row[0].lower() not in _MISSING):
        return True
    return row == [str(column) for column in range(len(row))]
