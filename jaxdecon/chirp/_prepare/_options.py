"""The options of a fit, checked, and with each preset's defaults filled in."""

from typing import Any, NamedTuple

from jaxdecon import _limits
from jaxdecon._errors import InputError, is_count, positive, require_choice, require_count

_SAMPLER = {"default": (4, 100, 500), "paper": (2, 1000, 9000)}
"""Chains, warm-up and draws. The paper preset keeps one iteration in 50."""
_MOST_FORECAST = 10_000


class Options(NamedTuple):
    preset: str
    sampling_rate: float | None
    components: int | None
    """None to count them."""
    shape: str
    correlated: bool
    forecast: int
    prior_variance: float
    chains: int
    warmup: int
    draws: int
    extend: bool
    """Whether unconverged chains run on."""
    seed: int
    progress: bool


def checked(
    *,
    preset: Any = "default",
    sampling_rate: Any = None,
    components: Any = 1,
    shape: Any = None,
    noise: Any = "white",
    forecast: Any = 0,
    prior_variance: Any = None,
    chains: Any = None,
    warmup: Any = None,
    draws: Any = None,
    seed: Any = 0,
    progress: Any = False,
) -> Options:
    shape = "linear" if shape is None else shape
    require_choice(_SAMPLER, preset=preset)
    require_choice(("white", "exponential"), noise=noise)
    require_choice(("linear", "free"), shape=shape)
    if preset == "paper" and shape == "free":
        raise InputError("The paper preset fits a linear chirp. Use the default preset.")
    counted = isinstance(components, str) and components == "auto"
    if not counted and not is_count(components):
        raise InputError(f'components must be a whole number or "auto", not {components!r}.')
    if preset == "paper" and components != 1:
        raise InputError("The paper preset fits exactly one chirp. Use the default preset.")
    if preset != "paper" and prior_variance is not None:
        raise InputError("prior_variance belongs to the paper preset. The default needs none.")
    extend = draws is None and preset == "default"
    chains, warmup, draws = (
        usual if given is None else given
        for given, usual in zip((chains, warmup, draws), _SAMPLER[preset], strict=True)
    )
    require_count(0, _MOST_FORECAST, forecast=forecast)
    require_count(0, warmup=warmup, seed=seed)
    require_count(1, chains=chains, draws=draws)
    _limits.require_effort(chains, draws, warmup)
    return Options(
        preset,
        None if sampling_rate is None else positive("sampling_rate", sampling_rate),
        None if counted else int(components),
        shape,
        noise == "exponential",
        int(forecast),
        1.0 if prior_variance is None else positive("prior_variance", prior_variance),
        int(chains),
        int(warmup),
        int(draws),
        extend,
        int(seed),
        bool(progress),
    )
