"""Blind deconvolution from end to end: check, scale, estimate, deconvolve, summarise."""

import os
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon.blind._infer import _default as _likelihood
from jaxdecon.blind._infer._posterior import Estimate
from jaxdecon.blind._paper import _preset as _classical
from jaxdecon.blind._prepare import _options as _settings
from jaxdecon.blind._prepare._problem import Traces, prepare
from jaxdecon.blind._report import _gaussianity, _inverse, _summary, _tree
from jaxdecon.blind._report._result import Result
from jaxdecon.inference import _fitting

_SKEWED = 0.5


@_fitting.analysis("blind")
def fit(
    data: Any,
    *,
    order: int | None = None,
    method: str | None = None,
    sampling_rate: float | None = None,
    window: Any = None,
    model: str = "auto",
    inverse: str | None = None,
    draws: int | None = None,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    precision: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Estimate a wavelet with its true phase, and recover the innovations that it blurred.

    Args:
        data: One trace, a (trace, time) array of traces that share a wavelet, or an ObsPy `Trace`
            or `Stream`. NaN is a gap. Dead traces are skipped with a warning.
        order: The wavelet's length less one. By default it is chosen from the data.
        method: "likelihood" (the default), or one of the paper's: "bispectrum" (the default of
            its preset), "trispectrum", "cumulant" or "roots".
        sampling_rate: In Hz. It gives units to the window, the tables and the figures.
        window: The start and end of the part that the wavelet is estimated from, in seconds from
            the first sample, or in samples without a rate. The whole traces are deconvolved.
        model: For the likelihood: "exact", a moving average without noise; "band-limited", a long
            wavelet in noise; or "auto", to choose.
        inverse: "frequency" (the default), regularised; or "laurent", a series from the roots,
            which is the default of the paper's preset.
        draws: Of the wavelet, from each of 4 chains, for the likelihood. By default 150, and more
            until the diagnostics pass. With 0, a normal approximation replaces the chains.
        preset: "default", or "paper" for the segments, smoothing and inverse of Lii and
            Rosenblatt (1982).
        seed: The same seed on the same machine gives the same result.
        progress: Whether to show, on stderr, how far the fit is.
        device: "cpu", "gpu" or "tpu" for all of that kind, or one as "gpu:0". By default JAX's.
        precision: 64 bits, or 32, which is the default on a TPU.
        checkpoint: A folder in which the fit keeps its progress, and from which it carries on.

    Raises:
        InputError: The data or an option cannot be used.
    """
    settings = _settings.checked(
        order=order,
        method=method,
        model=model,
        inverse=inverse,
        draws=draws,
        preset=preset,
        seed=seed,
        progress=progress,
    )
    traces = prepare(data, sampling_rate, window, settings.order)
    if settings.progress:
        count, length = traces.scaled.shape
        print(f"estimating the wavelet from {count} × {length} samples", file=sys.stderr)
    if settings.method == "likelihood":
        estimate = _likelihood.estimate(traces.scaled, traces.muted, settings)
    else:
        estimate = _classical.estimate(traces.scaled, settings)
    estimate, innovations = _deconvolved(traces, estimate, settings)
    p_value = _gaussianity.p_value(traces.scaled, settings.seed)
    tree = _tree.build(traces, estimate, innovations)
    summary = _summary.summary(traces, estimate, innovations, p_value, settings)
    return Result(tree, summary)


def _deconvolved(
    traces: Traces, estimate: Estimate, settings: _settings.Settings
) -> tuple[Estimate, NDArray]:
    """The estimate at unit norm and its conventional sign, and the innovations as (trace, time)."""
    wavelet = estimate.wavelet / np.linalg.norm(estimate.wavelet)
    series = None
    if settings.inverse == "laurent":
        terms = _inverse.PAPER_TERMS if settings.preset == "paper" else None
        series = _inverse.laurent(wavelet, terms)
    observed = np.atleast_2d(traces.observed)
    rows = np.where(traces.present, observed, np.nan)
    varies = np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)
    values = np.zeros(rows.shape)
    values[varies] = _inverse.deconvolve(
        rows[varies], wavelet, estimate.origin, estimate.regularisation, series
    )
    values = np.where(traces.present, values, 0.0 * observed)

    # The data cannot tell the sign. The innovations' long tail points up, or else the peak does.
    skewness = _summary.shape(traces, values)[0]
    skewed = abs(skewness) > _SKEWED and not estimate.band_limited
    sign = np.copysign(1.0, skewness if skewed else wavelet[np.abs(wavelet).argmax()])
    return estimate._replace(
        wavelet=sign * wavelet,
        draws=None if estimate.draws is None else sign * estimate.draws,
        law=None if estimate.law is None else estimate.law * np.array([[1], [sign], [1]]),
    ), sign * values + 0.0
