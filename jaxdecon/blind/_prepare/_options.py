"""The options of a fit, checked and with their defaults filled in."""

from typing import Any, NamedTuple

from jaxdecon import _limits
from jaxdecon._errors import InputError, require_choice, require_count

METHODS = ("likelihood", "bispectrum", "trispectrum", "cumulant", "roots")
_LARGEST_ORDER = 256


class Options(NamedTuple):
    order: int | None
    method: str
    model: str
    inverse: str
    draws: int | None
    preset: str
    seed: int
    progress: bool
    phase: str | None = None
    """The source's, if it is known."""
    white: bool = False
    """Whether the reflectivity is known to be independent from sample to sample."""


def checked(
    *,
    order: Any,
    method: Any,
    model: Any,
    inverse: Any,
    draws: Any,
    preset: Any,
    seed: Any,
    progress: Any,
    phase: Any,
    reflectivity: Any,
) -> Options:
    require_choice(("default", "paper"), preset=preset)
    paper = preset == "paper"
    if method is None:
        method = "bispectrum" if paper else "likelihood"
    if inverse is None:
        inverse = "laurent" if paper else "frequency"
    require_choice(METHODS, method=method)
    require_choice(("auto", "exact", "band-limited"), model=model)
    require_choice(("frequency", "laurent"), inverse=inverse)
    require_count(0, seed=seed)
    if order is not None:
        require_count(1, order=order)
        if order > _LARGEST_ORDER:
            raise InputError(
                f"The order is {order}, and the largest is {_LARGEST_ORDER}. For so long a "
                "wavelet, resample the traces to a lower rate."
            )
    if draws is not None:
        require_count(0, draws=draws)
        _limits.require_effort(1, draws)
    if method == "likelihood" and paper:
        raise InputError(
            f"The paper has no likelihood method. Its own are {', '.join(METHODS[1:])}."
        )
    if phase is not None:
        require_choice(("minimum", "zero"), phase=phase)
    white = isinstance(reflectivity, str) and reflectivity == "white"
    known = {"phase": phase, "reflectivity": reflectivity}
    for name, value in (
        {"model": None if model == "auto" else model, "draws": draws} | known
    ).items():
        if value is not None and method != "likelihood":
            raise InputError(f"The option {name} is for the likelihood method, not for {method}.")
    if phase is not None or not (reflectivity is None or white):
        if model == "exact":
            name = "reflectivity" if phase is None else "phase"
            raise InputError(f"The option {name} is for the band-limited model, not the exact one.")
        model = "band-limited"
    order, draws = (None if each is None else int(each) for each in (order, draws))
    return Options(
        order, method, model, inverse, draws, preset, int(seed), bool(progress), phase, white
    )
