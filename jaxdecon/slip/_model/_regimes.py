"""The regimes of each preset, their Markov chains, and the settings that likelihood chooses."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._model._state_space import Regimes

SPEEDS, JUMPS = 16, 4
"""The default regimes are rest; each speed rising, holding and falling; and the sizes of jump."""
FIRST_JUMP = 1 + 3 * SPEEDS
BRANCHES = 9
"""No default regime has more successors."""
PAPER_REGIMES = 100

# Four candidates each, the first being where the search starts. Times are in epochs.
CANDIDATES = {
    "default": {
        "persistence": (30.0, 3.0, 10.0, 300.0),
        "pace": (0.5, 0.2, 1.0, 2.0),
        "onset_probability": (0.003, 0.0003, 0.001, 0.01),
    },
    "paper": {
        "largest_acceleration": (0.3, 0.01, 0.06, 1.5),
        "change_probability": (0.1, 0.01, 0.03, 0.3),
    },
}


class Chain(NamedTuple):
    regimes: Regimes
    initial: Any
    switching: Any


def chain(preset: str, settings: Mapping[str, float], wander: float, largest: float) -> Chain:
    """`largest` is the greatest change that the data show in one epoch, in noise levels."""
    if preset == "paper":
        return _paper(settings, largest)
    # A slower regime could not be told from rest, or from wander.
    slowest = max(0.05, wander)
    speeds = np.geomspace(slowest, max(slowest * 1.4 ** (SPEEDS - 1), largest), SPEEDS)
    jumps = np.geomspace(2, max(50, 3 * largest), JUMPS)
    regimes = Regimes(
        np.r_[0, np.tile(speeds, 3), np.zeros(JUMPS)],
        np.r_[np.zeros(FIRST_JUMP), jumps],
        np.zeros(FIRST_JUMP + JUMPS),
        np.array(settings["persistence"]),
    )
    return Chain(regimes, *_switching(settings["onset_probability"], settings["pace"]))


def _switching(onset: float, pace: float) -> tuple[NDArray, NDArray]:
    """A slow event climbs the ladder of speeds at `pace` rungs an epoch, holds, and climbs down.

    Keeping a direction makes the rate smooth, where a random walk on the ladder would follow noise.
    """
    rising, holding, falling = 1 + np.arange(3 * SPEEDS).reshape(3, SPEEDS)
    switching = np.zeros((FIRST_JUMP + JUMPS,) * 2)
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
    switching *= 1 - 0.01 * pace
    switching[1:FIRST_JUMP, 0] += 0.01 * pace  # An abrupt end.

    entry = np.zeros(len(switching))
    entry[rising[:: SPEEDS // 4]] = 0.6, 0.25, 0.1, 0.05
    switching[0] = onset * entry
    switching[0, 0] = 1 - onset
    switching[FIRST_JUMP:, 0] = 0.8
    switching[FIRST_JUMP:, falling[SPEEDS // 4 - 1 :: SPEEDS // 4]] = 0.05  # Afterslip.
    switching *= 1 - onset / 2
    switching[:, FIRST_JUMP:] = onset / 2 / JUMPS
    initial = 0.05 * entry
    initial[0] = 0.95
    return initial, switching


def _paper(settings: Mapping[str, float], largest: float) -> Chain:
    """The paper gives neither its variances nor its chain. Here any change is equally likely."""
    sizes = np.geomspace(1e-5, settings["largest_acceleration"] * largest, PAPER_REGIMES)
    regimes = Regimes(np.ones_like(sizes), np.zeros_like(sizes), sizes, np.array(np.inf))
    even, change = np.full(PAPER_REGIMES, 1 / PAPER_REGIMES), settings["change_probability"]
    return Chain(regimes, even, (1 - change) * np.eye(PAPER_REGIMES) + change * even)
