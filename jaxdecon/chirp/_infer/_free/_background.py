"""The noise that goes on throughout a record, which a chirp must not be drawn into."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from jaxdecon.chirp._infer._free._mode import Record

_QUIET = 0.3
"""The share of the time for which a frequency is taken to hold noise alone."""
_TONE = 11
"""Cells. A peak under half as wide as this is a tone, and no part of the background."""
_LONG, _LOUD = 1024, 4.0
"""A record is flattened if it has so many samples, down to so many times its median level."""


def frames(values: NDArray, window: int) -> NDArray:
    """(frame, sample): tapered, and centred half a window apart from the first sample on."""
    padded = np.pad(values, (window // 2, window))
    frames = np.lib.stride_tricks.sliding_window_view(padded, window)[:: window // 2]
    return frames[: len(values) // (window // 2) + 1] * signal.get_window("hann", window)


def spectrum(record: Record) -> NDArray:
    """Round the circle of frequencies: a low quantile over time, then a median over frequency.

    It is nowhere below its own median, or what leaks into an empty band would seem loud.
    """
    window = int(np.clip(2 ** round(np.log2(4 * len(record.seen) ** 0.5)), 16, 512))
    held = np.sum(frames(record.seen, window) ** 2, axis=1)
    full = held >= 0.5 * held.max()
    power = np.abs(fft.fft(frames(record.values, window)[full])) ** 2 / held[full, None]
    typical = np.quantile(power, _QUIET, axis=0) / -np.log1p(-_QUIET)
    smooth = ndimage.median_filter(typical, _TONE, mode="wrap")
    if record.parts == 1:  # Drift and rumble peak at zero, and are no tone.
        low = _lowest(window)
        smooth[low] = np.maximum(smooth, typical)[low]
    return np.maximum(smooth, max(np.median(smooth), 1e-4 * power.mean(), 1e-30))


def floor(record: Record) -> NDArray:
    """The `spectrum`, level but for any drift. A strong chirp raises it, and would hide itself."""
    noise = spectrum(record)
    level, low = np.full(len(noise), noise.min()), _lowest(len(noise))
    level[low] = noise[low] if record.parts == 1 else level[low]
    return level


def _lowest(cells: int) -> NDArray:
    return np.arange(-1 - cells // 128, 2 + cells // 128)


def flattened(record: Record) -> Record:
    """With loud bands of noise turned down, by a filter that leaves every phase as it was."""
    length = len(record.seen)
    if record.seen.sum() < _LONG:
        return record
    noise = spectrum(record)
    gains = np.minimum(_LOUD * noise.min() / noise, 1) ** 0.5
    if gains.min() > 0.7:
        return record
    # Gaps are bridged and the ends mirrored, or a drift would click there.
    filled = np.interp(np.arange(length), np.flatnonzero(record.seen), record.values[record.seen])
    padded = np.pad(filled, len(noise), "reflect", reflect_type="odd")
    size = fft.next_fast_len(len(padded))
    gains = np.interp(fft.fftfreq(size), fft.fftfreq(len(noise)), np.log(gains), period=1)
    values = fft.ifft(fft.fft(padded, size) * np.exp(gains))[len(noise) :][:length]
    return Record((values if record.parts == 2 else values.real) * record.seen, record.seen)
