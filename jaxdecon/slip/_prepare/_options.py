"""The options of a fit, checked, with their defaults filled in."""

from typing import Any, NamedTuple

from jaxdecon._errors import InputError, require_choice, require_count

_PAPER_LAG = 20


class Options(NamedTuple):
    preset: str
    station_terms: bool
    seasonal: bool
    detrended: bool
    particles: int
    histories: int
    lag: int | None
    seed: int


def checked(
    *,
    network: bool,
    preset: Any,
    station_terms: Any,
    seasonal: Any,
    detrended: Any,
    steps: Any,
    particles: Any,
    histories: Any,
    lag: Any,
    seed: Any,
) -> Options:
    require_choice(("default", "paper"), preset=preset)
    wanted = {"seasonal terms": bool(seasonal), "steps": steps is not None}
    if station_terms is None:
        station_terms = network or any(wanted.values())
    for name in (name for name, asked in wanted.items() if asked and not station_terms):
        raise InputError(f"{name} are station terms, so they need station_terms=True.")
    seasonal = network and station_terms if seasonal is None else seasonal
    histories = (32 if station_terms else 64) if histories is None else histories
    lag = _PAPER_LAG if lag is None and preset == "paper" else lag
    require_count(2, particles=particles, histories=histories)
    require_count(0, seed=seed, lag=0 if lag is None else lag)
    flags = bool(station_terms), bool(seasonal), bool(detrended)
    return Options(preset, *flags, int(particles), int(histories), lag and int(lag), int(seed))
