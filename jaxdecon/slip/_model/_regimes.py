"""The default regimes and their Markov chain."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._model._state_space import Regimes

SPEEDS = 16
_BURSTS, _AGES = (1.5, 5.0), (2.0, 20.0)
_COUNTS = {"rest": 1, "rising": SPEEDS, "holding": SPEEDS, "falling": SPEEDS, "jump": 4}
_COUNTS |= {"afterslip": 4 * len(_AGES), "noise": len(_BURSTS)}
KINDS = np.repeat(list(_COUNTS), list(_COUNTS.values()))
BRANCHES = 12
"""No regime has more successors."""


class Chain(NamedTuple):
    regimes: Regimes
    initial: Any
    switching: Any

    def scaled(self, factor: float) -> "Chain":
        return self._replace(regimes=self.regimes.scaled(factor))


class Extent(NamedTuple):
    """What the regimes must span, in noise levels an epoch."""

    wander: float
    """Zero where the stations have no terms, and so no bursts of noise."""
    largest: float
    """The greatest change that the data show."""


def chain(settings: Mapping[str, float], extent: Extent) -> Chain:
    # A slower regime could not be told from rest, or from wander.
    slowest, largest = max(0.05, extent.wander), extent.largest
    speeds = np.geomspace(slowest, max(slowest * 1.4 ** (SPEEDS - 1), largest), SPEEDS)
    speed, jump, tail, burst = np.zeros((4, len(KINDS)))
    age = np.ones(len(KINDS))
    speed[1 : 1 + 3 * SPEEDS] = np.tile(speeds, 3)
    jump[KINDS == "jump"] = np.geomspace(2, max(50, 1.5 * largest), 4)
    tail[KINDS == "afterslip"] = np.repeat(np.geomspace(1, max(15, 1.5 * largest), 4), len(_AGES))
    age[KINDS == "afterslip"] = np.tile(_AGES, 4)
    burst[KINDS == "noise"] = _BURSTS
    regimes = Regimes(speed, jump, 0 * speed, tail, age, burst, np.array(settings["persistence"]))
    rates = settings["onset_probability"], settings["pace"], extent.wander > 0
    return Chain(regimes, *_switching(*rates))


def _switching(onset: float, pace: float, bursts: bool) -> tuple[NDArray, NDArray]:
    """A slow event climbs the ladder of speeds at `pace` rungs an epoch, holds, and climbs down.

    Keeping a direction makes the rate smooth, where a random walk on the ladder would follow noise.
    """
    _, rising, holding, falling, jumps, tails, noisy = (np.flatnonzero(k == KINDS) for k in _COUNTS)
    switching = np.zeros((len(KINDS),) * 2)
    whole, part = int(pace), pace % 1
    for rung in range(SPEEDS):
        for rungs, share in ((whole, 1 - part), (whole + 1, part)):
            up, down = rung + rungs, rung - rungs
            above = rising[up] if up < SPEEDS else holding[-1]
            below = falling[down] if down >= 0 else 0
            switching[rising[rung], above] += share * (1 - pace / 8)
            switching[falling[rung], below] += share * (1 - pace / 30)
        switching[rising[rung], holding[rung]] += pace / 8
        switching[falling[rung], holding[rung]] += pace / 30
        turns = [rising[rung], holding[rung], falling[rung]]
        switching[holding[rung], turns] = 0.03 * pace, 1 - 0.3 * pace, 0.27 * pace
    switching *= 1 - 0.01 * pace  # The remainder is an abrupt end.

    still, entries = np.r_[0, tails, noisy], rising[:: SPEEDS // 4]
    switching[np.ix_(still, entries)] = onset * np.array([0.4, 0.3, 0.2, 0.1])
    switching[np.ix_(still, noisy)] = bursts * np.array([0.01, 0.002])
    switching[np.ix_(noisy, noisy)] = [[0.7, 0.03], [0.2, 0.5]]
    switching *= 1 - onset / 4
    switching[:, jumps] = onset / 4 / len(jumps)
    # A daily position spreads an earthquake over two epochs, and afterslip often follows.
    switching[np.ix_(jumps, jumps)] = 0, 0.03, 0.03, 0.03
    switching[np.ix_(jumps, tails)] = 0.3 / len(tails)
    initial = np.zeros(len(KINDS))
    initial[entries[:3]], initial[tails] = (0.02, 0.01, 0.005), 0.01 / len(tails)
    initial[0] = 1 - initial.sum()
    switching[:, 0] += 1 - switching.sum(axis=1)
    return initial, switching
