"""The summary of a chirp fit, but for the keys that every analysis has."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._estimates import estimate
from jaxdecon.chirp._infer._posterior import Posterior
from jaxdecon.chirp._prepare._options import Options
from jaxdecon.chirp._prepare._problem import Problem
from jaxdecon.chirp._report import _misfit

_ONE_PEAK = 0.95
"""With less of its mass on one peak, a chirp is reported as a mixture."""


def summary(
    problem: Problem,
    posterior: Posterior,
    quantities: dict[str, NDArray],
    forecast: NDArray,
    options: Options,
) -> dict[str, Any]:
    length = problem.observed.shape[1]
    components = [
        _component(quantities, chirp, length, options.sampling_rate)
        for chirp in range(quantities["alpha"].shape[2])
    ]
    warnings = posterior.warnings + _mixture_warnings(components)
    warnings += _misfit.warnings(problem, posterior.innovations, posterior.best, options.correlated)
    optional = {
        "rho": estimate(quantities["rho"]) if options.correlated else None,
        "offset": _by_part(quantities["offset"]) if options.preset == "default" else None,
        "count_probabilities": posterior.count_probabilities,
        "log_evidence": posterior.log_evidence,
    }
    return posterior.diagnostics.summary(*warnings) | {
        "preset": options.preset,
        "samples": length,
        "sampling_rate": options.sampling_rate,
        "components": components,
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
