"""Deconvolution by a two-sided inverse filter, in the paper's two forms."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from jaxdecon._errors import InputError
from jaxdecon.blind._infer._posterior import Posterior
from jaxdecon.blind._model import _second_order, _wavelets
from jaxdecon.blind._prepare._options import Options
from jaxdecon.blind._prepare._problem import Problem
from jaxdecon.blind._report import _summary

PAPER_TERMS = 9
"""To either side, in equation 18."""
_MOST_TERMS = 2000
_NEAREST = 1e-3
"""How near to the unit circle a root may lie for a Laurent series."""
_BATCH = 2**20
_SKEWED = 0.5


def deconvolved(
    problem: Problem, posterior: Posterior, options: Options
) -> tuple[Posterior, NDArray]:
    """The estimate at unit norm and its conventional sign, and the innovations as (trace, time)."""
    wavelet = posterior.wavelet / np.linalg.norm(posterior.wavelet)
    series = None
    if options.inverse == "laurent":
        terms = PAPER_TERMS if options.preset == "paper" else None
        series = laurent(wavelet, terms)
    observed = np.atleast_2d(problem.observed)
    rows = np.where(problem.present, observed, np.nan)
    varies = np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)
    values = np.zeros(rows.shape)
    values[varies] = deconvolve(
        rows[varies], wavelet, posterior.origin, posterior.regularisation, series
    )
    values = np.where(problem.present, values, 0.0 * observed)

    # The data cannot tell the sign. The innovations' long tail points up, or else the peak does.
    skewness = _summary.shape(problem, values)[0]
    skewed = abs(skewness) > _SKEWED and not posterior.band_limited
    sign = np.copysign(1.0, skewness if skewed else wavelet[np.abs(wavelet).argmax()])
    return posterior._replace(
        wavelet=sign * wavelet,
        draws=None if posterior.draws is None else sign * posterior.draws,
        law=None if posterior.law is None else posterior.law * np.array([[1], [sign], [1]]),
    ), sign * values + 0.0


def laurent(wavelet: NDArray, terms: int | None = None) -> NDArray:
    """The Laurent series of 1/α(z) on the unit circle, at lags −`terms` to `terms`.

    A root outside the circle gives a series in the past, and one inside a series in the future.
    By default there are as many terms as are not negligible.
    """
    roots = _wavelets.roots(wavelet)
    decay = np.abs(np.log(np.maximum(np.abs(roots), 1e-9))).min(initial=np.inf)
    if decay < _NEAREST:
        raise InputError(
            "The wavelet has a root on the unit circle, where its inverse has no Laurent series. "
            "Choose the frequency inverse."
        )
    needed = min(int(20 / decay), _MOST_TERMS) + len(wavelet)
    terms = needed if terms is None else terms
    half = max(needed, terms)
    series = np.eye(1, 2 * half + 1, half, dtype=complex)[0]
    # One factor at a time. Partial fractions give the same, but fail at a repeated root.
    for root in roots:
        if abs(root) > 1:
            series = signal.lfilter([1.0], [1.0, -1 / root], series)
        else:
            series = signal.lfilter([0.0, 1.0], [1.0, -root], series[::-1])[::-1]
    gain = np.convolve(series.real, wavelet)[half]
    return series.real[half - terms : half + terms + 1] / gain


def deconvolve(
    traces: NDArray, wavelet: NDArray, origin: int, regularisation: float, series: NDArray | None
) -> NDArray:
    """Filter (trace, time) by a Laurent `series`, or else by conj(α) / (|α|² + a floor).

    The floor is `regularisation` times the peak of |α|². `wavelet[origin]` stands at lag zero.
    Each trace loses its mean, and gaps are filled as the wavelet's spectrum suggests.
    """
    gap = max(4 * len(wavelet), 64)
    size = fft.next_fast_len(traces.shape[1] + gap, real=True)
    transfer = fft.rfft(wavelet, size)
    power = np.abs(transfer) ** 2
    power += regularisation * power.max()
    inverse = transfer.conj() / power
    if series is not None:
        lags = np.arange(len(series)) - len(series) // 2
        inverse = fft.rfft(np.bincount(lags % size, series, size))
    inverse *= np.exp(-2j * np.pi * fft.rfftfreq(size) * origin)
    parts = []
    for rows in np.array_split(traces, min(-(-traces.size // _BATCH), len(traces))):
        scale = np.nanmax(np.abs(rows), axis=1, keepdims=True)
        rows = rows / scale
        rows = rows - np.nanmean(rows, axis=1, keepdims=True)
        rows = np.pad(rows, ((0, 0), (0, size - traces.shape[1])), constant_values=np.nan)
        circle = _second_order.Periodic(np.nan_to_num(rows), np.isfinite(rows))
        transform = fft.rfft(_second_order.refill(circle, power).filled)
        parts.append(scale * fft.irfft(transform * inverse, size)[:, : traces.shape[1]])
    return np.concatenate(parts)
