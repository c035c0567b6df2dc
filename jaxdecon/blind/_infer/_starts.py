"""Starts for the likelihood of a moving average, which has a peak for each choice of roots."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jaxdecon.blind._infer import _all_pass, _moments, _polyspectral
from jaxdecon.blind._model import _second_order, _wavelets
from jaxdecon.blind._model._likelihood import entropy
from jaxdecon.blind._model._second_order import Periodic

_ALIKE = 0.15
"""Starts nearer to each other than this would climb to one peak."""
_SHORT = 6
"""Up to this order every flip of the roots is tried, so the slower searches are not needed."""


class Starts:
    """Gathers the paper's estimates and flips of the roots, ranked by a quick likelihood."""

    def __init__(self, traces: NDArray, circle: Periodic, trusted: NDArray, most: int) -> None:
        self._circle, self._trusted = circle, trusted
        self._transform = fft.rfft(circle.filled)
        self._transform[:, 0] = 0
        filled = circle.filled[:, : traces.shape[1]]
        self._moments = _moments.third_moments(filled, most)
        self._curves = [
            _polyspectral.phase_curve(filled, k, _polyspectral.smoothing(filled.shape, 2, k))
            for k in (3, 4)
        ]

    def innovations(self, wavelet: NDArray) -> NDArray:
        """Those that are trusted, in one row."""
        transfer = fft.rfft(wavelet, self._circle.size)
        inverse = transfer.conj() / (np.abs(transfer) ** 2 + 1e-12)
        return fft.irfft(self._transform * inverse, self._circle.size)[self._trusted]

    def score(self, wavelet: NDArray) -> float:
        """The log-likelihood of a sample, with the innovations' entropy in place of a law."""
        power = np.abs(fft.rfft(wavelet, self._circle.size)[1:]) ** 2 + 1e-12
        return -entropy(self.innovations(wavelet)) - 0.5 * float(np.log(power).mean())

    def best(self, order: int, count: int, known: list[NDArray]) -> list[NDArray]:
        """Up to `count` different starts, from those `known` and all others, scaled to the data."""
        spectral = _second_order.moving_average(self._circle, order)[0]
        found = list(known)
        if order:
            ranked = _moments.root_search(spectral, self._moments, split=False)
            found += [ranked[0], _moments.least_squares(ranked[:1], self._moments)[0]]
            found += [
                _polyspectral.wavelet(curve, order)
                for curve in self._curves
                if len(curve.coefficients) > order
            ]
        bases = [spectral, *known]
        if order <= _SHORT:
            bases += _wavelets.split_pairs(spectral)
        else:
            bases += [_all_pass.search(self._circle, spectral, k) for k in (3, 4)]
        for base in bases:
            found += _wavelets.search_flips(base, self.score)[: 2 * count]
        kept: list[NDArray] = []
        for wavelet in sorted(found, key=self.score, reverse=True):
            if all(_wavelets.distance(wavelet, other) > _ALIKE for other in kept):
                kept.append(wavelet)
        return [wavelet * self.innovations(wavelet).std() for wavelet in kept[:count]]
