"""The summary of a chirp fit, but for the keys that every analysis has."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._estimates import estimate
from jaxdecon.chirp._infer._posterior import Posterior, Shape
from jaxdecon.chirp._prepare._options import Options
from jaxdecon.chirp._prepare._problem import Problem
from jaxdecon.chirp._report import _misfit
from jaxdecon.chirp._report._predictive import Prediction

_ONE_PEAK = 0.95
"""With less of its mass on one peak, a chirp is reported as a mixture."""


def summary(
    problem: Problem,
    posterior: Posterior,
    quantities: dict[str, NDArray],
    prediction: Prediction,
    options: Options,
) -> dict[str, Any]:
    length, rate, forecast = problem.observed.shape[1], options.sampling_rate, prediction.forecast
    errors = (problem.observed - prediction.fitted)[:, problem.seen] / problem.scale
    explained = 1 - np.mean(errors**2)
    warnings = list(posterior.warnings)
    if options.shape == "free":
        components = [_free(quantities, *each) for each in enumerate(posterior.shapes)]
        sweeps = [shape.frequency for shape in posterior.shapes]
        warnings += _misfit.free_warnings(
            problem, posterior.innovations, explained, options.correlated
        )
    else:
        chirps = range(quantities["alpha"].shape[2])
        components = [_component(quantities, chirp, length, rate) for chirp in chirps]
        peaks = [(each["peaks"] or [{"alpha": 1.0, "beta": 0.0}])[0] for each in components]
        sweeps = [peak["alpha"] + 2 * peak["beta"] * np.array([1, length]) for peak in peaks]
        warnings += _mixture_warnings(components)
        warnings += _misfit.warnings(
            problem, posterior.innovations, posterior.best, options.correlated
        )
    if problem.parts == 1:
        warnings += _edge_warnings(sweeps, options.shape)
    if not posterior.settled:
        warnings.insert(0, "The search for the chirps' best fit has not converged.")
    judged = {"converged": posterior.settled, "warnings": warnings}
    if posterior.diagnostics is not None:
        judged = posterior.diagnostics.summary(*warnings)
    optional = {
        "rho": estimate(quantities["rho"]) if options.correlated else None,
        "offset": _by_part(quantities["offset"]) if options.preset == "default" else None,
        "count_probabilities": posterior.count_probabilities,
        "log_evidence": posterior.log_evidence,
    }
    return judged | {
        "preset": options.preset,
        "shape": options.shape,
        "samples": length,
        "window": [(problem.skipped + each) / (rate or 1) for each in (0, length)],
        "sampling_rate": rate,
        "components": components,
        "variance_reduction": explained,
        "noise": "exponential" if options.correlated else "white",
        "noise_sd": _estimate(quantities["noise_sd"]),
        **{key: value for key, value in optional.items() if value is not None},
        "forecast": [_by_part(forecast[:, :, step]) for step in range(forecast.shape[2])],
    }


def _component(
    quantities: dict[str, NDArray], chirp: int, length: int, rate: float | None
) -> dict[str, Any]:
    alpha, beta, amplitude, labels = (
        quantities[name][:, :, chirp] for name in ("alpha", "beta", "amplitude", "peak")
    )
    found = {"alpha": estimate(alpha), "beta": estimate(beta), "amplitude": _estimate(amplitude)}
    if rate is not None:
        for key, time in (("start_hz", 1), ("end_hz", length)):
            found[key] = estimate((alpha + 2 * beta * time) * rate / (2 * np.pi))
    members = [labels == label for label in range(labels.max() + 1)]
    peaks = [
        {"alpha": alpha[each].mean(), "beta": beta[each].mean(), "probability": each.mean()}
        for each in sorted(members, key=lambda each: -each.sum())
    ]
    return found | {"peaks": peaks}


def _free(quantities: dict[str, NDArray], chirp: int, shape: Shape) -> dict[str, Any]:
    found: dict[str, Any] = {
        name: _estimate(values[:, :, chirp])
        for name, values in quantities.items()
        if name not in ("offset", "noise_sd", "rho") and values.size
    }
    return found | {"harmonics": len(shape.orders), "harmonic_orders": shape.orders}


def _estimate(draws: NDArray) -> dict[str, float]:
    """Of a quantity in the user's units, whose square may be too large or small for a float."""
    size = np.abs(draws).max() or 1.0
    return {key: value * size for key, value in estimate(draws / size).items()}


def _by_part(draws: NDArray) -> dict[str, Any]:
    if draws.shape[-1] == 1:
        return _estimate(draws)
    return {"i": _estimate(draws[..., 0]), "q": _estimate(draws[..., 1])}


def _mixture_warnings(components: list[dict[str, Any]]) -> list[str]:
    warnings = []
    for number, component in enumerate(components, 1):
        share = component["peaks"][0]["probability"] if component["peaks"] else 0.0
        if share < _ONE_PEAK:
            held = f"{share:.0%}" if share else "under 1%"
            warnings.append(
                f"Chirp {number} has several peaks, of which the likeliest holds {held} of the "
                "draws. Its estimates and the forecast mix them all, so a mean may lie between."
            )
    return warnings


def _edge_warnings(sweeps: list[NDArray], shape: str) -> list[str]:
    """Of real chirps whose frequency, in radians a sample, leaves the band."""
    warnings = []
    for number, sweep in enumerate(sweeps, 1):
        turns = np.arange(np.ceil(sweep.min() / np.pi), sweep.max() / np.pi)[:2]
        if edges := [("zero", "the Nyquist frequency")[int(turn % 2)] for turn in turns]:
            warnings.append(
                f"Chirp {number} sweeps through {' and '.join(edges)}, where real samples cannot "
                "tell a frequency from its mirror image. Unless the signal is aliased, its "
                "frequencies and their direction are likely wrong."
                + (' If it curves or stops, try shape "free".' if shape == "linear" else "")
            )
    return warnings
