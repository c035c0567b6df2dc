"""The layout of delimited text: its comments, delimiter, header and rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.tables._cells import NUMBER, Strings, is_missing, is_value, is_word
from jaxdecon.io.tables._dates import IN_TEXT, is_date

SAMPLE = 200
"""The layout is judged from this many lines at the end, where there is no title."""

_CHUNK = 10_000
_BLANK, _COMMENT, _EMPTY, _FILLED = range(4)
_COMMENT_START = re.compile(
    r"""[ \t"]*(?:#(?!n/?a\b|nv\b|\w+[!?]|div/0)|%|//|```|sep=)|[-=_*+|: ]{4,}$""", re.I
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµun]?s|sec|seconds|min|h|[kcm]?m|deg|degrees|°|counts?|[nmµu]?m/s|pa|m?v|utc"
    r"|-|",
    re.I,
)
_TOTAL = re.compile(r"(?:grand )?totals?:?", re.I)
_STATISTIC = re.compile(r"(?:sum|mean|average):?", re.I)

_Row = Callable[[int], list[str]]
"""The cells of the line with this index."""


class Layout(NamedTuple):
    names: list[str] | None
    units: list[str] | None
    cells: Strings
    lines: NDArray
    blanks: NDArray
    delimiter: str


def find_layout(text: str, path: str, *, keep_empty: bool) -> Layout:
    """The fields of a `TextTable`, which says what each is."""
    lines = _lines(text, path)
    kinds = np.fromiter(map(_kind, lines), np.int8, len(lines))
    filled = np.flatnonzero(kinds == _FILLED)
    if not filled.size:
        raise InputError(f"{path}: there are no rows of data. Check that it is the right file.")
    head, tail = ([lines[n] for n in part] for part in (filled[:SAMPLE], filled[-SAMPLE:]))
    declared = re.fullmatch(r'"?sep=([,;|\t])"?[,;]*', lines[0], re.I)
    delimiter = declared[1] if declared else _delimiter(head, tail, path)
    if delimiter == " ":
        lines = _spaced(lines, head, tail)

    @cache
    def row(index: int) -> list[str]:
        return _split(lines[index], delimiter, f"{path}, row {index + 1}")

    width = Counter(len(row(n)) for n in filled[: -SAMPLE - 1 : -1].tolist()).most_common(1)[0][0]
    if len(filled) > 2 and _is_total(row(int(filled[-1])), row(int(filled[-2]))):
        filled = filled[:-1]
    header, units, first = _header(row, filled, width, path, spaced=delimiter == " ")
    names = None if header is None else row(header)
    if header is not None:
        # Files that were joined repeat their header.
        repeats = [n for n in range(first, len(lines)) if lines[n] == lines[header]]
        kinds[repeats if any(map(is_word, row(header))) else []] = _COMMENT
        # Dashes under the header may be units that are not known, or a missing sample.
        if set(row(first)) <= {"", "-"} and first < filled[-1]:
            kinds[first] = _EMPTY
        while width == 1 and lines[first - 1] == '""':  # As pandas writes a missing value.
            first -= 1
    elif (above := np.flatnonzero(kinds[:first] == _COMMENT)).size:
        # numpy.savetxt writes its header as a comment.
        words = _split(lines[above[-1]].lstrip("#%/ "), delimiter, path)
        if len(words) == width and not any(map(is_value, words)) and not _is_mark(lines[above[-1]]):
            names = words
    if delimiter == "\t" and width > 1:
        kinds[[n for n in np.flatnonzero(kinds == _BLANK).tolist() if "\t" in lines[n]]] = _EMPTY
    kept = np.flatnonzero(kinds[first : filled[-1] + 1] >= (_EMPTY if keep_empty else _FILLED))
    kept += first
    for index in kept[kinds[kept] == _EMPTY].tolist():
        lines[index] = delimiter.join(['""'] * width)
    cells = _cells(lines, kept, delimiter, width, path)

    def padded(words: list[str] | None) -> list[str]:
        return ((words or []) + [""] * width)[:width]

    # A delimiter at the end of each line, or a margin, makes a column without name or values.
    used = np.flatnonzero((cells != "").any(axis=0) | list(map(bool, padded(names))))
    if not used.size or not kept.size:
        raise InputError(f"{path}: there are no rows of data. Check that it is the right file.")
    part = slice(used[0] if names else 0, used[-1] + 1)
    return Layout(
        names and padded(names)[part],
        None if units is None else padded(row(units))[part],
        cells[:, part],
        kept + 1,
        np.cumsum(kinds == _BLANK)[kept],
        delimiter,
    )


def _lines(text: str, path: str) -> list[str]:
    """A break inside a quoted cell becomes a space, and the line after it a comment."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    unclosed = None
    for index, line in enumerate(lines if '"' in text else []):
        odd = line.count('"') % 2
        if unclosed is not None:
            lines[unclosed], lines[index] = f"{lines[unclosed]} {line}", "#"
            unclosed = None if odd else unclosed
        elif odd and re.search(r'(^|[,;\t|])"([^"]|"")*$', line) and _kind(line) != _COMMENT:
            unclosed = index
    if unclosed is not None:
        raise InputError(
            f"{path}, row {unclosed + 1}: a quotation mark is never closed. Remove it."
        )
    return lines


def _kind(line: str) -> int:
    if line[:1].isdigit():
        return _FILLED
    if not line.strip():
        return _BLANK
    if not line.strip(',;|\t" \u00a0'):
        return _EMPTY
    found = _COMMENT_START.match(line)
    # A rule is drawn with long strokes, and a row of missing values with short ones.
    if found and _is_mark(line) and not re.search(r"[-=_*]{4}|```|sep=", line, re.I):
        return _FILLED
    return _COMMENT if found else _FILLED


def _is_mark(line: str) -> bool:
    """Whether a line that is no row is a rule, a code fence or Excel's sep=, and not a remark."""
    return not line.lstrip(' \t"').startswith(("#", "%", "//"))


def _delimiter(head: list[str], tail: list[str], path: str) -> str:
    """The first of tab, semicolon, bar, comma and space that most lines have."""
    if re.fullmatch(r'"?(files?|path)"?', head[0].strip(), re.I):
        return "\t"  # A list of files, whose names may hold any of the others.
    masked = [IN_TEXT.sub("0", re.sub(r'"[^"]*"', "x", line)) for line in tail]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in masked) > len(masked)

    for delimiter in "\t;|":
        if most(re.escape(delimiter)):
            return delimiter
    if most(r"^\s*[-+]?\d+,\d+[-+]\d+,\d+[ij]$"):
        return ";"  # A complex number with decimal commas.
    # Where every comma lies between digits, and spaces divide the lines too, commas are decimal.
    divides = any(re.search(r"(?<!\d),\S|,(?![\d ])", line) for line in [*head, *masked])
    decimal = most(r"\S +\S") and not divides and not most(r", |,\d+[.,]|\.\d+,")
    if decimal or most(r"\d,\d+ +[-+−]?\d+,\d") or not most(","):
        return " " if most(r"\S +\S") and not most(r"^\S+ \d\d:\d\d\S*$") else ";"
    numeric = [line.strip() for line in masked if re.match(r"\s*[-+−]?\d", line)]
    if numeric and all(map(NUMBER.fullmatch, numeric)):
        # Lines such as 1,5: two columns, or one with decimal commas?
        above = takewhile(lambda line: not re.match(r"\s*[-+−]?\d", IN_TEXT.sub("0", line)), head)
        header = [re.sub(r'"[^"]*"', "x", line) for line in above if not is_missing(line.strip())]
        if header:
            return "," if "," in header[-1] else ";"
        if IN_TEXT.match(tail[-1].strip()):
            # A fraction of a second has one length throughout, and a count has no leading zero.
            tails = [line.rpartition(",")[2] for line in numeric]
            padded = len(set(map(len, tails))) == 1 and any(re.match(r"0\d", end) for end in tails)
            return ";" if padded else ","
        if any(re.search(r",0\d|^-0,", line) for line in numeric):
            return ";"
        raise InputError(
            f"{path}: a line such as {numeric[0]!r} may be two columns or one number with a "
            "decimal comma. Add a header that names the columns."
        )
    return ","


def _spaced(lines: list[str], head: list[str], tail: list[str]) -> list[str]:
    """Lines divided by spaces, with quotes about each date and each name with a unit."""
    whole_dates = any(" " in date for line in tail for date in IN_TEXT.findall(line)) and not any(
        re.search(r"\bdate\s+time", line, re.I) for line in [*lines[:SAMPLE], *head]
    )
    spaced = [line.replace("\t", " ").strip() for line in lines]
    if whole_dates:
        spaced = [line if '"' in line else IN_TEXT.sub(r'"\g<0>"', line) for line in spaced]
    spaced[:SAMPLE] = [
        line if '"' in line else re.sub(r"(?<!\S)[^\W\d]\S* [(\[]\S+[)\]]", r'"\g<0>"', line)
        for line in spaced[:SAMPLE]
    ]
    return spaced


def _split(line: str, delimiter: str, place: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{place}: this is not a row of a table ({error}).") from None
    return [cell.strip() for cell in cells]


def _cells(lines: list[str], kept: NDArray, delimiter: str, width: int, path: str) -> Strings:
    """The cells of the lines that are `kept`. Few are Python strings at any one time."""
    cells = np.empty((len(kept), width), StringDType())
    for start in range(0, len(kept), _CHUNK):
        indices = kept[start : start + _CHUNK].tolist()
        chunk = [lines[index] for index in indices]
        try:
            rows = list(csv.reader(chunk, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            rows = []
        if len(rows) != len(chunk) or set(map(len, rows)) != {width}:
            rows = [_row(lines[n], delimiter, width, f"{path}, row {n + 1}") for n in indices]
        cells[start : start + _CHUNK] = np.strings.strip(np.array(rows, StringDType()))
    return cells


def _row(line: str, delimiter: str, width: int, place: str) -> list[str]:
    row = _split(line, delimiter, place)
    if len(row) < width or any(row[width:]):
        raise InputError(
            f"{place}: it has {len(row)} cells where the other rows have {width}. "
            "Give every row a cell for each column, or start a comment with #."
        )
    return row[:width]


def _is_total(row: list[str], above: list[str]) -> bool:
    """Whether a last row sums up the others. Among names, SUM may be a station."""
    label, cell = next(((a, b) for a, b in zip(row, above, strict=False) if a), ("", ""))
    return bool(_TOTAL.fullmatch(label) or (_STATISTIC.fullmatch(label) and is_value(cell)))


def _header(
    row: _Row, filled: NDArray, width: int, path: str, *, spaced: bool
) -> tuple[int | None, int | None, int]:
    """The lines of the header and of its units, where there are any, and the first of data."""
    tail = [row(n) for n in filled[-SAMPLE:].tolist() if len(row(n)) == width]
    valued = [c for c in range(width) if any(is_value(r[c]) for r in tail[len(tail) // 2 :])]
    if not valued:
        # The record may end in a long gap.
        spread = [row(n) for n in filled[1 :: len(filled) // SAMPLE + 1].tolist()]
        valued = [
            c for c in range(width) if any(len(r) == width and is_value(r[c]) for r in spread)
        ]
    if not valued and len(filled) > 1:
        return int(filled[0]), None, int(filled[1])
    skipped = _details([row(n) for n in filled[:SAMPLE].tolist()], width, valued)
    dated = {c for c in valued if any(is_date(cells[c]) for cells in tail[len(tail) // 2 :])}

    def is_data(index: int) -> bool:
        # A date above a column of numbers belongs to a title.
        cells = enumerate(row(int(filled[index])))
        undated = ["date" if c not in dated and is_date(cell) else cell for c, cell in cells]
        return _is_data(undated, width, valued)

    start = next(filter(is_data, range(skipped, len(filled))), None)
    if start is None:
        raise InputError(f"{path}: there are no rows of numbers. Check that it is the right file.")
    first, before = int(filled[start]), filled[skipped:start].tolist()
    # A line with one cell, in a table of several, is a title.
    above = [n for n in before if sum(map(bool, row(n))) > 1 or width == 1]
    if before and before[-1] not in above and len(last := row(before[-1])) >= width:
        named_series = width == 2 and not last[0]
        lone_column = len(valued) == 1 and last[valued[0]] and sum(map(bool, row(first))) == 1
        if named_series or lone_column or (above and all(map(_UNIT.fullmatch, last))):
            above.append(before[-1])
    units = above.pop() if len(above) > 1 and all(map(_UNIT.fullmatch, row(above[-1]))) else None
    if not above:
        if start + 1 < len(filled) and _numbers_columns(row(first), valued):
            return first, None, int(filled[start + 1])
        return None, None, first

    line, header = above[-1], row(above[-1])
    previous = row(line - 1) if line - 1 in before else []
    # Between spaces, any title of the right length is a full row.
    full = len(previous) == width and all(previous)
    if full and ((width > 2 and not spaced) or _is_spoilt_row(header, previous)):
        raise InputError(
            f"{path}, row {line + 1}: this is neither numbers nor the header, which seems to be "
            f"row {line}. Correct it, or start a line that is no part of the table with #."
        )
    if any(header[width:]) or any(any(cells[len(header) :]) for cells in tail):
        raise InputError(
            f"{path}, row {line + 1}: the header names {len(header)} columns, but the rows have "
            f"{width}. Give each column one name, or start a title with #."
        )
    return line, units, first


def _details(head: list[list[str]], width: int, valued: list[int]) -> int:
    """How many rows above the header resemble data, as a title or "Rate,20" may."""
    if width == 1 or (width == 2 and 0 not in valued):
        return 0
    skipped = 0
    for index, cells in enumerate(head):
        words = [cell for cell in cells if cell]
        if len(cells) >= width and len(words) >= max(width - 1, 2) and all(map(is_word, words)):
            return skipped
        if _is_data(cells, width, valued):
            dated = len(words) == 1 and is_date(words[0])
            misfit = len(words) == 2 or len(words) > width or 0 in valued
            if not dated and not (misfit and is_word(cells[0])):
                break
            skipped = index + 1
    return 0


def _is_spoilt_row(row: list[str], previous: list[str]) -> bool:
    """Whether the second of two full rows of words is faulty data, so that neither is a title."""
    spoilt = r"#.*[!?]|(?:[<>~≈]|\S+ )\s*[-+−]?\d+(?:[.,]\d+)?|[-+−]?[\d.,]+ \S+|.*\d[.,]\d.*"
    return all(re.fullmatch(spoilt, cell) or is_date(cell) for cell in row) and not re.search(
        r"\s[^(\[]", "".join(previous)
    )


def _is_data(row: list[str], width: int, valued: list[int]) -> bool:
    """Whether a row is data, sound or not. `valued` are the columns of numbers or dates."""
    if not any(map(is_word, row)):
        return True
    if len(row) < width or not valued:
        return False
    if width == 1:
        return bool(re.match(r"[-+−(]?[.,]?\d+[.,]|\d{4}-\d\d-\d\d|#.*[!?]$", row[0]))
    cells = [row[column] for column in valued]
    named = all(cell for column, cell in enumerate(row[:width]) if column not in valued)
    if named and len(valued) < width and all(map(is_missing, cells)):
        return any(cells)
    return sum(map(is_value, cells)) >= (1 if named else len(cells) / 2)


def _numbers_columns(row: list[str], valued: list[int]) -> bool:
    """Whether a first row is a header of numbers: "time,101,102", or "0,1,2" as pandas writes."""
    if not all(cell.isdigit() for cell in row[1:]) or len(set(row)) < max(len(row), 3):
        return False
    if 0 in valued and (not row[0] or is_word(row[0])):
        return True
    return row == [str(column) for column in range(len(row))]
