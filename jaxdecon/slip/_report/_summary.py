"""The summary of a slip fit, in the user's units."""

from typing import Any

import numpy as np

from jaxdecon.slip._infer._baseline import Baseline
from jaxdecon.slip._infer._mixture import Mixture, Options
from jaxdecon.slip._model._state_space import Scales
from jaxdecon.slip._prepare._record import Record, label
from jaxdecon.slip._prepare._setup import Problem

_LARGEST_ERROR = 1.5
"""Of the log likelihood, in a converged fit."""
_FEWEST_HISTORIES = 8
_WORST_MISFIT = 1.3


def summary(
    record: Record,
    problem: Problem,
    baseline: Baseline,
    mixture: Mixture,
    events: list[dict[str, Any]],
    options: Options,
) -> dict[str, Any]:
    series = problem.series
    scaling = -np.isfinite(series.values).sum() * np.log(problem.unit)
    doubts = _doubts(baseline, mixture)
    warnings = [*record.warnings, *doubts]
    if events and record.fault is None:
        warnings.append("Magnitudes are not estimated: a bare Green's matrix gives no patch areas.")
    backward = [each["peak"] for each in events if each["mean_slip"]["mean"] < 0]
    if backward and record.fault is not None:
        warnings.append(
            f"Slip runs against the rake at {', '.join(backward)}. Unless the rake is reversed, "
            "that is more likely an error shared by the stations than an event."
        )
    variance = mixture.candidate.scales.noise**2 * (np.diag(series.noise_cov) + series.excess)
    misfit = np.sqrt(
        np.nanmean((series.values - mixture.posterior.means["fitted"]) ** 2 / variance)
    )
    if misfit > _WORST_MISFIT:
        warnings.append(
            f"The residuals are {misfit:.2g} times the stated noise, so the bands are too narrow "
            "and events may be false. Leave the noise to be estimated, or fit station terms."
        )

    def likelihood(value: float, parameters: int) -> dict[str, Any]:
        return {"log_likelihood": value + scaling, "aic": 2 * (parameters - value - scaling)}

    def common(length: float, scales: Scales) -> dict[str, float]:
        sd = problem.unit * np.sqrt(np.median(np.diag(series.noise_cov)))
        epoch = np.median(np.diff(record.elapsed))
        return {
            "smoothing_length": length,
            "noise_sd": float(scales.noise * sd),
            "wander_sd": float(scales.wander * sd / np.sqrt(epoch)),
        }

    settings = common(mixture.candidate.modes.length, mixture.candidate.scales)
    return {
        "converged": not doubts,
        "warnings": warnings,
        "preset": options.preset,
        "particles": options.particles,
        **likelihood(mixture.score, mixture.parameters),
        "filter_log_likelihood": mixture.log_likelihood + scaling,
        "log_likelihood_sd": mixture.log_likelihood_sd,
        "effective_histories": mixture.effective,
        "settings": settings | mixture.candidate.settings,
        "baseline": likelihood(baseline.log_likelihood, baseline.parameters)
        | {"settings": common(baseline.modes.length, baseline.scales)},
        "events": events,
        "steps": _steps(record, problem, mixture),
        "outliers": int(problem.outliers.sum()),
    }


def _doubts(baseline: Baseline, mixture: Mixture) -> list[str]:
    doubts = []
    if not baseline.converged:
        doubts.append("The baseline's likelihood was still rising when its search ended.")
    if not mixture.log_likelihood_sd <= _LARGEST_ERROR:
        doubts.append(
            f"Repeated filters disagree: the log likelihood has a Monte Carlo error of "
            f"{mixture.log_likelihood_sd:.2g}, above {_LARGEST_ERROR}. Use more particles."
        )
    if round(mixture.effective, 6) < _FEWEST_HISTORIES:
        doubts.append(
            f"The {len(mixture.histories)} histories are worth {mixture.effective:.1f} of equal "
            f"weight, under {_FEWEST_HISTORIES}, so probabilities are rough. Use more histories."
        )
    return doubts


def _steps(record: Record, problem: Problem, mixture: Mixture) -> list[dict[str, Any]]:
    series, steps = problem.series, dict[tuple[str, int], dict[str, float]]()
    sizes = problem.unit * mixture.posterior.means["steps"]
    columns = series.step_sizes.argmax(axis=0)
    for epoch, column, size in zip(series.step_epochs, columns, sizes, strict=True):
        step = steps.setdefault((str(record.stations[column]), int(epoch)), {})
        step[str(record.components[column]) or "displacement"] = float(size)
    return [
        {"station": station, "time": label(record.times[epoch]), "size": size}
        for (station, epoch), size in steps.items()
    ]
