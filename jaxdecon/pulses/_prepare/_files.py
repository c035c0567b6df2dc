"""From a file to the arguments of `fit`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon.io._input import Input, only
from jaxdecon.io.tables._table import read_table
from jaxdecon.pulses._prepare import _read


def load(
    files: Sequence[Path],
    *,
    column: str | None = None,
    features: str | Sequence[str] | None = None,
    intervals: bool = False,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    if isinstance(features, str):
        features = [name.strip() for name in features.split(",")]
    table = read_table(only(files), keep_empty=True, date_order=date_order, sheet=sheet)
    several = options.get("emitters") not in (None, 1)
    values, named, others = _read.pulses(
        table, column, features or (), intervals=intervals, ties=several
    )
    if others:
        warnings.warn(
            f"{table.path}: the column{'s' * (len(others) > 1)} {', '.join(map(repr, others[:8]))} "
            f"{'are' if len(others) > 1 else 'is'} not used. What describes a pulse can help to "
            "separate emitters: name it with --features, beside --emitters auto.",
            stacklevel=2,
        )
    options |= {"features": named} if named else {}
    return Input(None, options | {"intervals": values}) if intervals else Input(values, options)
