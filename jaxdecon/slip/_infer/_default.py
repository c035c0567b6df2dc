"""The default preset: regimes of rest, slow slip, jumps, afterslip and bursts of noise."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._infer._mixture import Preset
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._model import _regimes

_CANDIDATES = {
    "pace": (0.5, 0.2, 1.0, 2.0),
    "persistence": (30.0, 3.0, 10.0, 300.0),
    "onset_probability": (0.002,),
}
PRESET = Preset(_regimes.chain, _CANDIDATES, "optimal", rests=True)


def active(posterior: Posterior, intervals: NDArray) -> NDArray:
    """(history, time): where the fault slips slowly or jumps. Afterslip is counted apart."""
    return np.asarray(posterior.regimes.speed + posterior.regimes.jump > 0)[posterior.histories]
