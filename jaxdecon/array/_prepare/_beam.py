"""The delay-and-sum beam: the baseline of every result, and the start of the chains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

_SLOWNESS_LIMITS = (0.125, 0.5, 2.0, 8.0)
"""Nested searches, s/km: teleseisms, regional waves, soft ground, and sound in air."""


class Beam(NamedTuple):
    delays: NDArray
    """In samples, from the first sensor."""
    slowness: NDArray | None
    """East and north, s/km, the way the wave travels. None without coordinates."""
    trace: NDArray
    residual: NDArray
    """NaN in gaps."""
    variance_reduction: float
    f_statistic: float
    """(N − 1) × beam power / residual power; about 1 for noise alone (Shumway 1971)."""


def form(observed: NDArray, offsets: NDArray | None) -> Beam:
    """The most powerful beam of (sensor, time) data with NaN in gaps.

    `offsets` are positions times the sampling rate. Without them, each delay is free.
    """
    spectra = _Spectra(observed)
    if offsets is None:
        return steer(observed, spectra.free_delays())
    slowness = spectra.best_slowness(offsets)
    return steer(observed, offsets @ slowness)._replace(slowness=slowness)


def steer(observed: NDArray, delays: NDArray) -> Beam:
    """The beam at given delays."""
    seen = np.isfinite(observed)
    time = np.arange(observed.shape[1])
    cover = np.stack(
        [np.interp(time + d, time, s, 0, 0) for d, s in zip(delays, seen, strict=True)]
    )
    trace = shift(np.nan_to_num(observed), -delays).sum(axis=0) / np.maximum(cover.sum(axis=0), 1)
    residual = observed - shift(np.tile(trace, (len(delays), 1)), delays)
    left = max(float(np.nansum(residual**2) / np.nansum(observed**2)), 1e-12)
    return Beam(delays, None, trace, residual, 1 - left, (len(delays) - 1) * (1 - left) / left)


def shift(traces: NDArray, delays: NDArray | float) -> NDArray:
    """Delay each trace by a number of samples, whole or not, with zeros coming in."""
    time = traces.shape[-1]
    size = fft.next_fast_len(time + int(np.abs(delays).max()) + 16, real=True)
    phase = np.exp(-2j * np.pi * fft.rfftfreq(size) * np.asarray(delays)[..., None])
    return fft.irfft(fft.rfft(traces, size) * phase, size)[..., :time]


def dominant_period(observed: NDArray) -> float:
    """The period, in samples, that halves the power of the data."""
    power = (np.abs(fft.rfft(np.nan_to_num(observed))) ** 2).sum(axis=0)[1:]
    return observed.shape[1] / (1 + int(np.searchsorted(np.cumsum(power), power.sum() / 2)))


class _Spectra:
    """The traces' spectra at equal power, so that no loud sensor steers the beam alone."""

    def __init__(self, observed: NDArray) -> None:
        filled = np.nan_to_num(observed)
        self.time = filled.shape[1]
        self.period = dominant_period(observed)
        self.size = fft.next_fast_len(2 * self.time, real=True)
        self.values = fft.rfft(
            filled / (np.linalg.norm(filled, axis=1)[:, None] + 1e-30), self.size
        )
        self.angular = 2 * np.pi * fft.rfftfreq(self.size)

    def coherence(self, delays: NDArray) -> float:
        stack = (self.values * np.exp(1j * self.angular * delays[:, None])).mean(axis=0)
        return float(2 * np.sum(np.abs(stack) ** 2) / self.size)

    def best_slowness(self, offsets: NDArray) -> NDArray:
        pairs = np.triu_indices(len(offsets), 1)
        baselines = offsets[pairs[0]] - offsets[pairs[1]]
        aperture = np.linalg.norm(baselines, axis=1).max()
        longest = self.time / 3 / aperture
        limits = np.unique(np.minimum(_SLOWNESS_LIMITS, longest))
        # Beam power is a sum of cross-correlations, so each grid point costs one look-up a pair.
        grids = []
        for limit in limits:
            half = int(np.clip(8 * limit * aperture / self.period, 10, 100))
            axis = np.linspace(-limit, limit, 2 * half + 1)
            grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
            grids.append(grid[np.linalg.norm(grid, axis=1) <= limit])
        powers = [np.zeros(len(grid)) for grid in grids]
        for first, second, baseline in zip(*pairs, baselines, strict=True):
            correlation = fft.irfft(self.values[first] * self.values[second].conj(), 4 * self.size)
            for grid, power in zip(grids, powers, strict=True):
                power += correlation[np.rint(4 * grid @ baseline).astype(int)]
        best, unexplained = np.zeros(2), np.inf
        for grid, power in zip(grids, powers, strict=True):
            start = grid[power.argmax()] * aperture
            found = optimize.minimize(
                lambda moveout: 1 - self.coherence(offsets @ moveout / aperture),
                start,
                method="Nelder-Mead",
                options={"initial_simplex": start + np.eye(3, 2) * self.period / 16, "xatol": 1e-3},
            )
            # A wider search has more aliases, so it has to do clearly better.
            if (
                found.fun
                < (0.95 if np.linalg.norm(found.x) < 0.5 * aperture else 0.6) * unexplained
            ):
                best, unexplained = found.x / aperture, found.fun
        return best

    def free_delays(self) -> NDArray:
        """Align each trace with the stack of the others, starting from the first trace alone."""
        delays = np.zeros(len(self.values))
        lags = fft.fftfreq(8 * self.size) * self.size
        near = np.abs(lags) <= self.time / 4
        aligned = np.zeros_like(self.values)
        aligned[0] = self.values[0]
        for sensor in np.tile(np.arange(1, len(delays)), 3):
            others = aligned.sum(axis=0) - aligned[sensor]
            correlation = fft.irfft(self.values[sensor] * others.conj(), 8 * self.size)
            delays[sensor] = lags[near][correlation[near].argmax()]
            aligned[sensor] = self.values[sensor] * np.exp(1j * self.angular * delays[sensor])
        return delays
