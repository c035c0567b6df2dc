"""From the user's data to traces of zero mean and unit variance, with NaN in every gap."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jaxdecon import _limits
from jaxdecon._errors import InputError, positive
from jaxdecon._window import samples_in

_SHORTEST, _MOST_SAMPLES = 32, 1_000_000_000
_BYTES_A_SAMPLE = 250
_SHORTEST_LOG = 128
_UNBROKEN = 0.8
"""The share of samples that should be followed by another, and not by a gap."""
_GAIN = 151
"""The length of each of three running means that together give a trace's local power."""
_MUTE = 8
"""So many exact zeros at either end of a trace are a mute, not data."""


class Problem(NamedTuple):
    observed: NDArray
    """As given: (time) or (trace, time)."""
    rate: float | None
    window: slice
    present: NDArray
    """(trace, time): the samples that are neither gaps nor muted."""
    scaled: NDArray
    """(live trace, time in the window)"""
    muted: NDArray
    """Which of the gaps in `scaled` are mutes."""
    dead: list[int]
    warnings: list[str]
    log: NDArray | None = None
    """A well's reflectivity, of zero mean and unit variance."""


def prepare(
    data: Any, sampling_rate: Any, window: Any, order: int | None, log: Any = None
) -> Problem:
    if isinstance(data, np.ndarray):  # Before it is copied, as it may be mapped from a file.
        _check_size(data.size)
    observed, rate = _array(data, sampling_rate)
    if not isinstance(data, np.ndarray):
        _check_size(observed.size)
    rows = np.atleast_2d(observed)
    if len(rows) > rows.shape[1] and rows.shape[1] < _SHORTEST:
        raise InputError(
            f"The data have shape {rows.shape}, which is {len(rows)} traces too short to fit. "
            "If time runs down the first axis, transpose them to (trace, time)."
        )
    chosen = samples_in(window, rate, rows.shape[1])
    present = np.isfinite(rows) & ~_muted(rows) & ~_muted(rows[:, ::-1])[:, ::-1]
    inside = np.where(present, rows, np.nan)[:, chosen]
    where = "" if window is None else " in the window"
    _require_length(inside.shape[1], inside.size, order, where)
    varies = np.fmax.reduce(inside, axis=1) > np.fmin.reduce(inside, axis=1)
    if not varies.any():
        cause = "constant" if np.isfinite(rows[:, chosen]).any() else "all gaps (NaN)"
        if (np.isfinite(rows) & ~present)[:, chosen].any():
            cause = "constant, apart from zeros at the ends,"
        subject = "The trace is" if len(rows) == 1 else "Every trace is"
        finding = f"{subject} {cause}{where}".rstrip(",")
        raise InputError(f"{finding}, so there is no wavelet to estimate.")
    counts = np.isfinite(inside).sum(axis=1) * varies
    _require_length(int(counts.max()), int(counts.sum()), order, f"{where} outside gaps and mutes")
    live = 2 * counts >= _SHORTEST
    dead, warnings = np.flatnonzero(~live).tolist(), []
    if dead:
        listed = ", ".join(map(str, dead[:10])) + (", ..." if len(dead) > 10 else "")
        warnings.append(
            f"Skipped {len(dead)} of {len(rows)} traces as dead (constant, or nearly all gaps"
            f"{where}): {listed}, counting from 0."
        )
    known = np.isfinite(inside[live])
    if (known[:, 1:] & known[:, :-1]).sum() < _UNBROKEN * known.sum():
        warnings.append(
            "So many samples lie next to a gap that the wavelet is unreliable, and its errors may "
            "be far larger than wavelet_sd."
        )
    muted = (np.isfinite(rows) & ~present)[live, chosen]
    scaled, log = standardised(inside[live]), None if log is None else _log(log, rate)
    return Problem(observed, rate, chosen, present, scaled, muted, dead, warnings, log)


def standardised(traces: NDArray) -> NDArray:
    traces = traces / np.nanmax(np.abs(traces), axis=1, keepdims=True)  # Squares could overflow.
    traces -= np.nanmean(traces, axis=1, keepdims=True)
    # Rounded, so that a change of units leaves no trace in the last bits for a search to amplify.
    return (traces / np.nanstd(traces, axis=1, keepdims=True) * 2**26).round() / 2**26


def gain_controlled(traces: NDArray, floor: float) -> NDArray:
    """With slow changes of amplitude evened out, down to a `floor` of the mean power.

    A decay alone would pass for heavy tails. The gain is smooth, so that it leaves the phase alone.
    An axis before (trace, time) is over versions of the traces, which have the same gaps.
    """

    def smoothed(values: NDArray) -> NDArray:
        for _ in range(3):
            values = ndimage.uniform_filter1d(values, _GAIN, axis=-1, mode="reflect")
        return values

    present = np.isfinite(traces[0] if traces.ndim > 2 else traces)
    level = smoothed(np.fmax(traces * traces, 0.0)) / np.maximum(smoothed(present * 1.0), 1e-9)
    return traces / np.sqrt(np.maximum(level, 0.0) + floor * level.mean((-2, -1), keepdims=True))


def evened(traces: NDArray) -> NDArray:
    """As the band-limited model takes them."""
    return standardised(gain_controlled(traces, 0.01))


def excerpt(traces: NDArray, samples: int) -> NDArray:
    """At most about so many samples: evenly spaced traces, or the liveliest stretch of one."""
    if traces.size <= samples:
        return traces
    count = max(samples // traces.shape[1], 1)
    rows = traces[((np.arange(count) + 0.5) * len(traces) / count).astype(int)]
    if rows.shape[1] > samples:
        changes = np.cumsum(np.r_[0, 0, np.abs(np.diff(rows[0])) > 0])
        start = (changes[samples:] - changes[:-samples]).argmax()
        rows = standardised(rows[:, start : start + samples])
    return rows


def _check_size(samples: int) -> None:
    remedy = "Give fewer traces, or shorter ones."
    _limits.require_at_most(_MOST_SAMPLES, samples, "samples", remedy)
    _limits.require_memory(_BYTES_A_SAMPLE * samples, f"{samples:,} samples", remedy)


def _array(data: Any, rate: Any) -> tuple[NDArray, float | None]:
    if rate is not None:
        positive("sampling_rate", rate, "Hz")
    if type(data).__module__.startswith("obspy."):
        from jaxdecon.io.signals._traces import from_stream

        data, own = from_stream(data)
        rate = own if rate is None else rate
    try:
        given = np.ma.asarray(data)
        if given.dtype.kind not in "iufO":
            raise TypeError(f"their type is {given.dtype}")
        values = np.array(np.ma.filled(given.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The data are not real numbers in traces of one length ({error})."
        ) from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"The data have shape {values.shape}. Give one trace, or (trace, time).")
    for trace, sample in np.argwhere(np.isinf(np.atleast_2d(values)))[:1]:
        raise InputError(f"Sample {sample} of trace {trace} is infinite. Mark a gap with NaN.")
    return values, None if rate is None else float(rate)


def _log(given: Any, rate: float | None) -> NDArray:
    """Reflection coefficients, from an array or a file."""
    name = "The reflectivity"
    if isinstance(given, str | os.PathLike):
        from jaxdecon.io.signals._samples import read_series

        name, series = f"{given}: the reflectivity", read_series(Path(given))
        if series.rate and rate and abs(series.rate / rate - 1) > 1e-3:
            raise InputError(
                f"{name} is at {series.rate:g} Hz, and the traces at {rate:g} Hz. Resample it."
            )
        given = series.values
    try:
        values = _array(given, None)[0].squeeze()
    except InputError as error:
        raise InputError(f"{name} cannot be used. {error}") from None
    known = values[np.isfinite(values)]
    if values.ndim != 1 or len(known) < _SHORTEST_LOG or not np.ptp(known):
        raise InputError(
            f"{name} must be one series of at least {_SHORTEST_LOG} samples that vary."
        )
    if known.min() > 0:
        raise InputError(
            f"{name} is positive throughout, as an impedance is. Give half the differences of "
            "that one's logarithm."
        )
    return standardised(values[None])[0]


def _muted(rows: NDArray) -> NDArray:
    leading = np.logical_and.accumulate((rows == 0) | np.isnan(rows), axis=1) & (rows == 0)
    return leading & (leading.sum(axis=1, keepdims=True) >= _MUTE)


def _require_length(longest: int, total: int, order: int | None, where: str) -> None:
    coefficients = (order or 1) + 1
    each, together = max(_SHORTEST, 3 * coefficients), 10 * coefficients
    if longest < each or total < together:
        purpose = "to fit" if order is None else f"for order {order}"
        remedy = "Give more samples" + (" or a lower order." if longest >= _SHORTEST else ".")
        needed = f"{each} a trace and {together} in all" if together > each else f"{each}"
        raise InputError(
            f"A trace of {longest} samples{where} is too short {purpose}, which needs at least "
            f"{needed}. {remedy}"
        )
