"""A teleseism's depth, from the phases that may be its pP and sP."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._numbers import format_number
from jaxdecon.array._phases._echoes import DRAWS, Phase

LONGEST_DELAY = 220.0
"""In seconds: sP from the deepest earthquakes."""
NAMES = ("pP", "sP")
_NODES = (0.0, 20, 35, 80, 120, 210, 310, 410, 530, 660, 700)
_DISTANCES = (15.0, 18, 21, 24, 30, 45, 60, 75, 88, 95)
_FIRST = ("P", "Pdiff", "PKIKP")
_SEEN = (0.8, 0.55)
"""How often each stands out."""
_TIME_ERROR, _RATIO_ERROR, _MODEL_ERROR = 0.4, 0.025, 0.03
"""In seconds; as a share of one phase's delay; and as a share of both, from the Earth model."""
_STRAY_SIZE, _STRAY_SECONDS = 0.22, 30.0
"""Other phases of this size come about so often, and larger ones more rarely."""
_SLOWEST = 0.125


class Depth(NamedTuple):
    estimate: dict[str, float] | None
    names: dict[int, tuple[str, float]]
    """By the index of a phase: its name, and the probability that it is one of the two."""
    distance: float | None
    warnings: list[str]


@cache
def _earth() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("ak135")


def distance_of(slowness: float) -> float:
    """In degrees, for a P wave's slowness in s/km."""
    arrivals = (_earth().get_travel_times(35.0, each, ["P"])[0] for each in _DISTANCES)
    slownesses = np.array([each.ray_param for each in arrivals]) / _earth().model.radius_of_planet
    return float(np.interp(-slowness, -slownesses, _DISTANCES))


def delays(distance: float) -> NDArray:
    """(node, 3): depths, with the seconds by which pP and sP follow the first arrival."""
    rows = [(0.0, 0.0, 0.0)]
    firsts = _FIRST[:2] if distance < 115 else _FIRST[2:]
    for depth in _NODES[1:]:
        names = [start + first for start in ("", "p", "s") for first in firsts]
        arrivals = _earth().get_travel_times(depth, distance, names)
        times = {each.name: each.time for each in reversed(arrivals)}
        direct, *later = (
            min(times.get(start + first, np.inf) for first in firsts) for start in ("", "p", "s")
        )
        if np.isfinite([direct, *later]).all():
            rows.append((depth, later[0] - direct, later[1] - direct))
    return np.array(rows)


def depth(
    phases: list[Phase],
    span: float,
    distance: float | None,
    slowness: float | None,
    random: np.random.Generator,
) -> Depth:
    """`span` is the longest delay that was looked at."""

    def none(cause: str) -> Depth:
        return Depth(None, {}, distance, [f"There is no depth, as {cause}."])

    if distance is None:
        if slowness is None:
            return none("there is no slowness to give the distance. Give distance (--distance)")
        if slowness > _SLOWEST:
            return none(f"a wave of {format_number(slowness, 2)} s/km is no teleseismic P")
        distance = distance_of(slowness)
    if not phases:
        return none(f"no later phase stands out within {format_number(span)} s of the first")
    if len(table := delays(distance)) < 2:
        return none(f"pP and sP do not reach {format_number(distance)}°")
    depths = np.geomspace(1, table[-1, 0], 1500)
    odds = _readings(phases, [np.interp(depths, table[:, 0], each) for each in table.T[1:]], span)
    # The prior falls as the root of the depth.
    odds *= np.sqrt(depths)
    unexplained, odds[-1, -1] = odds[-1, -1].sum() / odds.sum(), 0
    if unexplained > 0.5 or not odds.any():
        return none("the later phases are too weak to be told from the coda")
    odds /= odds.sum()
    chances = odds.sum(axis=(0, 1))
    draws = random.choice(depths, 4 * DRAWS, p=chances)
    best = np.exp(np.log(depths) @ _mode(chances, depths))
    own = np.abs(np.log(depths / best)) < 0.15
    reading = odds[:, :, own].sum(axis=2) / chances[own].sum()
    names: dict[int, tuple[str, float]] = {}
    either = odds.sum(axis=(1, 2)) + odds.sum(axis=(0, 2))
    for name, shares in zip(NAMES, (reading.sum(axis=1), reading.sum(axis=0)), strict=True):
        if (index := int(shares.argmax())) < len(phases) and shares[index] >= 0.5:
            names.setdefault(index, (name, float(either[index] * (1 - unexplained))))
    warnings = []
    if (doubt := chances[~own].sum()) > 0.025:
        other = np.exp(np.log(depths) @ _mode(chances * ~own, depths))
        warnings.append(
            f"The later phases can be read in more than one way, as one may be pP or sP. The depth "
            f"is about {best:.0f} km with probability {1 - doubt:.2f}, and else most likely "
            f"{other:.0f} km."
        )
    draws *= 1 + _MODEL_ERROR * random.normal(size=len(draws))
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return Depth(
        {"mean": best, "sd": draws.std(), "lower": lower, "upper": upper}, names, distance, warnings
    )


def _readings(phases: list[Phase], predicted: list[NDArray], span: float) -> NDArray:
    """(pP, sP, depth): the odds that those phases are these two. The last index means none is."""
    times = np.array([each.delay.mean() for each in phases])
    sizes = np.array([each.amplitude.mean() for each in phases])
    real = np.array([each.probability for each in phases])
    notable = (np.minimum(sizes, 0.6) / _STRAY_SIZE) ** 3 * real
    parts = []
    for expected, seen in zip(predicted, _SEEN, strict=True):
        spread = np.sqrt(
            np.array([each.delay.var() for each in phases])[:, None]
            + _TIME_ERROR**2
            + (_RATIO_ERROR * expected) ** 2
        )
        density = np.exp(-(((times[:, None] - expected) / spread) ** 2) / 2) / (2.5066 * spread)
        missed = np.where(expected < span, 1 - seen, 1.0)
        parts.append(np.vstack([seen * density * _STRAY_SECONDS * notable[:, None], missed]))
    odds = parts[0][:, None] * parts[1]
    odds[np.arange(len(phases)), np.arange(len(phases))] = 0
    # Stray phases are mostly the coda of a depth phase, and so seldom come well ahead of pP.
    early = times[:, None] < 0.85 * predicted[0]
    unlikely = np.where(early, 1 / (1 + notable[:, None] / 2), 1).prod(axis=0)
    kept = odds[-1, -1].copy()
    odds *= unlikely
    odds[-1, -1] = kept
    return odds


def _mode(chances: NDArray, depths: NDArray) -> NDArray:
    """The chances within the likeliest peak, summing to 1."""
    reach = round(0.08 / np.log(depths[1] / depths[0]))
    centre = np.convolve(chances, np.hanning(2 * reach + 1), "same").argmax()
    near = chances * (np.abs(np.arange(len(depths)) - centre) <= reach)
    return near / near.sum()
