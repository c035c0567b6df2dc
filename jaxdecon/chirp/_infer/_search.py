"""The global search: remove a trial rate, take a Fourier transform, and keep the highest peaks.

The grid of all rates and frequencies grows as T³. A long record is therefore searched in windows,
which double in length while the rates narrow to those near the best so far. The transforms are
SciPy's: they are quicker than XLA's on a CPU, and no length of window has to be compiled.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jaxdecon.chirp._prepare._problem import join

MOST_PEAKS = 64
WHOLE = 512
"""A record up to this long is searched in full."""
_WINDOW = 384
"""In a longer one, the length over which all rates are tried."""
_CELLS = 3e7
"""Of any other one grid."""
_PHASE_STEP = 2.5
"""Between neighbouring rates, in radians at the window's ends. Halfway, the power is 13% less."""
_FOLLOWED = 8
"""Rates that are carried from one window to the next."""
_ABOVE_NOISE = 32.0
"""A power that noise reaches in about one cell of 10¹⁴."""
_BLOCK = 2**16
"""Cells transformed at once, which fit in the processor's cache."""


class _Window:
    """A stretch of the signal, and its grid. A rate is a whole number of steps."""

    def __init__(self, signal: NDArray, seen: NDArray, middle: int, length: int) -> None:
        start = min(max(middle - length // 2, 0), max(len(signal) - length, 0))
        inside = np.flatnonzero(seen[start : start + length]) + start
        self.first = int(inside[0])
        self.signal = signal[self.first : inside[-1] + 1].astype(np.complex64)
        span = len(self.signal)
        self.squares = (np.arange(span) - span // 2) ** 2.0
        self.step = 4 * _PHASE_STEP / max(span, 8) ** 2
        # Gaps break a peak into fringes, which are narrower.
        self.size = fft.next_fast_len(span * (2 if len(inside) > 0.75 * span else 4))

    def rates_up_to(self, limit: float, real: bool) -> NDArray:
        last = int(np.ceil(limit / self.step))
        return np.arange(0 if real else -last, last + 1)

    def rates_near(self, rates: NDArray, reach: float, real: bool) -> NDArray:
        most = max(_CELLS / self.size / len(rates) / 2, 4)
        reach = round(min(reach / self.step, most))
        near = np.rint(rates / self.step).astype(int)[:, None] + np.arange(-reach, reach + 1)
        return np.unique(np.abs(near) if real else near)

    def spectra(self, rates: NDArray) -> NDArray:
        """(rate, frequency): the size of the transform once each rate is removed."""
        # The phase is reduced to one turn in double precision. Single precision then suffices.
        turns = np.outer(rates * (-self.step / (2 * np.pi)), self.squares)
        turns -= np.rint(turns)
        phase = turns.astype(np.float32) * np.float32(2 * np.pi)
        padded = np.zeros((len(rates), self.size), np.complex64)
        carrier = padded[:, : len(self.signal)]
        carrier.real, carrier.imag = np.cos(phase), np.sin(phase)
        carrier *= self.signal
        return np.abs(fft.fft(padded, overwrite_x=True))

    def heights(self, rates: NDArray) -> NDArray:
        """The greatest power at each rate."""
        blocks = np.array_split(rates, min(len(rates) * self.size // _BLOCK + 1, len(rates)))
        return np.concatenate([self.spectra(block).max(axis=1) for block in blocks]) ** 2


def search(values: NDArray, times: NDArray, correlation: float = 0.0) -> NDArray:
    """(peak, 2): the (ω, β) of the grid's highest peaks, for (part, sample) values at `times`.

    With a `correlation`, the spectrum of such noise is first made flat.
    """
    places = (times - times[0]).astype(int)
    signal, seen = np.zeros(places[-1] + 1, complex), np.zeros(places[-1] + 1, bool)
    signal[places], seen[places] = join(values), True
    if correlation:
        # By a filter without phase, which would bend the chirp.
        gain = np.abs(1 - correlation * np.exp(-2j * np.pi * fft.fftfreq(len(signal))))
        signal = fft.ifft(fft.fft(signal) * gain) * seen
    signal /= np.linalg.norm(signal) or 1.0  # Noise then has unit power in each cell.
    real, length = len(values) == 1, len(signal)
    whole = _Window(signal, seen, 0, length)
    if length <= WHOLE:
        rates = whole.rates_up_to(np.pi / 2, real)
    else:
        # A chirp that sweeps the band at most once has so few rates that a long window is cheap.
        slow = int((_CELLS * length * _PHASE_STEP / np.pi) ** (1 / 3))
        plans = [(middle, _WINDOW, np.pi / 2) for middle in _middles(signal, seen, _WINDOW)]
        plans += [(middle, slow, np.pi / length) for middle in _middles(signal, seen, slow)]
        rates = np.unique(np.concatenate([_narrow(signal, seen, *plan, real) for plan in plans]))
    peaks = _peaks(whole, rates)
    peaks[:, 0] -= 2 * peaks[:, 1] * (times[0] + length // 2)
    return peaks


def _middles(signal: NDArray, seen: NDArray, length: int) -> list[int]:
    """Where windows start to grow: at the loudest stretch, and at the fullest near the centre."""
    places = np.flatnonzero(seen)
    if length >= len(signal):
        return [int(places[0])]
    ends = np.clip(places + np.array([[-length // 2], [length // 2]]), 0, len(signal))

    def totals(weights: NDArray) -> NDArray:
        return np.diff(np.r_[0, np.cumsum(weights)][ends], axis=0)[0]

    loudest = int(places[totals(np.abs(signal) ** 2).argmax()])
    fullest = int(places[(totals(seen) - np.abs(places / len(signal) - 0.5)).argmax()])
    return [loudest, fullest] if abs(loudest - fullest) > length / 2 else [loudest]


def _narrow(
    signal: NDArray, seen: NDArray, middle: int, length: int, limit: float, real: bool
) -> NDArray:
    """The rates to try on the whole record, from a window in which all up to `limit` are tried."""
    window = _Window(signal, seen, middle, length)
    rates = window.rates_up_to(limit, real)
    while length < len(signal):
        heights = window.heights(rates)
        beside = np.r_[0, np.where(np.diff(rates) == 1, np.diff(heights), 0), 0]
        summits = np.flatnonzero((beside[:-1] >= 0) & (beside[1:] <= 0))
        best = summits[np.argsort(-heights[summits])[:_FOLLOWED]]
        best = best[heights[best] >= 0.55 * heights.max()]
        length *= 2
        step, window = window.step, _Window(signal, seen, middle, length)
        rates = window.rates_near(rates[best] * step, 1.5 * step, real)
    return rates


def _peaks(window: _Window, rates: NDArray) -> NDArray:
    """The local maxima that might be the highest once refined, about the window's centre."""
    heights = window.heights(rates)
    # The grid may pass beside a peak, and the transform can overrate a real chirp by a factor of 2.
    least = 0.4 * heights.max() - 8
    best = np.argsort(-heights)[: np.clip(2**22 // window.size, 4, 4 * MOST_PEAKS)]
    rates = np.sort(rates[best[heights[best] >= least]])
    power = window.spectra(rates) ** 2
    summit = (power >= np.roll(power, 1, 1)) & (power >= np.roll(power, -1, 1)) & (power >= least)
    apart = (np.diff(rates) > 1)[:, None]
    summit[1:] &= apart | (power[1:] >= power[:-1])
    summit[:-1] &= apart | (power[:-1] >= power[1:])
    rows, columns = np.nonzero(summit)
    # In a long record each peak is costly to refine, so few are kept of those that noise can make.
    count = max(np.count_nonzero(power[summit] > _ABOVE_NOISE), 2**17 // len(window.signal), 4)
    order = np.argsort(-power[summit], kind="stable")[: min(count, MOST_PEAKS)]
    return np.column_stack([2 * np.pi * columns / window.size, rates[rows] * window.step])[order]
