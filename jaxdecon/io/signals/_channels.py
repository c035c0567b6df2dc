"""What every reader of sampled signals returns."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Channels(NamedTuple):
    values: NDArray
    """(channel, time), with NaN in gaps and after the end of a shorter channel."""
    names: list[str] | None
    rate: float | None
    """In Hz, where the file gives it."""
    suffix: str = ""
    encode: Callable[[NDArray], bytes] | None = None
    """The file's content, with other values of the same shape in place of these."""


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
