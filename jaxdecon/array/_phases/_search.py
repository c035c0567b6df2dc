"""From a record and its sensors' delays to the later phases."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jaxdecon.array._phases import _echoes, _ripple, _wave
from jaxdecon.array._phases._echoes import Phase
from jaxdecon.array._phases._ripple import Ripple

LIKELY = 0.5


class Later(NamedTuple):
    phases: list[Phase]
    ripple: Ripple | None
    first: float
    """The first arrival's peak, in seconds from the traces' start."""
    span: float
    """The longest delay that was looked at."""


def aligned(values: NDArray, shifts: NDArray, within: slice) -> NDArray:
    """(sensor, time) traces, advanced by `shifts` samples and of one size `within`.

    A gap takes the mean of the other sensors.
    """
    count = values.shape[1]
    size = fft.next_fast_len(count + int(np.abs(shifts).max()) + 8, real=True)
    spectra = fft.rfft(np.nan_to_num(values), size)
    moved = fft.irfft(spectra * np.exp(2j * np.pi * np.outer(shifts, fft.rfftfreq(size))), size)[
        :, :count
    ]
    taken = np.arange(count) + np.rint(shifts).astype(int)[:, None]
    there = np.take_along_axis(np.isfinite(values), np.clip(taken, 0, count - 1), axis=1)
    there &= (taken >= 0) & (taken < count)
    power = (moved**2 * there)[:, within].sum(axis=1) / np.maximum(there[:, within].sum(axis=1), 1)
    there &= power[:, None] > 0
    moved *= there / np.sqrt(np.where(power > 0, power, 1))[:, None]
    return np.where(there, moved, moved.sum(axis=0) / np.maximum(there.sum(axis=0), 1))


def later(
    traces: NDArray,
    rate: float,
    limits: tuple[float, float],
    within: slice,
    latest: float,
    random: np.random.Generator,
) -> Later | None:
    """The possible phases in aligned traces whose first arrival is `within`; None without one."""
    if (wave := _wave.whitened(traces, rate, limits, within)) is None:
        return None
    ripple = _ripple.overlapping(wave, random)
    shots = [] if ripple is None else ripple.phases
    earliest = 0.0 if ripple is None else ripple.shots * float(ripple.spacing.mean())
    found = _echoes.Search(wave, earliest, latest).phases(random)
    ripple = ripple or _ripple.evenly_spaced([each for each in found if each.probability >= LIKELY])
    span = min(latest, (wave.size - wave.first) * wave.step)
    return Later(shots + found, ripple, wave.first * wave.step, span)
