"""Find a dwell's levels, the slots at which it switches, and whether those repeat."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jaxdecon.pulses._infer._modulated import _paths
from jaxdecon.pulses._infer._modulated._candidates import Candidate, best, scored
from jaxdecon.pulses._model._intervals import Data
from jaxdecon.pulses._model._regression import Numbering
from jaxdecon.pulses._model._schedules import MOST_LEVELS, SHORTEST_DWELL, Dwell, runs

_SWITCHES = np.array([(old, new) for old in range(4) for new in range(1, 5 - old)])
"""The intervals at the old level and at the new, in a gap that holds a switch."""


def search(intervals: NDArray, scale: float, data: Data, noise: str) -> Candidate | None:
    """`intervals` are those of a first path, and `scale` is that of their noise."""
    scale = max(scale, float(data.floor))
    levels, found = _levels(intervals, scale), None
    # The rarest levels may be noise or misread gaps, so they are dropped while that helps.
    while len(levels) > 1:
        latest = _irregular(levels, scale, data, noise)
        if latest is None or best(found, latest) is found:
            break
        found, scale = latest, latest.scale(data)
        levels = latest.fit.coefficients
        often = latest.path.design(latest.schedule).sum(axis=0)
        levels = np.delete(levels, often.argmin())
    return found and best(found, _regular(found, data, noise))


def _levels(intervals: NDArray, scale: float) -> NDArray:
    """The values about which the most intervals gather, and stay."""
    smoothed = ndimage.median_filter(intervals, 3, mode="nearest")
    left, levels = np.sort(smoothed[1:][np.abs(np.diff(smoothed)) < 3 * scale]), list[float]()
    while len(left) and len(levels) < MOST_LEVELS:
        lows, highs = (np.searchsorted(left, left + side * scale) for side in (-1.2, 1.2))
        top = (highs - lows).argmax()
        if highs[top] - lows[top] < max(3, len(intervals) / 200):
            break
        levels.append(np.median(left[lows[top] : highs[top]]))
        left = left[np.abs(left - levels[-1]) > 2.5 * scale]
    return np.array(levels)


def _irregular(levels: NDArray, scale: float, data: Data, noise: str) -> Candidate | None:
    """The level is a Markov chain. A place is that of the last interval sent."""
    size, turns = len(levels), np.repeat(np.arange(1, MOST_LEVELS), len(_SWITCHES))
    stays = np.arange(1, _paths.LONGEST_GAP + 1)
    old, new = np.tile(_SWITCHES, (MOST_LEVELS - 1, 1)).T
    turns, old, new = np.r_[0 * stays, turns], np.r_[0 * stays, old], np.r_[stays, new]
    sources = (np.arange(size) - turns[:, None]) % size
    prior = _paths.COUNT_PRIOR[old + new - 1] * np.where(
        turns, 0.05 / (size - 1) * (turns < size), 1
    )
    means = old[:, None] * levels[sources] + new[:, None] * levels
    moves = _paths.Moves(sources, (old + new)[:, None], means, prior[:, None])
    move, place = _paths.tabled(data, moves, scale, MOST_LEVELS)
    path = _paths.numbered(np.where(move > 0, (old + new)[move - 1], move))
    before = np.where(move > 0, old[move - 1], 0)
    lengths = np.column_stack([before, np.diff(path.slot, prepend=0) - before])
    order = np.repeat(np.column_stack([np.roll(place, 1), place]).ravel(), lengths.ravel())
    used, order = np.unique(order, return_inverse=True)
    if len(used) < 2 or runs(order)[1].mean() < SHORTEST_DWELL:
        return None
    return scored(Dwell(order, repeats=False), path, data, noise)


def _regular(found: Candidate, data: Data, noise: str) -> Candidate | None:
    """The cycle that most runs of the longest stretch agree on."""
    assert isinstance(found.schedule, Dwell)
    edges = np.r_[found.path.slot[found.path.count < 0], found.path.slot[-1]]
    longest = np.diff(edges).argmax()
    values, lengths = runs(found.schedule.order[edges[longest] : edges[longest + 1]])
    for cycle in range(2, min(len(values) - 1, 4 * MOST_LEVELS)):
        if (values[cycle:] == values[:-cycle]).mean() > 0.8:
            break
    else:
        return None
    # The first run and the last are cut short.
    values, lengths = values[1:-1], lengths[1:-1]
    typical = [round(np.median(lengths[place::cycle])) for place in range(cycle)]
    order = np.repeat(values[:cycle], typical)
    if len(np.unique(order)) < found.schedule.levels:
        return None
    if len(order) <= _paths.LONGEST_CYCLE:
        path = _paths.cyclic(data, found.fit.coefficients[order], found.scale(data))
    else:
        first = edges[longest] + runs(found.schedule.order[edges[longest] :])[1][0]
        path = Numbering(found.path.count, found.path.slot + -first % len(order))
    return scored(Dwell(order, repeats=True), path, data, noise)
