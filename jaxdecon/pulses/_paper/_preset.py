"""The paper's method: a Gibbs run for each period, then Chib's reduced runs for its evidence."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.inference._runner import CHUNK, Runner, running
from jaxdecon.pulses._infer import _chains
from jaxdecon.pulses._infer._chains import Chains
from jaxdecon.pulses._infer._posterior import Posterior
from jaxdecon.pulses._model._intervals import UNKNOWN
from jaxdecon.pulses._model._padding import width_for
from jaxdecon.pulses._model._paths import Path
from jaxdecon.pulses._paper import _sampler as _paper
from jaxdecon.pulses._prepare._options import Effort
from jaxdecon.pulses._prepare._problem import Problem

MOST_INTERVALS = 2000
"""Chib's method needs a run for every interval, so its time grows with their square."""


def infer(problem: Problem) -> Posterior:
    train, periods, effort = problem.train, problem.periods, problem.options.effort
    if np.isnan(train.intervals).any():
        raise InputError(
            f"Interval {np.isnan(train.intervals).argmax()} is NaN, and the paper's model has no "
            "gaps. Use the default preset."
        )
    if len(train.intervals) > MOST_INTERVALS:
        raise InputError(
            f"The paper's method makes a Gibbs run for each interval, and takes at most "
            f"{MOST_INTERVALS:,}; this train has {len(train.intervals):,}. Use the default preset, "
            "or a part of the train."
        )
    runs, evidence = {}, {}
    with running(_paper.step, seed=effort.seed, progress=effort.progress) as runner:
        for period in periods:
            data = _paper.make_data(train.intervals, period, width_for(max(periods)))
            chains, states, log_joint = sample(runner, data, train.unit, effort)
            runs[period] = chains, states[: data.size]
            in_user_units = log_joint - log_ordinate(runner, states, data)
            evidence[period] = in_user_units + data.size * np.log(train.unit)
    period = max(periods, key=lambda each: evidence[each])
    chains, states = runs[period]
    place = np.r_[0, np.cumsum(states)] % period
    best = Path(np.r_[UNKNOWN, states], place, np.median(chains.draws["levels"], axis=(0, 1)))
    stuck = [str(each) for each in periods if not runs[each][0].diagnostics.converged]
    warnings = []
    if stuck:
        warnings.append(
            f"The single-site chains disagree for period{'s' * (len(stuck) > 1)} "
            f"{', '.join(stuck)}, whose evidence may be far too low. The default preset draws all "
            "losses at once, and does not stick in this way."
        )
    return Posterior(evidence, "interval", chains, best, np.zeros(len(place)), warnings)


def sample(
    runner: Runner, data: _paper.Data, unit: float, effort: Effort
) -> tuple[Chains, NDArray, float]:
    """The chains, the most probable states that they met, and log p(z, s) there."""
    best, height = first_states(data), -np.inf

    def describe(draw: _paper.Draw) -> dict[str, NDArray]:
        nonlocal best, height
        top = np.nanargmax(draw.log_density)
        if draw.log_density[top] > height:
            best, height = np.asarray(draw.count[top, 1:], int), float(draw.log_density[top])
        levels, jitter_sd = np.asarray(draw.levels[:, : data.period]), np.asarray(draw.jitter_sd)
        return {
            "levels": levels / unit,
            "scales": np.broadcast_to(jitter_sd[:, None] / unit, levels.shape),
            "jitter_sd": jitter_sd / unit,
            "log_density": np.asarray(draw.log_density),
        }

    times = np.r_[0, np.cumsum(data.intervals[: data.size])] / unit
    chains = _chains.sample(runner, [best] * effort.chains, data, describe, times, effort.draws)
    return chains, best, height


def first_states(data: _paper.Data) -> NDArray:
    """The paper names no start, and from one with no losses its sampler never finds the cycle.

    So take the first intervals for the cycle, and give each later one the state that fits it best.
    """
    period, states = int(data.period), np.ones(len(data.intervals), int)
    levels, seen, place = np.array(data.intervals[:period]), np.ones(period), 0
    for index in range(period, data.size):
        interval = data.intervals[index]
        sums = np.cumsum(levels[(place + np.arange(_paper.STATES)) % period])
        states[index] = 1 + np.abs(sums - interval).argmin()
        if states[index] == 1:
            seen[place] += 1
            levels[place] += (interval - levels[place]) / seen[place]
        place = (place + states[index]) % period
    return states


def log_ordinate(runner: Runner, states: NDArray, data: _paper.Data, sweeps: int = CHUNK) -> float:
    """log p(s | z), by (31) and (34): one reduced run for each interval, begun at these states.

    The other factors of (27) have closed forms, and together make p(z, s).
    """
    runner.announce("reduced runs", int(data.size) * sweeps)
    total = 0.0
    for first in range(0, data.size, 128):
        fixed = np.arange(first, min(first + 128, data.size), dtype=np.int32)
        runs = runner.run([states] * len(fixed), [data._replace(fixed=i) for i in fixed], sweeps)
        for index, run in zip(fixed, runs, strict=True):
            total += np.log(run.small.conditional[:, states[index] - 1].mean())
    return float(total)
