"""Checks of an array and of the options that describe a recording."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import obspy
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._prepare._traces._quality import FEWEST_SAMPLES


def matrix(data: Any) -> NDArray:
    """A float64 copy of (sensor, time) data, with NaN where it was masked."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"data is the path {data}. Read it first, with obspy.read for example.")
    try:
        masked = np.ma.asarray(data)
        if masked.dtype.kind not in "iufO":
            raise TypeError
        values = np.ma.filled(masked.astype(float), np.nan).copy()
    except (TypeError, ValueError):
        raise InputError(
            "data must be an ObsPy Stream, or real numbers in rows of equal length, a row a "
            "sensor. Fill a short row with NaN."
        ) from None
    if values.ndim != 2:
        raise InputError(
            f"data has shape {values.shape}, not (sensor, time). Give a row for each of at least "
            "two sensors."
        )
    if values.shape[0] > max(values.shape[1], FEWEST_SAMPLES - 1):
        raise InputError(
            f"data has {values.shape[0]} sensors of {values.shape[1]} samples, so it is probably "
            "(time, sensor). Transpose it."
        )
    return values


def names(sensors: Any, count: int) -> list[str]:
    if sensors is None:
        return [str(number) for number in range(1, count + 1)]
    listed = isinstance(sensors, Iterable) and not isinstance(sensors, str)
    given = [str(name) for name in sensors] if listed else []
    if len(given) != count:
        raise InputError(f"sensors must list {count} names, one for each row, not {sensors!r}.")
    if repeated := [name for name, times in Counter(given).items() if times > 1]:
        raise InputError(f"Two sensors are named {repeated[0]!r}. Give each its own name.")
    return given


def corners(band: Any, rate: float) -> tuple[float, float] | Literal[False] | None:
    """The band in Hz, False for no filter, or None to choose one."""
    if band is None or band is False:
        return band
    try:
        low, high = np.asarray(band, float).tolist()
        valid = 0 <= low < high
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"band must be (low, high) in Hz, low first, or False, not {band!r}.")
    if high > rate / 2:
        raise InputError(
            f"The band {low:g}–{high:g} Hz reaches above the Nyquist frequency, {rate / 2:g} Hz "
            f"at {rate:g} samples a second. Lower its upper corner."
        )
    return False if low == 0 and high == rate / 2 else (low, high)


def moment(onset: Any) -> obspy.UTCDateTime | float:
    """An onset as a UTC time, or as seconds if it is a number."""
    if isinstance(onset, obspy.UTCDateTime):
        return onset
    if not isinstance(onset, bool | np.datetime64):
        try:
            if np.isfinite(seconds := float(onset)):
                return seconds
        except (TypeError, ValueError):
            pass
    try:
        # Only ISO 8601: anything looser would have to guess whether day or month comes first.
        text = str(onset).strip().upper().removesuffix("UTC").strip()
        if text[:4].isdigit():
            return obspy.UTCDateTime(ns=pd.to_datetime(text, format="ISO8601", utc=True).value)
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"The onset {onset!r} is not a time. Give UTC as in 2012-08-14T03:07:52, or seconds from "
        "the first sample."
    )
