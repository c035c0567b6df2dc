"""One evenly sampled series, real or complex, for `chirp`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import find
from jaxdecon.io.signals._open import open_samples
from jaxdecon.io.signals._seismic import as_channels
from jaxdecon.io.tables._table import TextTable, key
from jaxdecon.io.tables._time_axis import NO_SAMPLES, place_samples, sample_columns, series_axis

_PAIRS = (
    ("i", "q"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("re", "im"),
    ("inphase", "quadrature"),
)
_MOST_CHANNELS = 64


class Series(NamedTuple):
    values: NDArray
    """(time), float or complex, with NaN in gaps."""
    rate: float | None
    """In Hz, where the file gives it."""


def read_series(
    path: str | Path,
    column: str | None = None,
    *,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Series:
    """Read a file's only series, or the one that `column` names.

    `column` is a name, or a number from 1. Two of them, as in "1,2", are the parts of complex
    samples; so are columns named i and q, unasked.
    """
    found = open_samples(Path(path), column, date_order=date_order, sheet=sheet)
    if isinstance(found, TextTable):
        axis = series_axis(found)
        others = [c for c in range(found.width) if c not in axis.columns]
        header = found.names or [""] * found.width
        chosen = _choose(path, header, sample_columns(found, axis) or others, column)
        if set(chosen) & set(axis.columns[:1]) and axis.rate is not None:
            raise InputError(f"{path}: {NO_SAMPLES}")
        return Series(_join(path, list(place_samples(found, axis, chosen))), axis.rate)
    rows, names, rate, suffix, *_ = as_channels(Path(path), found)
    if (
        suffix in (".npy", ".npz")
        and not names
        and len(rows[0]) < min(len(rows), _MOST_CHANNELS + 1)
    ):
        rows = np.transpose(rows)
    chosen = _choose(path, names or [""] * len(rows), list(range(len(rows))), column)
    return Series(_join(path, [rows[index] for index in chosen]), rate)


def _choose(path: str | Path, names: list[str], usable: list[int], column: str | None) -> list[int]:
    """The place of the series among `names`, or the places of its two parts."""
    if not usable:
        raise InputError(f"{path}: {NO_SAMPLES}")
    if column is not None:
        whole = column.strip().casefold() in map(str.casefold, names) or column.count(",") != 1
        parts = [find(path, name, names) for name in ([column] if whole else column.split(","))]
        usable = [index for part in parts for index in part]
        if len(usable) == len(parts):
            return usable
    if len(usable) == 1:
        return usable
    bare = {key(re.sub(r"^.*/(?=\w+$)|[(\[].*", "", names[c])): c for c in usable}
    for pair in _PAIRS:
        exact = set(pair) <= {names[c].strip().casefold() for c in usable}
        if exact or (set(pair) <= set(bare) and len(bare) == len(usable)):
            return [bare[name] for name in pair]
    shown = [names[c] or str(c + 1) for c in usable]
    listed = ", ".join(shown[:8]) + (", ..." if len(shown) > 8 else "")
    both = f", or --column {','.join(shown)} if they are I and Q" if len(shown) == 2 else ""
    raise InputError(
        f"{path}: there are {len(usable)} series ({listed}). Choose one with --column NAME{both}."
    )


def _join(path: str | Path, parts: list[NDArray]) -> NDArray:
    if len(parts) == 1:
        return parts[0].astype(complex if np.iscomplexobj(parts[0]) else float)
    if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
        raise InputError(f"{path}: the parts of complex samples must be real, and of one length.")
    return np.column_stack(parts).astype(float).view(complex)[:, 0]
