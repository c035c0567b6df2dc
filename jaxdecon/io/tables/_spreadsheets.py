"""A sheet of an Excel workbook as tab-separated text, with its rows numbered as they were."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from jaxdecon._errors import InputError

_OLD_OFFICE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_OTHER_KINDS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "Index/Document.iwa": "a Numbers file",
}
_ROWS_SEEN = 500
"""A sheet with no digit in this many rows is taken for notes."""


def sheet_text(path: str, content: bytes, sheet: str | None, role: str | None) -> str | None:
    """The text of a workbook's table, or None if this is no spreadsheet.

    Among several sheets it is the one named `sheet`, or failing that `role`, such as "stations".
    """
    if content.startswith(_OLD_OFFICE):
        raise InputError(
            f"{path}: this is an old Excel workbook (.xls), or one with a password. Save it as "
            ".xlsx without a password, or as CSV."
        )
    if not content.startswith(b"PK\x03\x04"):
        return None
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except Exception:  # A damaged directory fails in zipfile, struct or a codec.
        if b".npy" in content[:300]:
            return None
        raise _damaged(path, "it is not a whole zip archive") from None
    for member, kind in _OTHER_KINDS.items():
        if member in members:
            raise InputError(f"{path}: this is {kind}. Save it as .xlsx or CSV.")
    if "xl/workbook.xml" not in members:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which hold no values.
            return _read(path, content, sheet, role)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # openpyxl passes on the errors of zipfile, zlib and XML parsers.
        raise _damaged(path, error) from None


def _read(path: str, content: bytes, sheet: str | None, role: str | None) -> str:
    with closing(_open(content, values=True)) as book:
        chosen = _choose(path, book.worksheets, sheet, role)
        _check_formulas(path, content, chosen)
        rows = [_trimmed([_text(value) for value in row]) for row in _rows(chosen)]
    margin = min((next(i for i, cell in enumerate(r) if cell) for r in rows if r), default=0)
    width = max(map(len, rows), default=0) - margin
    if width == 1:
        # Text that was pasted into one column is divided as a text file would be.
        return "\n".join(row[-1] if row else "" for row in rows)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows((row[margin:] + [""] * width)[:width] for row in rows)
    return text.getvalue()


def _open(content: bytes, *, values: bool) -> Any:
    import openpyxl

    file = io.BytesIO(content)
    return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _rows(sheet: Any, *, values_only: bool = True) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state a size that is too small.
    return iter(sheet.iter_rows(min_row=1, min_col=1, values_only=values_only))


def _choose(path: str, sheets: list[Any], name: str | None, role: str | None) -> Any:
    titles = [sheet.title.strip().casefold() for sheet in sheets]
    if name is not None:
        if name.strip().casefold() in titles:
            return sheets[titles.index(name.strip().casefold())]
        listed = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(f"{path}: there is no sheet {name!r}. Its sheets are {listed}.")
    if role in titles:
        return sheets[titles.index(role)]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if _holds_numbers(sheet)] if len(visible) > 1 else visible
    if len(tables) > 1:
        remedy = (
            f"Name the right one {role!r}, or save it as a file of its own."
            if role in ("stations", "fault")
            else "Choose one with --sheet NAME (sheet= in Python)."
        )
        listed = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"{path}: there are tables on the sheets {listed}. {remedy}")
    return (tables or visible or sheets)[0]


def _holds_numbers(sheet: Any) -> bool:
    cells = (_text(value) for row in islice(_rows(sheet), _ROWS_SEEN) for value in row)
    return any(re.match(r"\W?\d", cell) for cell in cells)


def _check_formulas(path: str, content: bytes, sheet: Any) -> None:
    """Refuse formulas that were never calculated: programs save those as empty, or all as 0."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if not any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in parts):
        return
    with closing(_open(content, values=False)) as book:
        written = _rows(book[sheet.title], values_only=False)
        results = [
            (formula.coordinate, cell.value, cell.data_type)
            for formulas, cells in zip(written, _rows(sheet, values_only=False), strict=True)
            for formula, cell in zip(formulas, cells, strict=True)
            if formula.data_type == "f"
        ]
    stale = [place for place, value, kind in results if value is None and kind == "n"]
    recalculates = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if recalculates and all(value == 0 for _, value, _ in results):
        stale = [place for place, _, _ in results]
    if stale:
        raise InputError(
            f"{path}, cell {stale[0]}: its formula has no saved value. Open the workbook in a "
            "spreadsheet program, let it calculate, and save it again."
        )


def _text(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).splitlines()).strip()


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row


def _damaged(path: str, cause: object) -> InputError:
    return InputError(f"{path}: the workbook is damaged ({cause}). Copy or save it again.")
