"""The intervals that a path implies, as a series from which patterns are guessed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jaxdecon.pulses._model._intervals import Data
from jaxdecon.pulses._model._regression import Numbering


class Series(NamedTuple):
    """The mean interval of each gap of a path, and the slot at its middle."""

    slots: NDArray
    levels: NDArray

    @property
    def noise(self) -> float:
        """Of one interval, from the differences between neighbours."""
        steps = np.diff(self.levels)
        return float(1.05 * np.median(np.abs(steps - np.median(steps))))


def of(path: Numbering, data: Data) -> Series:
    ends = path.spans()[1]
    return Series(path.slot[ends] - (path.count[ends] + 1) / 2, path.gaps(data) / path.count[ends])


def peak(series: Series, stretch: NDArray) -> tuple[float, float]:
    """Of the longest stretches' periodogram: in radians a slot, and over the mean power."""
    low, high = np.quantile(series.levels, [0.01, 0.99])
    values = np.clip(series.levels, low, high)
    values -= values.mean()
    chosen = [stretch == each for each in np.argsort(-np.bincount(stretch), kind="stable")[:16]]
    chosen = [each for each in chosen if each.any()]
    size = fft.next_fast_len(8 * int(max(np.ptp(series.slots[each]) for each in chosen) + 2))
    power = np.zeros(size // 2 + 1)
    for each in chosen:
        slots = (series.slots[each] - series.slots[each][0]).astype(int)
        power += np.abs(fft.rfft(np.bincount(slots, values[each]), size)) ** 2
    return 2 * np.pi * (2 + power[2:].argmax()) / size, power.max() / (power.mean() + 1e-300)


def stretches(path: Numbering, series: Series) -> tuple[NDArray, NDArray]:
    """The first slot of each stretch between pauses, and the stretch of each gap."""
    starts = path.slot[path.count < 0] - 1
    return starts, np.searchsorted(starts[1:], series.slots, side="right")
