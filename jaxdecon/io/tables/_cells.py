"""What one cell of a table may hold: a number, a date, a missing value or words."""

import re
from functools import lru_cache

import numpy as np

from jaxdecon.io.tables._dates import is_clock, is_date

Strings = np.ndarray
"""An array of NumPy's variable-width strings, which `NDArray` does not cover."""

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "+nan", "nat"}
    | {"null", "(null)", "none", "nil", "missing", "no data", "nodata", "n.d.", "n/d", "\\n"}
    | {"-", "--", "---", "–", "—", "?", ".", ".."}
)
NUMBER = re.compile(r"[-+−]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+−]?\d+)?|inf|infinity)", re.I)
_PART = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+−]?\d+)?"
COMPLEX = re.compile(rf"[-+−]?(?:{_PART}[-+−])?{_PART}[ij]", re.I)
GROUPED = re.compile(
    r"[-+−]?[1-9]\d{0,2}(?P<mark>[,. '’\u00a0\u202f])\d{3}(?:(?P=mark)\d{3})*"
    r"(?:(?!(?P=mark))[.,]\d+)?"
)
"""A number with a mark between its thousands."""
SPELLINGS = {",": ".", "−": "-", "d": "e", "D": "e"}
"""What Python writes in a number for each of these."""


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


@lru_cache(4096)
def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    forms = (NUMBER, GROUPED, COMPLEX)
    return any(form.fullmatch(cell) for form in forms) or is_date(cell) or is_clock(cell)


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def joined_complex(text: str) -> str:
    """Text with each complex number as one word, without MATLAB's spaces or NumPy's brackets."""
    spaced = r"(?<=[\d.])(?: *(?=\+-)\+(-)| *([-+−]) *)(?=[\d.,]+(?:e[-+]?\d+)?[ij]\b)"
    text = re.sub(spaced, r"\1\2", text, flags=re.I)
    return re.sub(r"\(([-+\d.e]+j)\)", r"\1", text)


def inert(cell: str) -> str:
    """Text for a CSV file. A leading apostrophe stops a spreadsheet running it as a formula."""
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) and is_word(cell)
    return f"'{cell}" if formula else cell
