"""From a file to the arguments of `fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon.io._input import Input, only
from jaxdecon.pulses._prepare._read import read


def load(
    files: Sequence[Path],
    *,
    column: str | None = None,
    intervals: bool = False,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    values = read(only(files), column, intervals=intervals, date_order=date_order, sheet=sheet)
    return Input(None, options | {"intervals": values}) if intervals else Input(values, options)
