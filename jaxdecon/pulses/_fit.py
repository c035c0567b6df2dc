"""The public `fit`: check the options, run one of the two methods, and build the result."""

import time
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from jaxdecon._errors import InputError, require_count
from jaxdecon.pulses import _default, _paper_fit, _summary
from jaxdecon.pulses._chains import Effort
from jaxdecon.pulses._result import Result
from jaxdecon.pulses._train import prepare

LONGEST_PERIOD = 64
_FEWEST_DRAWS = 10
_MOST_FORECASTS = 10_000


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

    Raises:
        InputError: If the train or an option cannot be used.
    """
    started = time.perf_counter()
    require_count(0, seed=seed, forecast=forecast)
    require_count(1, chains=chains)
    require_count(_FEWEST_DRAWS, draws=draws)
    if forecast > _MOST_FORECASTS:
        raise InputError(f"forecast can be at most {_MOST_FORECASTS:,} pulses, not {forecast:,}.")
    if preset not in ("default", "paper"):
        raise InputError(f"preset must be 'default' or 'paper', not {preset!r}.")
    if noise not in ("auto", "interval", "arrival"):
        raise InputError(f"noise must be 'auto', 'interval' or 'arrival', not {noise!r}.")
    if preset == "paper" and noise == "arrival":
        raise InputError("The paper's model has no noise on arrivals. Use the default preset.")
    asked = _candidates(periods)
    train = prepare(arrivals, intervals)
    known = int(np.isfinite(train.intervals).sum())
    tried = [period for period in asked if 2 * period <= known]
    if not tried:
        raise InputError(
            f"Period {asked[0]} needs at least {2 * asked[0]} intervals to repeat, and this train "
            f"has {known}. Give more pulses, or shorter periods."
        )

    effort = Effort(int(chains), int(draws), int(seed), bool(progress))
    if preset == "paper":
        posterior = _paper_fit.infer(train, tried, effort)
    else:
        posterior = _default.infer(train, tried, noise, effort)
    if len(tried) < len(asked):
        posterior.warnings.append(
            f"Periods above {known // 2} were not tried: they cannot repeat in {known} intervals."
        )
    tree, summary = _summary.build(train, posterior, int(forecast), effort.seed, preset)
    return Result(tree, summary | {"seconds": time.perf_counter() - started})


def _candidates(periods: Any) -> list[int]:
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
