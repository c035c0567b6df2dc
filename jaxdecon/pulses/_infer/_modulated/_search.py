"""Find the best slide, dwell and wobble, from guesses made on the intervals of a first path."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.pulses._infer import _evidence
from jaxdecon.pulses._infer._modulated import _candidates, _dwell, _paths, _series, _slide, _wobble
from jaxdecon.pulses._infer._modulated._candidates import Candidate, best, scored
from jaxdecon.pulses._model._intervals import Data
from jaxdecon.pulses._model._schedules import Schedule


class Modulations(NamedTuple):
    candidates: dict[str, Candidate]
    """By pattern, with a rough "jitter". One of which the train shows no sign is left out."""
    log_drift: float


def search(
    data: Data, patterns: Collection[str], noise: str, stagger: NDArray | None = None
) -> Modulations:
    """`stagger` holds the levels of the best short cycle, which may be a quick slide."""
    path = _paths.smooth(data)
    if (path.count > 0).sum() < _candidates.FEWEST_GAPS:
        return Modulations({}, -np.inf)
    series = _series.of(path, data)
    persistent = _evidence.correlation(series.levels / data.floor) > 3 / len(series.levels) ** 0.5
    found = {"jitter": scored(Schedule(), path, data, noise)}
    if "wobble" in patterns:
        found["wobble"] = _wobble.search(path, data, noise)
    if "slide" in patterns:
        slow = _slide.search(series, path, data, noise) if persistent else None
        found["slide"] = best(slow, _slide.from_stagger(stagger, data, noise))
    if "dwell" in patterns and persistent:
        found["dwell"] = _dwell.search(series.levels, series.noise, data, noise)
    drift = _candidates.log_drift(path, data) if persistent else -np.inf
    return Modulations({name: each for name, each in found.items() if each}, drift)
