"""What the readers of binary formats return, and the choice among a file's channels."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError


class Channels(NamedTuple):
    rows: Sequence[NDArray] | NDArray
    """The samples of each channel, with NaN in gaps."""
    names: list[str] | None
    rate: float | None
    """In Hz, where the file gives it."""
    suffix: str = ""
    encode: Callable[[NDArray], bytes] | None = None
    """The file's content with other values, (channel, time), in place of these."""
    starts: list[float] | None = None
    """For seismic traces, the time of each one's first sample, in seconds since 1970."""


def find(path: str | Path, column: str, names: Sequence[str]) -> list[int]:
    """The channel with this name or this number from 1, or all those of an array of this name."""
    key, keys = column.strip().casefold(), [name.strip().casefold() for name in names]
    if key and keys.count(key) > 1:
        raise InputError(f"{path}: two columns are named {column!r}. Choose by number, from 1.")
    if key and (found := [n for n, own in enumerate(keys) if key in (own, own.split(":")[0])]):
        return [keys.index(key)] if key in keys else found
    if key.isdecimal() and 1 <= int(key) <= len(keys):
        return [int(key) - 1]
    listed = "".join(f"{name}, " for name in list(dict.fromkeys(filter(None, names)))[:8])
    raise InputError(
        f"{path}: there is no column {column!r}. Choose {f'among {listed}or ' if listed else ''}a "
        f"number from 1 to {len(names)}."
    )


def stack(rows: Sequence[NDArray] | NDArray) -> NDArray:
    """As (channel, time) in floats, with NaN after the end of the shorter."""
    if isinstance(rows, np.ndarray):
        return rows.astype(float, copy=False)
    values = np.full((len(rows), max(map(len, rows))), np.nan)
    for padded, row in zip(values, rows, strict=True):
        padded[: len(row)] = row
    return values


def require_real(path: str | Path, rows: Sequence[NDArray] | NDArray) -> None:
    if any(map(np.iscomplexobj, rows)):
        raise InputError(f"{path}: the samples are complex, which only chirp fits. Give real ones.")


def stored_as(values: NDArray, kind: Any) -> NDArray:
    kind = np.dtype(kind)
    if kind.kind == "f":
        return values.astype(kind)
    bits = 8 * kind.itemsize
    # Unsigned samples swing about the middle of their range.
    return whole_numbers(values, bits).astype(kind) + kind.type((kind.kind == "u") << bits - 1)


def whole_numbers(values: NDArray, bits: int) -> NDArray:
    """Rounded, and all scaled down together where some would overflow."""
    values = np.nan_to_num(values)
    top = 2.0 ** (bits - 1)
    excess = max(values.max() / np.floor(np.nextafter(top, 0)), -values.min() / top)
    if excess > 1:
        warnings.warn(
            f"The deconvolved traces are divided by {excess:.4g}, to fit {bits}-bit samples.",
            stacklevel=2,
        )
    return np.rint(values / max(excess, 1.0)).astype(np.int64)
