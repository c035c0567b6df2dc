"""Between a recording and the model's Fourier bins. On the host, with times in samples.

A transform takes a record to be periodic. So the record is padded, and the padding and the gaps are
filled with what the model expects there; no taper biases the filters. Spectra are scaled so that
white noise has its variance as its power in every bin.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from jaxdecon.array._model._filters import LEAD, PASSBAND
from jaxdecon.array._prepare._beam import dominant_period

GROUPS, _FEWEST_BINS = 32, 4
_SLOTS = {4: 160, 16: 2048, 64: np.inf}
"""The bins that a group can have, each for a band of up to so many. Each shape is compiled."""
_SENSORS = 10
"""Their number is padded to this times a power of two, so that few programs are compiled."""
TAPS, _MOST_TAPS = 64, 256
_TAP_FILTERED, _TAP_RAW = 1.3, 0.7
"""The most radians between taps, at the top of the signal's band. Taps are whole samples."""
_FILTERED, _FLOOR = 1e-5, 3e-3
"""Shares of the peak power. A record that falls below the first shows no floor of noise. It gets
white noise at the second, or what a filter has removed would count as the rest does."""
_LEAST_NOISE = 5e-4
"""Of the mean power. Every record gets this much, so that one free of noise converges."""
_LOW_CORNER = 0.02
"""Of the peak power, where the band begins. No autoregression can follow a high-pass filter."""
_GUARDS = 3
"""Groups beyond the band, where there is only noise. They keep the autoregression's power out."""
_ITERATIONS, _TOLERANCE = 60, 1e-3
"""Of the conjugate gradients that fill the gaps."""


class Spectra(NamedTuple):
    """The model at every frequency of the padded record."""

    responses: NDArray
    """(source, sensor, bin)"""
    power: NDArray
    """(source, bin)"""
    noise: NDArray
    """(sensor, bin)"""

    def covariance(self) -> NDArray:
        """(source, source, bin): of the sources, given the sensors."""
        precision = np.einsum("ksf,lsf->klf", self.responses.conj() / self.noise, self.responses)
        precision += np.eye(len(self.power))[..., None] / self.power
        return 1 / precision if len(precision) == 1 else np.linalg.inv(precision.T).T

    def gain(self) -> NDArray:
        """(source, sensor, bin): from the data to the sources' mean."""
        return np.einsum("klf,lsf->ksf", self.covariance(), self.responses.conj() / self.noise)

    def predict(self, sources: NDArray) -> NDArray:
        return np.einsum("ksf,kf->sf", self.responses, sources)


class Grid:
    """A recording's padded axis, the model's taps, and the bins that it is given."""

    def __init__(self, observed: NDArray, moveout: float, span: float) -> None:
        """Direct arrivals differ by up to `moveout`, and echoes must be possible up to `span`."""
        self.sensors, self.time = observed.shape
        self.period = float(np.clip(dominant_period(observed), 3, self.time / 6))
        self.padded_sensors = _SENSORS << ((self.sensors - 1) // _SENSORS).bit_length()
        power = self._power(observed)
        typical, angular = np.median(power, axis=0), 2 * np.pi * fft.rfftfreq(self.time)
        self.floor = _FLOOR * typical.max() * (typical.min() < _FILTERED * typical.max())
        self.dither = self.floor + _LEAST_NOISE * typical.mean()
        top = angular[typical >= min(self.floor or 3 * typical.min(), typical.max())][-1]
        reach = (_TAP_FILTERED if self.floor else _TAP_RAW) / max(top, 2 * np.pi / self.period)
        self.tap = int(max(reach, 1, np.ceil(span / (_MOST_TAPS - 1))))
        self.taps = TAPS << int(span // self.tap // TAPS).bit_length()
        self.size = fft.next_fast_len(round(self.time + moveout + TAPS * self.tap), real=True)
        self.angular = 2 * np.pi * fft.rfftfreq(self.size)
        padded = np.pad(observed, ((0, 0), (0, self.size - self.time)), constant_values=np.nan)
        self.missing, self.padded = np.isnan(padded), np.nan_to_num(padded)
        self.power = np.array([np.interp(self.angular, angular, each) for each in power])
        """(sensor, bin), smoothed."""
        self._choose_bins(np.median(self.power, axis=0))

    def _power(self, observed: NDArray) -> NDArray:
        """Of the traces, faded out at their ends and gaps."""
        ramp, seen = round(self.period) | 1, 1.0 * np.isfinite(observed)
        fade = ndimage.minimum_filter1d(seen, 2 * ramp + 1, mode="constant")
        fade[fade.mean(axis=1) < seen.mean(axis=1) / 2] = 1
        for _ in range(2):
            fade = ndimage.uniform_filter1d(fade, ramp, mode="constant")
        power = np.abs(forward(np.nan_to_num(observed) * fade)) ** 2
        return ndimage.uniform_filter1d(power, max(round(self.time / self.period / 4), 7)).clip(
            1e-30
        )

    def _choose_bins(self, power: NDArray) -> None:
        """Groups of evenly spaced bins across the band. Where there are too many, the strongest."""
        usable, last = self.angular * self.tap <= PASSBAND, len(power) - 2
        high = max(
            np.flatnonzero(usable & (power >= min(self.floor, power[usable].max())))[-1],
            _FEWEST_BINS,
        )
        low = 1 + np.argmax(power[1 : high + 1] >= _LOW_CORNER * power[1 : high + 1].max())
        inside = GROUPS - _GUARDS
        slots = next(slots for slots, most in _SLOTS.items() if high - low < most)
        stride = max(round((high - low) / (inside * slots)) * 2 // 3, 1)
        used = int(np.clip(np.ceil((high + 1 - low) / inside), _FEWEST_BINS, slots))
        starts, width = np.arange(low, high + 1, used * stride), used * stride
        strength = np.add.reduceat(power[: high + 1], starts) / np.diff(np.r_[starts, high + 1])
        first = starts[-1] + width
        beyond = (
            np.geomspace(first, max(last + 1 - width, first), _GUARDS + 1)[1:].round().astype(int)
        )
        beyond = beyond[(np.diff(beyond, prepend=starts[-1]) >= width) & (beyond <= last)]
        beyond = beyond[power[beyond] < 3 * (power.min() + self.dither)]
        starts = np.r_[np.sort(starts[np.argsort(-strength)[:inside]]), beyond]
        self.within = stride * np.minimum(np.arange(slots), used - 1)
        self.starts = np.pad(starts, (0, GROUPS - len(starts)), "edge")
        self.used = np.outer(np.arange(GROUPS) < len(starts), np.arange(slots) < used)
        self.used &= (
            self.starts[:, None] + self.within <= np.where(self.starts > high, last, high)[:, None]
        )
        self.bins = np.minimum(self.starts[:, None] + self.within, last)
        self.band = slice(low, high + 1)

    def data(self, series: NDArray) -> NDArray:
        """(sensor, group, bin), with NaN as the padding."""
        found = np.full((self.padded_sensors, *self.bins.shape), np.nan, complex)
        found[: self.sensors, self.used] = forward(series)[:, self.bins[self.used]]
        return found

    def spread(self, values: NDArray) -> NDArray:
        """(..., group) values at every bin, by lines between the groups' centres."""
        filled = self.used.any(axis=1)
        centres = (self.bins * self.used).sum(axis=1)[filled] / self.used.sum(axis=1)[filled]
        place = np.interp(np.arange(len(self.angular)), centres, np.arange(len(centres)))
        below, part = place.astype(int), place % 1
        above = np.minimum(below + 1, len(centres) - 1)
        return values[..., below] * (1 - part) + values[..., above] * part

    def spectra(
        self, filters: NDArray, anchors: NDArray, power: NDArray, noise: NDArray
    ) -> Spectra:
        """From (source, sensor, lag) filters. Outside the band, half the power counts as noise."""
        places = (anchors[..., None] + np.arange(filters.shape[-1]) - LEAD) * self.tap
        taps = np.zeros((*filters.shape[:2], self.size))
        source, sensor, _ = np.indices(filters.shape)
        np.add.at(taps, (source, sensor, places.astype(int) % self.size), filters)
        inside = np.zeros(len(self.angular), bool)
        inside[self.band] = True
        shared = self.angular * self.tap <= PASSBAND
        outside = self.power + self.dither
        return Spectra(
            fft.rfft(taps) * shared,
            np.where(inside, power, np.median(outside, axis=0) / 2),
            np.where(inside, noise, outside / 2),
        )

    def completed(self, series: NDArray, model: Spectra) -> NDArray:
        """With the missing samples at their conditional mean. They start from their values."""
        missing, gain, weighted = self.missing, model.gain(), model.responses / model.noise

        def precision(values: NDArray) -> NDArray:
            spectra = forward(values)
            heard = np.einsum("ksf,kf->sf", weighted, np.einsum("ksf,sf->kf", gain, spectra))
            return self.backward(spectra / model.noise - heard)

        def on_missing(apply: Any) -> LinearOperator:
            def product(values: NDArray) -> NDArray:
                whole = np.zeros(missing.shape)
                whole[missing] = values
                return apply(whole)[missing]

            return LinearOperator((missing.sum(),) * 2, product, dtype=float)

        easing = on_missing(lambda values: self.backward(forward(values) * model.noise))
        target, series = -precision(series)[missing], series.copy()
        series[missing] += cg(
            on_missing(precision), target, rtol=_TOLERANCE, maxiter=_ITERATIONS, M=easing
        )[0]
        return series

    def backward(self, spectra: NDArray) -> NDArray:
        return fft.irfft(spectra, self.size, norm="ortho")

    def white(self, random: np.random.Generator, *shape: int) -> NDArray:
        """Spectra of white noise of unit power."""
        return random.standard_normal((*shape, 2 * len(self.angular))).view(complex) / np.sqrt(2)


def forward(series: NDArray) -> NDArray:
    return fft.rfft(series, norm="ortho")
