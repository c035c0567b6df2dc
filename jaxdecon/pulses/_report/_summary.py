"""From a posterior in scaled time to a result's arrays and summary, in the user's units."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import softmax

from jaxdecon._estimates import estimate
from jaxdecon.pulses._infer._posterior import Posterior
from jaxdecon.pulses._prepare._problem import Problem
from jaxdecon.pulses._prepare._train import Train
from jaxdecon.pulses._report import _repair
from jaxdecon.pulses._report._result import Result

_COUNTS_KEPT = 4
"""Each interval's probabilities of 0, 1, 2 and 3 lost pulses are kept in the tree."""
_SURE = 0.9
_MANY_FAULTS, _MUCH_JITTER = 0.08, 0.4


def result(problem: Problem, posterior: Posterior) -> Result:
    train, steps, seed = problem.train, problem.options.forecast, problem.options.effort.seed
    best, chains, unit = posterior.best, posterior.chains, train.unit
    tally, draws, times = chains.tally, chains.draws, train.elapsed / unit
    first_place = int(best.place[best.genuine.argmax()])
    lost, paused = best.lost(times), best.pauses(times)
    forecast = _repair.forecast(train, posterior, steps, np.random.default_rng([seed, 1]))
    dated = isinstance(train.origin, np.datetime64)
    origin = 0.0 if isinstance(train.origin, np.datetime64) else train.origin

    each = ("chain", "draw")
    variables: dict[str, Any] = {
        "levels": ((*each, "position"), np.roll(draws["levels"], -first_place, axis=2) * unit),
        "jitter_scales": (
            (*each, "position"),
            np.roll(draws["scales"], -first_place, axis=2) * unit,
        ),
        "jitter_sd": (each, draws["jitter_sd"] * unit),
        **{
            name: (each, draws[name]) for name in ("missing_count", "spurious_count", "pause_count")
        },
    }
    if "degrees" in draws:
        variables["degrees_of_freedom"] = each, draws["degrees"]
    if "wander" in draws:
        variables["wander_sd"] = each, draws["wander"] * unit
    index = {
        name: np.arange(size) for name, size in zip(each, draws["jitter_sd"].shape, strict=True)
    }
    rows = {"arrival": train.rows, "interval": train.rows[:-1]}
    shares = [tally.lost_probability(np.full(len(lost), count)) for count in range(_COUNTS_KEPT)]
    residual = np.full(len(times), np.nan)
    residual[np.flatnonzero(best.genuine)[1:]] = best.residuals(times) * unit
    pattern = {
        "lost": ("interval", lost),
        "lost_probability": (("interval", "count"), np.column_stack(shares)),
        "pause": ("interval", np.isin(np.arange(len(lost)), paused)),
        "pause_probability": ("interval", tally.pause_probability),
        "spurious": ("arrival", ~best.genuine),
        "spurious_probability": ("arrival", tally.spurious_probability),
        "residual": ("arrival", residual),
    }
    observed = {"intervals": ("interval", train.intervals), "elapsed": ("arrival", train.elapsed)}
    groups = {
        "posterior": xr.Dataset(variables, index | {"position": np.arange(len(best.levels))}),
        "sample_stats": xr.Dataset(
            {name: (each, draws[name]) for name in ("log_density", "diverging") if name in draws},
            index,
        ),
        "observed_data": xr.Dataset(observed, rows, {"origin": origin}),
        "pattern": xr.Dataset(pattern, rows | {"count": np.arange(_COUNTS_KEPT)}),
        "repaired": _repair.repaired(train, posterior, lost, first_place),
    }
    if steps:
        predicted = {"forecast": ((*each, "step"), origin + forecast)}
        groups["predictions"] = xr.Dataset(predicted, index | {"step": np.arange(1, steps + 1)})

    periods = list(posterior.log_evidence)
    evidence = np.array(list(posterior.log_evidence.values()))
    probabilities = dict(zip(periods, softmax(evidence), strict=True))
    evidence -= np.isfinite(train.intervals).sum() * np.log(unit)
    certainty = tally.lost_probability(lost)
    summary = {
        "preset": problem.options.preset,
        **chains.diagnostics.summary(
            *_warnings(problem, posterior, probabilities), advice="Do not rely on the estimates."
        ),
        "period": len(best.levels),
        "period_probabilities": probabilities,
        "log_evidence": dict(zip(periods, evidence, strict=True)),
        "noise": posterior.noise,
        "levels": [estimate(level) for level in np.moveaxis(variables["levels"][1], 2, 0)],
        "jitter_sd": estimate(draws["jitter_sd"] * unit),
        "missing_count": estimate(draws["missing_count"]),
        "missing": _list(train, np.flatnonzero(lost), count=lost, probability=certainty),
        "spurious": _list(
            train, np.flatnonzero(~best.genuine), probability=tally.spurious_probability
        ),
        "pauses": _list(train, paused, probability=tally.pause_probability),
        "start": str(train.origin) if dated else None,
        "forecast": [_shifted(estimate(step), origin) for step in np.moveaxis(forecast, 2, 0)],
    }
    return Result(xr.DataTree.from_dict(groups), summary)


def _list(train: Train, chosen: NDArray, **columns: NDArray) -> list[dict[str, Any]]:
    values = [each[chosen].tolist() for each in (train.rows, *columns.values())]
    return [dict(zip(("index", *columns), row, strict=True)) for row in zip(*values, strict=True)]


def _shifted(estimate: dict[str, float], origin: float) -> dict[str, float]:
    return {name: value + origin * (name != "sd") for name, value in estimate.items()}


def _warnings(problem: Problem, posterior: Posterior, probabilities: dict[int, float]) -> list[str]:
    train, chains, period = problem.train, posterior.chains, len(posterior.best.levels)
    draws, warnings = chains.draws, []
    if probabilities[period] < _SURE:
        rival = max(set(probabilities) - {period}, key=lambda each: probabilities[each])
        warnings.append(
            f"The period is in doubt: {period} has probability {probabilities[period]:.2f}, and "
            f"{rival} has {probabilities[rival]:.2f}. The estimates assume {period}."
        )
    faults = (draws["spurious_count"] + draws["pause_count"]).mean() / len(train.elapsed)
    jitter = draws["jitter_sd"].mean() / np.abs(draws["levels"]).mean()
    if faults > _MANY_FAULTS or jitter > _MUCH_JITTER:
        warnings.append(
            f"Period {period} fits poorly: {faults:.0%} of the arrivals are spurious or follow a "
            f"pause, and the jitter is {jitter:.0%} of an interval. The true period may be none of "
            "those tried, or the train may have no cycle, or several sources."
        )
    if skipped := int(train.rows[-1] + 1 - len(train.rows)):
        warnings.append(
            f"{skipped} arrival time{' is' if skipped == 1 else 's are'} NaN and left out. Indices "
            "still count them, and an interval has the index of the arrival that begins it."
        )
    if unknown := int(np.isnan(train.intervals).sum()):
        warnings.append(
            f"{unknown} interval{' is' if unknown == 1 else 's are'} NaN. The cycle may resume "
            "anywhere after one, and the times given count it as zero."
        )
    if problem.periods != problem.options.periods:
        warnings.append(
            f"Periods above {train.known // 2} were not tried: they cannot repeat in "
            f"{train.known} intervals."
        )
    return warnings + posterior.warnings
