"""The options of `fit`, and their checks."""

from typing import Any, NamedTuple

import numpy as np

from jaxdecon import _limits
from jaxdecon._errors import InputError, is_count, require_choice, require_count

MODULATED = ("slide", "dwell", "wobble")
PATTERNS = ("jitter", "stagger", *MODULATED, "random")
LONGEST_PERIOD, MOST_EMITTERS = 64, 32
_FEWEST_DRAWS, _MOST_FORECASTS = 10, 10_000


class Effort(NamedTuple):
    chains: int
    draws: int
    seed: int
    progress: bool


class Options(NamedTuple):
    periods: Any
    """Once checked, a rising list."""
    pattern: Any
    """Once checked, a tuple of those to try."""
    emitters: Any
    """Once checked, a count, or None for as many as there are."""
    noise: str
    forecast: int
    preset: str
    effort: Effort


def checked(options: Options) -> Options:
    noise, preset, effort = options.noise, options.preset, options.effort
    require_count(0, seed=effort.seed)
    require_count(0, _MOST_FORECASTS, forecast=options.forecast)
    require_count(1, chains=effort.chains)
    require_count(_FEWEST_DRAWS, draws=effort.draws)
    _limits.require_effort(effort.chains, effort.draws)
    require_choice(("default", "paper"), preset=preset)
    require_choice(("auto", "interval", "arrival"), noise=noise)
    if preset == "paper" and noise == "arrival":
        raise InputError("The paper's model has no noise on arrivals. Use the default preset.")
    periods, pattern = candidates(options.periods), _patterns(options)
    emitters = _emitters(options.emitters)
    if preset == "paper" and (emitters != 1 or set(pattern) - {"jitter", "stagger"}):
        raise InputError(
            "The paper's model is of one emitter, with jitter or a stagger. Use the default preset."
        )
    kept = [each for each in periods if ("jitter" if each == 1 else "stagger") in pattern]
    if not kept and not set(pattern) - {"jitter", "stagger"}:
        raise InputError(f"None of the periods is a {pattern[0]}: jitter has period 1.")
    return options._replace(
        periods=kept,
        pattern=pattern,
        emitters=emitters,
        forecast=int(options.forecast),
        effort=Effort(
            int(effort.chains), int(effort.draws), int(effort.seed), bool(effort.progress)
        ),
    )


def _patterns(options: Options) -> tuple[str, ...]:
    asked = options.pattern
    if asked is None:  # One period is a statement of what the train is.
        alone = options.preset == "paper" or len(candidates(options.periods)) == 1
        return PATTERNS[: 2 if alone else None]
    names = list(asked) if np.iterable(asked) and not isinstance(asked, str) else [asked]
    if names == ["auto"]:
        return PATTERNS
    if not names or any(name not in PATTERNS for name in names):
        raise InputError(
            f"pattern must be 'auto', or one or more of {', '.join(PATTERNS)}, not {asked!r}."
        )
    return tuple(name for name in PATTERNS if name in names)


def _emitters(asked: Any) -> int | None:
    if asked is None or (isinstance(asked, str) and asked == "auto"):
        return None if asked else 1
    if not is_count(asked, 1, MOST_EMITTERS):
        raise InputError(
            f"emitters must be 'auto' or a whole number from 1 to {MOST_EMITTERS}, not {asked!r}."
        )
    return int(asked)


def candidates(periods: Any) -> list[int]:
    values = list(periods) if np.iterable(periods) and not isinstance(periods, str) else [periods]
    if not values:
        raise InputError("periods is empty. Give at least one, such as range(1, 13).")
    for value in values:
        if not is_count(value, 1, LONGEST_PERIOD):
            raise InputError(
                f"periods must be whole numbers from 1 to {LONGEST_PERIOD}, not {value!r}."
            )
    return sorted(set(map(int, values)))
