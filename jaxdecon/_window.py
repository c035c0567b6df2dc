"""The part of a record that the user asks for."""

from typing import Any

import numpy as np

from jaxdecon._errors import InputError


def samples_in(window: Any, rate: float | None, length: int) -> slice:
    """`window` is a start and an end: seconds from the first sample, or without a rate samples."""
    if window is None:
        return slice(0, length)
    try:
        start, end = (float(each) for each in window)
    except (TypeError, ValueError):
        raise InputError(f"The window must be a start and an end, not {window!r}.") from None
    scale, units = (1.0, "samples") if rate is None else (rate, "s")
    if not (0 <= start < end < np.inf and start * scale < length):
        raise InputError(
            f"The window, {start:g} to {end:g} {units}, must run forwards and start within the "
            f"record, whose samples span 0 to {length / scale:g} {units}."
        )
    return slice(round(start * scale), min(round(end * scale), length))
