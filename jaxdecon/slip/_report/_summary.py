"""The summary of a slip fit, in the user's units."""

from typing import Any

import numpy as np

from jaxdecon.slip._infer._baseline import Baseline
from jaxdecon.slip._infer._mixture import LARGEST_ERROR, Mixture
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._prepare._options import Options
from jaxdecon.slip._prepare._problem import Problem
from jaxdecon.slip._prepare._record import Record, label

_FEWEST_HISTORIES = 8
_SURE = 0.9
"""The least probability of an event in the catalogue. The less sure are its `candidates`."""
_WORST_MISFIT = 1.3


def summary(
    record: Record,
    problem: Problem,
    baseline: Baseline,
    mixture: Mixture,
    events: list[dict[str, Any]],
    options: Options,
) -> dict[str, Any]:
    scaling = -np.isfinite(problem.series.values).sum() * np.log(problem.unit)
    doubts = _doubts(baseline, mixture)
    candidates = [each for each in events if each["probability"] < _SURE]
    events = [each for each in events if each["probability"] >= _SURE]

    def likelihood(value: float, parameters: int) -> dict[str, Any]:
        return {"log_likelihood": value + scaling, "aic": 2 * (parameters - value - scaling)}

    return {
        "converged": not doubts,
        "warnings": [*record.warnings, *doubts, *_cautions(record, problem, mixture, events)],
        "preset": options.preset,
        "particles": options.particles,
        "detrended": options.detrended,
        **likelihood(mixture.score, mixture.parameters),
        "filter_log_likelihood": mixture.log_likelihood + scaling,
        "log_likelihood_sd": mixture.log_likelihood_sd,
        "effective_histories": float(len(mixture.posterior.histories)),
        "settings": _settings(record, problem, mixture.posterior) | mixture.settings,
        "baseline": likelihood(baseline.log_likelihood, baseline.parameters)
        | {"settings": _settings(record, problem, baseline.posterior)},
        "events": events,
        "candidates": candidates,
        "steps": _steps(record, problem, mixture.posterior),
        "outliers": int(problem.outliers.sum()),
    }


def _settings(record: Record, problem: Problem, posterior: Posterior) -> dict[str, float]:
    scales, epoch = posterior.optimum.scales, np.median(np.diff(record.elapsed))
    shares = np.linalg.inv(posterior.modes.rotation) ** 2
    white, flicker, wander = (
        float(problem.unit * np.sqrt(np.median(shares @ each**2))) for each in scales[:3]
    )
    return {
        "smoothing_length": posterior.modes.length,
        "noise_sd": white,
        "flicker_sd": flicker,
        "wander_sd": wander / np.sqrt(epoch),
    }


def _doubts(baseline: Baseline, mixture: Mixture) -> list[str]:
    doubts = []
    for name, each in (("baseline", baseline), ("mixture", mixture)):
        if not each.posterior.optimum.converged:
            doubts.append(f"The {name}'s likelihood was still rising when its search ended.")
    if not mixture.log_likelihood_sd <= LARGEST_ERROR:
        doubts.append(
            f"Repeated filters disagree: the log likelihood has a Monte Carlo error of "
            f"{mixture.log_likelihood_sd:.2g}, above {LARGEST_ERROR}. Use more particles, or "
            "leave out stations that have long gaps while the fault slips."
        )
    if (count := len(mixture.posterior.histories)) < _FEWEST_HISTORIES:
        doubts.append(
            f"With {count} histories, under {_FEWEST_HISTORIES}, probabilities are rough. Use more "
            "histories."
        )
    return doubts


def _cautions(
    record: Record, problem: Problem, mixture: Mixture, events: list[dict[str, Any]]
) -> list[str]:
    found, series = [], problem.series
    if events and record.fault is None:
        found.append("Magnitudes are not estimated: a bare Green's matrix gives no patch areas.")
    backward = [each["peak"] for each in events if each["mean_slip"]["mean"] < 0]
    if backward and record.fault is not None:
        found.append(
            f"Slip runs against the rake at {', '.join(backward)}. Unless the rake is reversed, "
            "that is more likely motion from another source, or an error, than slip on this fault."
        )
    if problem.noise_known:
        variance = np.diag(problem.noise_cov) + series.excess
        misfit = np.sqrt(np.nanmean((series.values - mixture.posterior.fitted) ** 2 / variance))
        if misfit > _WORST_MISFIT:
            found.append(
                f"The residuals are {misfit:.2g} times the stated noise, so the bands are too "
                "narrow and events may be false. Leave the noise to be estimated, or fit station "
                "terms."
            )
    return found


def _steps(record: Record, problem: Problem, posterior: Posterior) -> list[dict[str, Any]]:
    series, steps = problem.series, dict[tuple[str, int], dict[str, float]]()
    columns = series.step_sizes.argmax(axis=0)
    for epoch, column, size in zip(series.step_epochs, columns, posterior.steps, strict=True):
        step = steps.setdefault((str(record.stations[column]), int(epoch)), {})
        step[str(record.components[column]) or "displacement"] = float(problem.unit * size)
    return [
        {
            "station": station,
            "time": label(record.times[epoch]),
            "size": size,
            "known": (station, epoch) in record.steps,
        }
        for (station, epoch), size in steps.items()
    ]
