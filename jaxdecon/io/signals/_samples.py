"""One evenly sampled series, real or complex, from a table, a WAV file or a NumPy file."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import NUMPY_MARKS, numpy_arrays, read_bytes, take_rate
from jaxdecon.io.signals._sound import is_sound, read_sound
from jaxdecon.io.tables._table import TextTable, key, parse_table, table_text
from jaxdecon.io.tables._time_axis import place_samples, sample_columns, series_axis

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
    """Read a file's only series, or the one that `column` names. The content tells the format.

    `column` is a name, or a number from 1. Two of them, as in "1,2", are the parts of complex
    samples; so are columns named i and q, unasked. WAV samples are fractions of full scale.
    """
    content = read_bytes(path)
    if is_sound(content):
        sound = read_sound(Path(path), content)
        return Series(_pick(str(path), _numbered(list(sound.values)), column), sound.rate)
    text = table_text(path, content, sheet=sheet)
    if text is None and content.startswith(NUMPY_MARKS):
        return _from_numpy(str(path), content, column)
    if text is None:
        raise InputError(
            f"{path}: this is not a table, a WAV file or a NumPy file. Save the samples as one."
        )
    return _from_table(parse_table(text, str(path), keep_empty=True, date_order=date_order), column)


def _from_table(table: TextTable, column: str | None) -> Series:
    axis = series_axis(table)
    names = [name or str(n) for n, name in enumerate(table.names or [""] * table.width, 1)]
    numeric = sample_columns(table, axis) or [
        c for c in range(table.width) if c not in axis.columns
    ]
    chosen = _choose(table.path, names, numeric, column)
    return Series(_join(table.path, list(place_samples(table, axis, chosen))), axis.rate)


def _from_numpy(path: str, content: bytes, column: str | None) -> Series:
    arrays = numpy_arrays(path, content)
    rate = take_rate(path, arrays)
    series = {name: array.squeeze() for name, array in arrays.items() if array.size > 1}
    if len(series) == 1:
        (only,) = series.values()
        if only.ndim == 2 and min(only.shape) <= _MOST_CHANNELS:
            series = _numbered(list(only if len(only) < only.shape[1] else only.T))
    return Series(_pick(path, series, column), rate)


def _numbered(channels: list[NDArray]) -> dict[str, NDArray]:
    return {str(number): channel for number, channel in enumerate(channels, 1)}


def _pick(path: str, series: dict[str, NDArray], column: str | None) -> NDArray:
    arrays = list(series.values())
    parts = [arrays[c] for c in _choose(path, list(series), list(range(len(series))), column)]
    for part in parts:
        if part.dtype.kind not in "iufc" or part.ndim != 1:
            raise InputError(
                f"{path}: the array is {part.dtype} with shape {part.shape}. Save one series of "
                "numbers."
            )
    return _join(path, parts)


def _choose(path: str, names: list[str], usable: list[int], column: str | None) -> list[int]:
    """The place of the series among `names`, or the places of its two parts."""
    keys = [name.strip().casefold() for name in names]
    listed = ", ".join(names[c] for c in usable[:8]) + (", ..." if len(usable) > 8 else "")

    def find(name: str) -> int:
        key = name.strip().casefold()
        if keys.count(key) > 1:
            raise InputError(f"{path}: two columns are named {name!r}. Rename one.")
        if key in keys:
            return keys.index(key)
        if key.isdecimal() and 1 <= int(key) <= len(keys):
            return int(key) - 1
        raise InputError(f"{path}: there is no column {name!r}. Choose among {listed}.")

    if not usable:
        raise InputError(f"{path}: there is no series of samples. Check that it is the right file.")
    if column is not None:
        whole = column.strip().casefold() in keys or column.count(",") != 1
        return [find(name) for name in ([column] if whole else column.split(","))]
    if len(usable) == 1:
        return usable
    bare = {key(re.sub(r"[(\[].*", "", names[c])): names[c] for c in usable}
    for pair in _PAIRS:
        if set(pair) <= set(bare) and len(bare) == len(usable):
            return [find(bare[name]) for name in pair]
        if set(pair) <= {keys[c] for c in usable}:
            return [find(name) for name in pair]
    raise InputError(
        f"{path}: there are {len(usable)} series ({listed}). Choose one with --column NAME."
    )


def _join(path: str, parts: list[NDArray]) -> NDArray:
    if len(parts) == 1:
        return parts[0].astype(complex if np.iscomplexobj(parts[0]) else float)
    if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
        raise InputError(f"{path}: the parts of complex samples must be real, and of one length.")
    return np.column_stack(parts).astype(float).view(complex)[:, 0]
