"""The public `fit`: check the options, run one of the two methods, and build the result."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxdecon import _limits
from jaxdecon._errors import InputError, require_count
from jaxdecon.inference import _devices, _fitting
from jaxdecon.pulses._infer import _default, _search
from jaxdecon.pulses._infer._chains import Effort
from jaxdecon.pulses._paper import _preset as _paper_fit
from jaxdecon.pulses._prepare import _train
from jaxdecon.pulses._report import _summary
from jaxdecon.pulses._report._result import Result

LONGEST_PERIOD = 64
_FEWEST_DRAWS = 10
_MOST_FORECASTS, _MOST_PULSES = 10_000, 100_000_000


@_fitting.analysis("pulses")
def fit(
    arrivals: Any = None,
    *,
    intervals: Any = None,
    periods: int | Iterable[int] = range(1, 13),
    noise: str = "auto",
    forecast: int = 5,
    chains: int = 4,
    draws: int = 250,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    precision: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Find a pulse train's period, the intervals of its cycle, and its missing and spurious pulses.

    Args:
        arrivals: Rising times: numbers in any unit, `datetime64` values or ISO 8601 strings.
            Integers, `Decimal`s and dates are differenced exactly. A NaN is left out.
        intervals: The times between arrivals, in their place. NaN is one of unknown length.
        periods: The candidates, from 1 to 64. Period 1 is jitter, and a longer one a stagger.
        noise: Whether timing errors lie on each `"interval"`, and add up, or on each `"arrival"`.
            `"auto"` chooses by the correlation between neighbouring intervals.
        forecast: How many of the pulses sent after the last arrival to predict.
        chains: How many chains to run.
        draws: Kept from each chain. Up to four times as many are made if the chains disagree.
        preset: `"paper"` selects the model, priors and sampler of Hock and Soyer.
        seed: Of every random draw.
        progress: Whether to show progress on stderr.
        device: "cpu", "gpu" or "tpu" for all of that kind, or one as "gpu:0". By default JAX's.
        precision: 64 bits, or 32, which is the default on a TPU.
        checkpoint: A folder in which the fit keeps its progress, and from which it carries on.

    Raises:
        InputError: If the train or an option cannot be used.
    """
    return estimate(prepare(locals()))


class Case(NamedTuple):
    train: _train.Train
    periods: list[int]
    """Those that were asked for, and can repeat in the train."""
    dropped: bool
    noise: str
    forecast: int
    preset: str
    effort: Effort


def prepare(asked: Mapping[str, Any]) -> Case:
    """Check the arguments of `fit`."""
    noise, forecast, preset = asked["noise"], asked["forecast"], asked["preset"]
    require_count(0, seed=asked["seed"], forecast=forecast)
    require_count(1, chains=asked["chains"])
    require_count(_FEWEST_DRAWS, draws=asked["draws"])
    if forecast > _MOST_FORECASTS:
        raise InputError(f"forecast can be at most {_MOST_FORECASTS:,} pulses, not {forecast:,}.")
    if preset not in ("default", "paper"):
        raise InputError(f"preset must be 'default' or 'paper', not {preset!r}.")
    if noise not in ("auto", "interval", "arrival"):
        raise InputError(f"noise must be 'auto', 'interval' or 'arrival', not {noise!r}.")
    if preset == "paper" and noise == "arrival":
        raise InputError("The paper's model has no noise on arrivals. Use the default preset.")
    periods = candidates(asked["periods"])
    train = _train.prepare(asked["arrivals"], asked["intervals"])
    tried = [period for period in periods if 2 * period <= train.known]
    if not tried:
        raise InputError(
            f"Period {periods[0]} needs at least {2 * periods[0]} intervals to repeat, and this "
            f"train has {train.known}. Give more pulses, or shorter periods."
        )
    chains, draws, seed = (int(asked[name]) for name in ("chains", "draws", "seed"))
    effort = Effort(chains, draws, seed, bool(asked["progress"]))
    _check_size(len(train.intervals) + 1, max(tried), effort)
    return Case(train, tried, len(tried) < len(periods), noise, int(forecast), preset, effort)


def _check_size(pulses: int, period: int, effort: Effort) -> None:
    _limits.require_effort(effort.chains, effort.draws)
    _limits.require_at_most(_MOST_PULSES, pulses, "pulses", "Fit a part of the train.")
    running = min(effort.chains, _devices.cores()) * 16 * _search.width_for(period)
    _limits.require_memory(
        pulses * (400 + 150 * effort.chains + running),
        f"{pulses:,} pulses with periods up to {period} and {effort.chains} chains",
        "Fit a part of the train, or ask for shorter periods or fewer chains.",
    )


def estimate(case: Case, found: _search.Found | None = None) -> Result:
    """`found` holds the modes of these periods and maybe others, if they have been sought."""
    train, periods, effort = case.train, case.periods, case.effort
    if case.preset == "paper":
        posterior = _paper_fit.infer(train, periods, effort)
    else:
        found = found or _default.search(train, periods, case.noise, effort)
        posterior = _default.infer(train, periods, found, effort)
    if case.dropped:
        posterior.warnings.append(
            f"Periods above {train.known // 2} were not tried: they cannot repeat in "
            f"{train.known} intervals."
        )
    return Result(*_summary.build(train, posterior, case.forecast, effort.seed, case.preset))


def candidates(periods: Any) -> list[int]:
    values = list(periods) if np.iterable(periods) and not isinstance(periods, str) else [periods]
    if not values:
        raise InputError("periods is empty. Give at least one, such as range(1, 13).")
    for value in values:
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not 1 <= int(value) <= LONGEST_PERIOD
        ):
            raise InputError(
                f"periods must be whole numbers from 1 to {LONGEST_PERIOD}, not {value!r}."
            )
    return sorted(set(map(int, values)))
