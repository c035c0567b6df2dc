"""The options of a fit, and the checks of those that concern the model and the sampler."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple

from jaxdecon import _limits
from jaxdecon._errors import InputError, require_choice, require_count
from jaxdecon.inference import _devices

MOST_ORDER = 12
MOST_SOURCES = 4
_MOST_ECHOES = 24
_MOST_SENSORS, _MOST_SAMPLES, _MOST_LAGS = 10_000, 50_000_000, 5_000
_USUAL_LAGS = 79
"""Where none are given, the filters that are fitted are about this long."""
_DEFAULTS = {
    "default": {"chains": 4, "warmup": 50, "draws": 250, "max_draws": 4000},
    "paper": {"chains": 2, "warmup": 400, "draws": 1000, "max_draws": 4000},
}


class Reading(NamedTuple):
    """The options that decide which samples are fitted."""

    sampling_rate: Any
    coordinates: Any
    inventory: Any
    sensors: Any
    channel: Any
    select: Any
    exclude: Any
    onset: Any
    duration: Any
    band: Any


class Options(NamedTuple):
    """Those of the model and the sampler. `checked` fills in the counts and lists the orders."""

    preset: str
    order: Any
    lags: tuple[int, int] | None
    sources: int
    max_echoes: Any
    priors: Any
    noise_sd: float | None
    decay: float | None
    chains: Any
    warmup: Any
    draws: Any
    max_draws: Any
    seed: int
    progress: bool
    phases: Any = None
    depth: Any = None
    distance: Any = None


def checked(asked: Options) -> Options:
    """Fill in the preset's defaults, and refuse what cannot be run."""
    options, preset = asked._asdict(), asked.preset
    require_choice(_DEFAULTS, preset=preset)
    others = ("max_echoes",) if preset == "paper" else ("noise_sd", "decay")
    for name in others:
        if options[name] is not None:
            why = "has its own priors" if preset == "paper" else "learns it from the data"
            raise InputError(f"{name} does not apply to the {preset} preset, which {why}.")
    defaults = _DEFAULTS[preset] | {"max_echoes": 8}
    if options["draws"] is not None:
        defaults["max_draws"] = options["draws"]
    elif isinstance(options["max_draws"], Integral):
        defaults["draws"] = min(defaults["draws"], max(int(options["max_draws"]), 8))
    options |= {name: value for name, value in defaults.items() if options[name] is None}

    require_count(0, seed=options["seed"], warmup=options["warmup"])
    require_count(1, chains=options["chains"])
    require_count(1, MOST_SOURCES, sources=options["sources"])
    require_count(2, _MOST_ECHOES, max_echoes=options["max_echoes"])
    require_count(8, draws=options["draws"])
    require_count(options["draws"], max_draws=options["max_draws"])
    _limits.require_effort(options["chains"], options["max_draws"], options["warmup"])
    if preset == "paper" and options["sources"] > 1:
        raise InputError("The paper's model has one source. Use the default preset for several.")
    for name in ("noise_sd", "decay"):
        value = options[name]
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
    if options["noise_sd"] is not None and options["noise_sd"] <= 0:
        raise InputError(f"noise_sd must be positive, not {options['noise_sd']}.")
    for name in ("seed", "warmup", "sources", "chains", "max_echoes", "draws", "max_draws"):
        options[name] = int(options[name])
    _check_phases(asked)
    return Options(**options)._replace(order=_orders(asked.order), lags=_lags(asked.lags))


def check_size(options: Options, shape: tuple[int, ...], lags: tuple[int, int] | None) -> None:
    """Refuse a model that the recording cannot hold, or the memory cannot."""
    sensors, samples = shape
    lags = lags or (0, min(samples - 1, _USUAL_LAGS))
    width = lags[1] - lags[0] + 1
    if options.sources >= sensors:
        raise InputError(
            f"{options.sources} sources cannot be told apart with {sensors} sensors. "
            "There must be more sensors than sources."
        )
    if width > samples or 4 * max(options.order) > samples:
        raise InputError(
            f"{samples} samples are too few for lags {lags[0]} to {lags[1]} and order "
            f"{max(options.order)}. Give a longer window, or fewer lags."
        )
    shorter = "Shorten the window with duration, or decimate the data."
    _limits.require_at_most(_MOST_SENSORS, sensors, "sensors", "Fit a part of the array.")
    _limits.require_at_most(_MOST_SAMPLES, samples, "samples", shorter)
    _limits.require_at_most(_MOST_LAGS, width, "lags", "Narrow them, or decimate the data.")
    # The paper's chains each hold several arrays the size of the source's precision band.
    band = (options.preset == "paper") * max(samples, sensors * width) * width
    kept = options.chains * options.draws * (sensors + 10) * options.sources * width * 2
    _limits.require_memory(
        48 * band * min(options.chains, _devices.cores()) + 200 * sensors * samples + 32 * kept,
        f"{sensors} sensors of {samples:,} samples with {width} lags",
        "Shorten the window with duration, narrow the lags, decimate the data, or draw less.",
    )


def _check_phases(asked: Options) -> None:
    def within(value: Any, most: float) -> bool:
        return isinstance(value, Real) and value is not True and 0 <= float(value) < most

    if asked.phases is not None and not within(asked.phases, math.inf):
        raise InputError(
            f"phases must be a number of seconds, or 0 for none, not {asked.phases!r}."
        )
    if asked.depth not in (None, True, False):
        raise InputError(f"depth asks for one to be found: give True, not {asked.depth!r}.")
    if asked.distance is not None and not (within(asked.distance, 180) and asked.distance):
        raise InputError(f"distance must be between 0 and 180 degrees, not {asked.distance!r}.")
    if asked.distance is not None and not asked.depth:
        raise InputError("distance serves only to find a depth. Ask for one with depth (--depth).")


def _orders(order: Any) -> list[int]:
    orders = list(order) if isinstance(order, Iterable) and not isinstance(order, str) else [order]
    if not orders:
        raise InputError("order is empty. Give one order, or several to choose among.")
    for each in orders:
        require_count(1, MOST_ORDER, order=each)
    return sorted({int(each) for each in orders})


def _lags(lags: Any) -> tuple[int, int] | None:
    if lags is None:
        return None
    pair = list(lags) if isinstance(lags, Iterable) else []
    if len(pair) != 2 or not all(isinstance(each, Integral) for each in pair):
        raise InputError(f"lags must be two whole numbers of samples, as (-20, 40), not {lags!r}.")
    low, high = map(int, pair)
    if not (low <= 0 and high >= 3):
        raise InputError(
            f"lags must run from 0 or less to 3 or more, not from {low} to {high}: the reference "
            "sensor's direct arrival is at lag 0, and its echoes need room after it."
        )
    return low, high
