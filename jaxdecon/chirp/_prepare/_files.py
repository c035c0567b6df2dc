"""From a file to the arguments of `fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon.io._input import Input, only
from jaxdecon.io.signals._samples import read_series


def load(
    files: Sequence[Path],
    *,
    column: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    data, rate = read_series(only(files), column, date_order=date_order, sheet=sheet)
    return Input(data, {"sampling_rate": rate} | options)
