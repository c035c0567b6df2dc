"""One emitter's posterior, in scaled time, as arrays and summary keys in the user's units."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from jaxdecon._estimates import angle_estimate, estimate
from jaxdecon._tree import sampled
from jaxdecon.pulses._infer._posterior import Emitter, Posterior
from jaxdecon.pulses._prepare._options import PATTERNS
from jaxdecon.pulses._prepare._problem import Problem
from jaxdecon.pulses._prepare._train import Train
from jaxdecon.pulses._report import _repair

_COUNTS_KEPT = 4
"""Each interval's probabilities of 0, 1, 2 and 3 lost pulses are kept in the tree."""
_SURE = 0.9
_MANY_FAULTS, _MUCH_JITTER = 0.08, 0.4
_UNITLESS = ("period", "phase_deg", "lengths")


class Report(NamedTuple):
    groups: dict[str, dict[str, tuple]]
    repaired: dict[str, NDArray]
    summary: dict[str, Any]


def report(emitter: Emitter) -> Report:
    (problem, posterior), train = emitter, emitter.problem.train
    best, chains, unit, options = posterior.best, posterior.chains, train.unit, problem.options
    tally, draws, times = chains.tally, chains.draws, train.elapsed / unit
    first_place = int(best.place[best.genuine.argmax()])
    lost, paused = best.lost(times), best.pauses(times)
    random = np.random.default_rng([options.effort.seed, 1])
    forecast = _repair.forecast(train, posterior, options.forecast, random)
    levels, scales = (np.roll(draws[n], -first_place, axis=2) * unit for n in ("levels", "scales"))
    own = {n: v * (1 if n in _UNITLESS else unit) for n, v in posterior.parameters.items()}

    variables = {"levels": levels, "jitter_scales": scales, "jitter_sd": draws["jitter_sd"] * unit}
    variables |= {name: draws[name] for name in ("missing_count", "spurious_count", "pause_count")}
    variables |= {f"{posterior.name}_{name}": values for name, values in own.items()}
    if "degrees" in draws:
        variables["degrees_of_freedom"] = draws["degrees"]
    if "wander" in draws:
        variables["wander_sd"] = draws["wander"] * unit
    axes: dict[str, tuple[str, ...]] = {
        name: ("level" if name.startswith("dwell") else "position",)
        for name, values in variables.items()
        if values.ndim == 3
    }
    shares = [tally.lost_probability(np.full(len(lost), count)) for count in range(_COUNTS_KEPT)]
    residual = np.full(len(times), np.nan)
    residual[np.flatnonzero(best.genuine)[1:]] = best.residuals(times) * unit
    groups: dict[str, dict[str, tuple]] = {
        "posterior": sampled(variables, axes),
        "sample_stats": sampled({n: draws[n] for n in ("log_density", "diverging") if n in draws}),
        "observed_data": {
            "intervals": ("interval", train.intervals),
            "elapsed": ("arrival", train.elapsed),
        },
        "pattern": {
            "lost": ("interval", lost),
            "lost_probability": (("interval", "count"), np.column_stack(shares)),
            "pause": ("interval", np.isin(np.arange(len(lost)), paused)),
            "pause_probability": ("interval", tally.pause_probability),
            "spurious": ("arrival", ~best.genuine),
            "spurious_probability": ("arrival", tally.spurious_probability),
            "residual": ("arrival", residual),
        },
    }
    if options.forecast:
        groups["predictions"] = sampled(
            {"forecast": train.zero + forecast}, {"forecast": ("step",)}
        )

    odds = _odds(train, posterior)
    certainty, spurious = tally.lost_probability(lost), tally.spurious_probability
    summary = {
        **chains.diagnostics.summary(
            *_warnings(problem, posterior, odds), advice="Do not rely on the estimates."
        ),
        "pattern": posterior.name,
        "period": posterior.period,
        **odds,
        "parameters": {name: _estimated(name, values) for name, values in own.items()},
        "noise": posterior.noise,
        "pulses": int(best.genuine.sum()),
        "levels": _estimated("levels", levels),
        "jitter_sd": estimate(variables["jitter_sd"]),
        "missing_count": estimate(draws["missing_count"]),
        "missing": _list(train, np.flatnonzero(lost), count=lost, probability=certainty),
        "spurious": _list(train, np.flatnonzero(~best.genuine), probability=spurious),
        "pauses": _list(train, paused, probability=tally.pause_probability),
        "forecast": [_shifted(estimate(step), train.zero) for step in np.moveaxis(forecast, 2, 0)],
    }
    return Report(groups, _repair.repaired(train, posterior, lost, first_place), summary)


def _odds(train: Train, posterior: Posterior) -> dict[str, dict]:
    """Every period and every other pattern has the same prior probability."""
    periods, units = dict(posterior.log_evidence), train.known * np.log(train.unit)
    patterns = dict(posterior.rivals)
    for name in ("jitter", "stagger"):
        if own := [each for period, each in periods.items() if (period == 1) == (name == "jitter")]:
            patterns[name] = logsumexp(own)
    patterns = {name: patterns[name] for name in PATTERNS if name in patterns}
    if posterior.pattern:
        others = periods.get(posterior.period, -np.inf)
        periods[posterior.period] = np.logaddexp(others, patterns[posterior.pattern])
    return {
        "pattern_probabilities": dict(zip(patterns, softmax([*patterns.values()]), strict=True)),
        "pattern_log_evidence": {name: each - units for name, each in patterns.items()},
        "period_probabilities": dict(zip(periods, softmax([*periods.values()]), strict=True)),
        "log_evidence": {period: each - units for period, each in periods.items()},
    }


def _estimated(name: str, draws: NDArray) -> Any:
    if draws.ndim == 3:
        return [estimate(each) for each in np.moveaxis(draws, 2, 0)]
    return angle_estimate(draws) if name.endswith("_deg") else estimate(draws)


def _list(train: Train, chosen: NDArray, **columns: NDArray) -> list[dict[str, Any]]:
    values = [each[chosen].tolist() for each in (train.rows, *columns.values())]
    return [dict(zip(("index", *columns), row, strict=True)) for row in zip(*values, strict=True)]


def _shifted(estimate: dict[str, float], origin: float) -> dict[str, float]:
    return {name: value + origin * (name != "sd") for name, value in estimate.items()}


def _warnings(problem: Problem, posterior: Posterior, odds: dict[str, dict]) -> list[str]:
    train, draws, warnings = problem.train, posterior.chains.draws, list[str]()
    for kind, chosen in (("period", posterior.period), ("pattern", posterior.name)):
        chances = odds[f"{kind}_probabilities"]
        if (
            chances[chosen] < _SURE
            and not warnings
            and (kind == "pattern" or not posterior.pattern)
        ):
            rival = max((each for each in chances if each != chosen), key=chances.__getitem__)
            warnings.append(
                f"The {kind} is in doubt: {chosen} has probability {chances[chosen]:.2f}, and "
                f"{rival} has {chances[rival]:.2f}. The estimates assume {chosen}."
            )
    faults = (draws["spurious_count"] + draws["pause_count"]).mean() / len(train.elapsed)
    jitter = draws["jitter_sd"].mean() / np.abs(draws["levels"]).mean()
    if posterior.name != "random" and (faults > _MANY_FAULTS or jitter > _MUCH_JITTER):
        subject = f"A {posterior.pattern}" if posterior.pattern else f"Period {posterior.period}"
        warnings.append(
            f"{subject} fits poorly: {faults:.0%} of the arrivals are spurious or follow a "
            f"pause, and the jitter is {jitter:.0%} of an interval. The true period may be none of "
            "those tried, or the train may have no cycle, or several sources."
        )
    if problem.periods != problem.options.periods:
        warnings.append(
            f"Periods above {train.known // 2} were not tried: they cannot repeat in "
            f"{train.known} intervals."
        )
    return warnings + posterior.warnings
