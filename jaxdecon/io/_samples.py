"""One evenly sampled series, real or complex, from a table, a WAV file or a NumPy file."""

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.io import wavfile

from jaxdecon._errors import InputError
from jaxdecon.io._files import decode, numpy_arrays, read_bytes
from jaxdecon.io._tables import TextTable, parse_table
from jaxdecon.io._time_axis import TimeAxis, find_time_axis

_PAIRS = (("i", "q"), ("real", "imag"), ("re", "im"))
_RATE_KEYS = ("sampling_rate", "rate", "fs")
_MOST_CHANNELS = 64


class Series(NamedTuple):
    values: NDArray
    """(time), float or complex, with NaN in gaps."""
    rate: float | None
    """In Hz, where the file gives it."""


def read_series(path: str | Path, column: str | None = None) -> Series:
    """Read a file's only series, or the one that `column` names. The content tells the format.

    `column` is a name, or a number from 1. Two of them, as in "1,2", are the parts of complex
    samples; so are columns named i and q, unasked. WAV samples are fractions of full scale.
    """
    content = read_bytes(path)
    if content.startswith((b"RIFF", b"RIFX", b"RF64")):
        return _from_wav(str(path), content, column)
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return _from_numpy(str(path), content, column)
    text = decode(content)
    if text is None:
        raise InputError(
            f"{path}: this is not a table, a WAV file or a NumPy file. Save the samples as one."
        )
    return _from_text(str(path), text, column)


def _from_text(path: str, text: str, column: str | None) -> Series:
    table = parse_table(text, path, keep_empty=True)
    if table.width == 1:
        axis = TimeAxis([], _places(table, text), None, None)
    else:
        axis = find_time_axis(table)
    names = [name or str(n) for n, name in enumerate(table.names or [""] * table.width, 1)]
    others = [c for c in range(table.width) if c not in axis.columns]
    numeric = [c for c in others if not table.holds_words(c)] or others
    placed = axis.samples >= 0
    chosen = _choose(path, names, numeric, column)
    parts = np.full((len(chosen), axis.samples.max() + 1), np.nan)
    parts[:, axis.samples[placed]] = [table.numbers(c)[placed] for c in chosen]
    return Series(_join(path, list(parts)), axis.rate)


def _places(table: TextTable, text: str) -> NDArray:
    """Each row's sample number in a single column, where an empty cell is saved as a blank line."""
    blank = np.cumsum([not line.strip() for line in re.split(r"\r\n|\r|\n", text)])
    skipped = np.diff(blank[np.array(table.lines) - 1])
    if len(skipped):
        skipped -= skipped.min()  # A file may be double-spaced throughout.
    return np.r_[0, np.cumsum(skipped + 1)]


def _from_wav(path: str, content: bytes, column: str | None) -> Series:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # Tags, and the like.
            warnings.filterwarnings("error", "Reached EOF prematurely")
            rate, samples = wavfile.read(io.BytesIO(content))
    except Exception as error:  # A damaged header fails in struct, NumPy or SciPy itself.
        raise InputError(
            f"{path}: this cannot be read as WAV ({str(error).rstrip('.')}). Save it again, as "
            "uncompressed PCM or floating point."
        ) from None
    values = samples.astype(float)
    if samples.dtype.kind in "iu":
        values = values / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    channels = list(values.T) if values.ndim == 2 else [values]
    return Series(_pick(path, _numbered(channels), column), float(rate) or None)


def _from_numpy(path: str, content: bytes, column: str | None) -> Series:
    arrays = numpy_arrays(path, content)
    rate = next((arrays.pop(key) for key in list(arrays) if key.lower() in _RATE_KEYS), None)
    if rate is not None and not (rate.size == 1 and rate.dtype.kind in "iuf" and 0 < rate < np.inf):
        raise InputError(f"{path}: the sampling rate is {rate}. Save one positive number, in Hz.")
    series = {name: array.squeeze() for name, array in arrays.items() if array.size > 1}
    if len(series) == 1:
        (only,) = series.values()
        if only.ndim == 2 and min(only.shape) <= _MOST_CHANNELS:
            series = _numbered(list(only if len(only) < only.shape[1] else only.T))
    return Series(_pick(path, series, column), None if rate is None else float(rate.item()))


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
    for pair in _PAIRS:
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
