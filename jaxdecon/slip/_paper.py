"""The paper's preset: each regime is a variance of the slip's acceleration."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._infer._mixture import Preset
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._model._regimes import Chain, Extent
from jaxdecon.slip._model._state_space import CONSTANT, Regimes

REGIMES = 100
_CANDIDATES = {
    "largest_acceleration": (0.3, 0.01, 0.06, 1.5),
    "change_probability": (0.1, 0.01, 0.03, 0.3),
}
_LEADING, _RATE_SDS = 4, 4.0


def chain(settings: Mapping[str, float], extent: Extent) -> Chain:
    """The paper gives neither its variances nor its chain. Here any change is equally likely."""
    sizes = np.geomspace(1e-5, settings["largest_acceleration"] * extent.largest, REGIMES)
    regimes = Regimes._make([*np.tile(CONSTANT[:-1], REGIMES), CONSTANT.persistence])
    even, change = np.full(REGIMES, 1 / REGIMES), settings["change_probability"]
    switching = (1 - change) * np.eye(REGIMES) + change * even
    return Chain(regimes._replace(acceleration=sizes), even, switching)


PRESET = Preset(chain, _CANDIDATES, "paper", rests=False)


def active(posterior: Posterior, intervals: NDArray) -> NDArray:
    """(history, time): where a mode's rate stands out, for the regimes include no rest."""
    leading = posterior.amplitudes[:, :, : min(_LEADING, posterior.modes.resolved)]
    rate = np.diff(leading, axis=1) / intervals[1:, None, None]
    sd = np.sqrt(np.mean(rate[..., 1:] ** 2, axis=(0, -1)))
    departure = np.abs(rate[..., 0] - np.median(rate[..., 0], axis=1, keepdims=True))
    return np.pad((departure > _RATE_SDS * sd).any(axis=2), ((0, 0), (1, 0)))
