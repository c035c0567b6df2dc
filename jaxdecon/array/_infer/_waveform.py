"""The sources through time, given the responses.

The bins know nothing of an onset. Here each source has an envelope that can rise at once, and the
noise swells and fades. At each moment the beam gets the Wiener filter that suits their ratio.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from jaxdecon.array._infer._fourier import Grid, Spectra, forward

_RELEASE = 3.0
"""Periods in which the envelope may fall by a factor e, in power."""
_RATIOS = np.arange(-14.0, 8)
"""Logs of the source's power over the noise's, relative to the mean, for which filters are made."""
_BLOCKS = 32


class Waveforms(NamedTuple):
    """(source, time), on the padded axis, as the direct arrival reaches the reference sensor."""

    mean: NDArray
    variance: NDArray
    envelope: NDArray


def waveforms(grid: Grid, model: Spectra, series: NDArray, delays: NDArray) -> Waveforms:
    """`delays` are the sensors', in samples, for the strongest source."""
    spectra = forward(series)
    sources = np.einsum("ksf,sf->kf", model.gain(), spectra)
    precision = _precision(model)
    envelope = _envelope(grid, grid.backward(sources))
    misfit = _misfit(grid, (spectra - model.predict(sources)) / np.sqrt(model.noise), delays)
    place = np.interp(np.log(envelope**2 / misfit), _RATIOS, np.arange(len(_RATIOS)))
    mean, variance = np.zeros((2, *envelope.shape))
    for index in range(int(place.min()), int(np.ceil(place.max())) + 1):
        share = np.maximum(1 - np.abs(place - index), 0)
        error = 1 / (precision + np.exp(-_RATIOS[index]) / model.power)
        mean += share * grid.backward(sources * (precision + 1 / model.power) * error)
        variance += share * error[:, grid.band].sum(axis=1, keepdims=True) * 2 / grid.size
    return Waveforms(mean, variance * misfit, envelope)


def decay(
    grid: Grid,
    model: Spectra,
    series: NDArray,
    prior: NDArray,
    count: int,
    random: np.random.Generator,
) -> NDArray:
    """(draw, source) e-foldings over the record, chosen among draws from their `prior`.

    The likelihood is that of the whitened source's power through time, whatever its size.
    """
    sources, snr = (
        np.einsum("ksf,sf->kf", model.gain(), forward(series)),
        _precision(model) * model.power,
    )
    clear = snr >= np.minimum(4, snr.max(axis=1, keepdims=True) / 2)
    white = grid.backward(sources * clear / np.sqrt(model.power))[:, : grid.time] ** 2
    blocks = np.array(
        [each.mean(axis=1) for each in np.array_split(white, min(_BLOCKS, grid.time), 1)]
    )
    growth = np.exp(
        np.clip(np.outer(prior, np.linspace(-1, 1, 2 * len(blocks) + 1)[1::2]), -50, 50)
    )
    fits = -clear.sum(axis=1) * grid.time / grid.size * np.log(growth @ blocks + 1e-30)
    return np.array([random.choice(prior, count, p=special.softmax(each)) for each in fits.T]).T


def _precision(model: Spectra) -> NDArray:
    """(source, bin): what the sensors say of each source, with the others unknown."""
    return np.maximum(1 / np.einsum("kkf->kf", model.covariance()).real - 1 / model.power, 0)


def _envelope(grid: Grid, sources: NDArray) -> NDArray:
    """The size of (source, time) estimates over their mean: quick to rise, slow to fall."""
    power = ndimage.uniform_filter1d(sources**2, round(grid.period / 2) | 1, mode="wrap")
    fading = np.exp(-np.arange(grid.size) / (_RELEASE * grid.period))
    tail = np.fft.irfft(np.fft.rfft(power, 2 * grid.size) * np.fft.rfft(fading, 2 * grid.size))
    level = np.maximum(power, tail[:, : grid.size] / fading.sum()).clip(0)
    return np.sqrt(level / np.mean(sources**2, axis=1, keepdims=True) + 1e-6)


def _misfit(grid: Grid, white: NDArray, delays: NDArray) -> NDArray:
    """The power of the residual through time, over its mean and over the share of sensors seen."""
    inside = np.zeros_like(white)
    inside[:, grid.band] = white[:, grid.band]
    index = (np.arange(grid.size) + np.rint(delays).astype(int)[:, None]) % grid.size
    seen, left = (
        np.take_along_axis(each, index, 1) for each in (~grid.missing, grid.backward(inside))
    )
    cover, power = ndimage.uniform_filter1d(
        np.mean([seen, seen * left**2], axis=1), round(3 * grid.period) | 1, mode="wrap"
    ).clip(0)
    power = (power + 0.05 * power.sum() / cover.sum()) / (cover + 0.05)
    return np.maximum(power / np.average(power, weights=cover), 0.1) / (cover + 0.01)
