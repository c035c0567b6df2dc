"""Whether the traces differ from a Gaussian process. If they do not, no phase can be known.

Four statistics of the whitened traces are compared with those of surrogates: the same traces with
random Fourier phases. All traces get the same phases, so a surrogate keeps the spectrum and the
likeness of neighbours, and a hundred copies of one trace weigh no more than one.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from jaxdecon.blind._model import _second_order
from jaxdecon.blind._prepare._problem import excerpt, gain_controlled

LEVEL = 0.03
_SURROGATES = 199
_SAMPLES = 2**15
_LAGS = 4


def p_value(traces: NDArray, seed: int) -> float:
    """The share of Gaussian surrogates that look at least as far from Gaussian."""
    part = excerpt(traces, _SAMPLES)
    present = np.isfinite(part)
    filled = _second_order.periodic_extension(part, 16).filled[:, : part.shape[1]]
    whitening = _second_order.whitening_filter(part, floor=1e-3)
    white = signal.lfilter(whitening, [1.0], filled)[:, len(whitening) - 1 :]
    present = present[:, len(whitening) - 1 :]
    size = fft.prev_fast_len(white.shape[1], real=True)
    white, present = white[:, :size], present[:, :size]

    def statistics(values: NDArray) -> NDArray:
        even = gain_controlled(np.where(present, values, np.nan), 1e-6)
        return _statistics(np.where(present, even, 0.0), present)

    transform, random = fft.rfft(white), np.random.default_rng([seed, 2])
    table = [statistics(white)]
    for _ in range(_SURROGATES):
        turn = np.exp(2j * np.pi * random.random(transform.shape[1]))
        table.append(statistics(fft.irfft(transform * turn, size)))
    # Every row is treated alike, so the first one's rank is uniform if the data are Gaussian.
    departures = np.array(table) - np.median(table, axis=0)
    extremes = np.abs(departures / (np.abs(departures).mean(axis=0) + 1e-300)).max(axis=1)
    return float((extremes >= extremes[0]).mean())


def _statistics(values: NDArray, present: NDArray) -> NDArray:
    """Two of the third order and two of the fourth: one at lag zero, and one over nearby lags.

    Whitening leaves an all-pass filter, which moves the cumulants away from lag zero. The squared
    third cumulants, which add up to the bispectrum's power, and the sum of the fourth keep them.
    """
    count = present.sum()
    values = (values - values.sum() / count) * present
    flat = np.pad(values / np.sqrt((values * values).sum() / count), ((0, 0), (0, _LAGS))).ravel()
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(flat, (0, _LAGS)), len(flat)).copy()
    products = shifted * flat[None, :]
    third = np.triu(products @ shifted.T) / count
    fourth = np.einsum("ij,ij->i", products, products) / count
    fourth -= 1 + 2 * (products.sum(axis=1) / count) ** 2
    return np.array([third[0, 0], np.linalg.norm(third), fourth[0], 2 * fourth.sum() - fourth[0]])
