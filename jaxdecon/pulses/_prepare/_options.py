"""The options of `fit`, and their checks."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxdecon import _limits
from jaxdecon._errors import InputError, require_count

LONGEST_PERIOD = 64
_FEWEST_DRAWS, _MOST_FORECASTS = 10, 10_000


class Effort(NamedTuple):
    chains: int
    draws: int
    seed: int
    progress: bool


class Options(NamedTuple):
    periods: Any
    """Once checked, a rising list."""
    noise: str
    forecast: int
    preset: str
    effort: Effort


def checked(options: Options) -> Options:
    noise, forecast, preset, effort = (
        options.noise,
        options.forecast,
        options.preset,
        options.effort,
    )
    require_count(0, seed=effort.seed, forecast=forecast)
    require_count(1, chains=effort.chains)
    require_count(_FEWEST_DRAWS, draws=effort.draws)
    _limits.require_effort(effort.chains, effort.draws)
    if forecast > _MOST_FORECASTS:
        raise InputError(f"forecast can be at most {_MOST_FORECASTS:,} pulses, not {forecast:,}.")
    if preset not in ("default", "paper"):
        raise InputError(f"preset must be 'default' or 'paper', not {preset!r}.")
    if noise not in ("auto", "interval", "arrival"):
        raise InputError(f"noise must be 'auto', 'interval' or 'arrival', not {noise!r}.")
    if preset == "paper" and noise == "arrival":
        raise InputError("The paper's model has no noise on arrivals. Use the default preset.")
    return options._replace(
        periods=candidates(options.periods),
        forecast=int(forecast),
        effort=Effort(
            int(effort.chains), int(effort.draws), int(effort.seed), bool(effort.progress)
        ),
    )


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
