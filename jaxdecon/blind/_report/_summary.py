"""The summary of a blind deconvolution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon import _estimates
from jaxdecon.blind._infer import _polyspectral
from jaxdecon.blind._infer._posterior import Estimate
from jaxdecon.blind._model import _wavelets
from jaxdecon.blind._prepare._options import Settings
from jaxdecon.blind._prepare._problem import Traces, standardised
from jaxdecon.blind._report import _gaussianity

_THIRD_ORDER = ("bispectrum", "cumulant", "roots")
_LEAST_SKEWNESS = 0.3
_VAGUE_DEGREES = 90.0


def pooled(traces: Traces, values: NDArray) -> NDArray:
    """The `values` at the samples that were fitted, each trace at unit variance, in one row."""
    rows = np.delete(np.where(traces.present, values, np.nan), traces.dead, axis=0)
    rows = standardised(rows[:, traces.window])
    return rows[np.isfinite(rows)]


def shape(traces: Traces, innovations: NDArray) -> tuple[float, float]:
    """The skewness and the excess kurtosis."""
    values = pooled(traces, innovations)
    squared = values * values
    return float((squared * values).mean()), float((squared * squared).mean() - 3)


def summary(
    traces: Traces, estimate: Estimate, innovations: NDArray, p_value: float, settings: Settings
) -> dict[str, Any]:
    skewness, kurtosis = shape(traces, innovations)
    identifiable = p_value <= _gaussianity.LEVEL
    warnings = list(traces.warnings)
    if not identifiable:
        warnings.append(
            f"The data look Gaussian (p = {p_value:.2g}), so the wavelet's phase cannot be known. "
            "Rely only on its amplitude spectrum."
        )
    elif settings.method in _THIRD_ORDER and abs(skewness) < _LEAST_SKEWNESS:
        warnings.append(
            f"The innovations look symmetric, and the {settings.method} method needs them skewed. "
            "Use the likelihood or the trispectrum."
        )
    found: dict[str, Any] = {
        "preset": settings.preset,
        "method": settings.method,
        "model": "band-limited" if estimate.band_limited else "exact",
        "inverse": settings.inverse,
        "traces": len(traces.scaled),
        "dead_traces": traces.dead,
        "window": [each / (traces.rate or 1) for each in (traces.window.start, traces.window.stop)],
        "order": len(estimate.wavelet) - 1,
        "wavelet": estimate.wavelet,
        "wavelet_sd": estimate.sd,
        "origin": estimate.origin,
        "minimum_phase": _wavelets.is_minimum_phase(estimate.wavelet),
        "skewness": skewness,
        "kurtosis": kurtosis,
        "identifiable": identifiable,
        "gaussian_p_value": p_value,
    }
    if estimate.log_evidence is not None:
        found["log_evidence"] = estimate.log_evidence
    if estimate.orders is not None:
        found["orders"] = [{"order": q, "log_evidence": v} for q, v in estimate.orders.items()]
    if estimate.curve is not None:
        found["imaginary_ratio"] = _polyspectral.imaginary_ratio(estimate.curve)
    if estimate.band_limited and estimate.draws is not None:
        found["phase_deg"] = phase = _phase(estimate.wavelet, estimate.draws)
        if identifiable and phase["upper"] - phase["lower"] > _VAGUE_DEGREES:
            warnings.append(
                "The data are not Gaussian, but say little about the phase: its 95% interval "
                f"spans {phase['upper'] - phase['lower']:.0f}° of the 180° possible."
            )
    if estimate.diagnostics is not None:
        found["max_r_hat"], found["min_ess"] = estimate.diagnostics[:2]
    return found | {"converged": estimate.converged, "warnings": [*warnings, *estimate.warnings]}


def _phase(wavelet: NDArray, draws: NDArray) -> dict[str, float]:
    """A half turn only changes the sign, so each draw is taken within 90° of the estimate."""
    centre = _wavelets.peak_phase(wavelet)
    return _estimates.angle_estimate(
        centre + (_wavelets.peak_phase(draws) - centre + 90) % 180 - 90
    )
