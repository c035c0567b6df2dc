"""Guess an emitter from a window of pulses: a lag that recurs in a row, and the lines at that lag.

A line is a run of pulses one cycle apart. A constant emitter has one, and a stagger one for each of
its intervals.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

_REACH = 160
"""A cycle may hold this many pulses, of all the emitters together."""
_TOLERANCES = 0.4 / 2.5 ** np.arange(7)
"""In units of the mean interval."""
_LEAST_SURPRISE, _TRIED = 9.0, 4


class Lines(NamedTuple):
    cycle: float
    offsets: NDArray
    """Of each line from the first, rising."""
    time: float
    """Of a pulse of the first line."""
    scale: float
    """Of the difference between one cycle and the next."""


def guesses(times: NDArray) -> Iterator[Lines]:
    for lag, tolerance in _lags(times):
        if (lines := _lines(times, lag, tolerance)) is not None:
            yield lines


def _nearest(times: NDArray, targets: NDArray) -> tuple[NDArray, NDArray]:
    index = np.searchsorted((times[1:] + times[:-1]) / 2, targets)
    return index, times[index] - targets


def _spacing(times: NDArray) -> float:
    """The mean interval, but for silences."""
    gaps = np.diff(times)
    return float(np.minimum(gaps, 3 * np.quantile(gaps, 0.9)).mean())


def _lags(times: NDArray) -> list[tuple[float, float]]:
    """The shortest of the lags that recur twice in a row far more often than by chance."""
    size, spacing = len(times), _spacing(times)
    first, steps = np.indices((size, min(_REACH, size // 3))).reshape(2, -1)
    second = first + steps + 1
    first, second = first[second < size], second[second < size]
    lags = times[second] - times[first]
    third, errors = _nearest(times, times[second] + lags)
    inside = times[second] + lags < times[-1]
    lags, errors = lags[inside], np.where(third > second, np.abs(errors), np.inf)[inside]
    found = []
    for tolerance in _TOLERANCES * spacing:
        near = np.sort(lags[errors < 2 * tolerance])
        counts = np.searchsorted(near, near + tolerance) - np.searchsorted(near, near - tolerance)
        # By chance alone; or as at the lags around it, where other emitters make the train lumpy.
        room = np.maximum(size - 2 * near / spacing, 1)
        chance = room * 2 * tolerance / spacing * -np.expm1(-4 * tolerance / spacing)
        expected, counts = np.minimum(chance + 0.3, counts), counts
        surprise = xlogy(counts, counts / expected) - counts + expected
        for _ in range(30):
            if not len(near) or surprise.max() < _LEAST_SURPRISE:
                break
            top = surprise.argmax()
            around = np.abs(near - near[top])
            found.append((surprise[top], float(np.median(near[around < tolerance])), tolerance))
            surprise[around < 4 * tolerance] = 0
    peaks: list[tuple[float, float, float]] = []
    for each in sorted(found, reverse=True):
        if all(abs(each[1] - other[1]) > 2 * max(each[2], other[2]) for other in peaks):
            peaks.append(each)
    strong = sorted((each for each in peaks if each[0] > 0.3 * peaks[0][0]), key=lambda e: e[1])
    chosen = strong[: _TRIED - 1] + [each for each in peaks if each not in strong[: _TRIED - 1]][:1]
    return [(lag, tolerance) for _, lag, tolerance in chosen]


def _lines(times: NDArray, lag: float, tolerance: float) -> Lines | None:
    """Fold the pulses on the longest chain at this lag, which wanders as they do."""
    size = len(times)
    following, turns = np.full(size, -1), np.zeros(size, int)
    for skip in (4, 3, 2, 1):
        index, errors = _nearest(times, times + skip * lag)
        near = (np.abs(errors) < 2 * tolerance * skip**0.5) & (index > np.arange(size))
        following[near], turns[near] = index[near], skip
    scores = np.zeros(size)
    for pulse in np.flatnonzero(following >= 0)[::-1]:
        scores[pulse] = max(scores[following[pulse]] + 1.5 - 0.5 * turns[pulse], 0)
    chain = [int(scores.argmax())]
    while scores[chain[-1]] > 0:
        chain.append(following[chain[-1]])
    if len(chain) < 4:
        return None
    cycles, marks = np.r_[0, np.cumsum(turns[chain[:-1]])], times[chain]
    cycle = (marks[-1] - marks[0]) / cycles[-1]
    scale = 1.48 * np.median(np.abs(np.diff(marks) - cycle * np.diff(cycles)))
    scale = max(scale, tolerance / 4)
    inside = times[(times >= marks[0]) & (times < marks[-1])]
    turn, phases = np.divmod(np.interp(inside, marks, cycles), 1)
    order = np.argsort(phases)
    phases, turn, width = phases[order] * cycle, turn[order], 2.5 * scale
    left, offsets = (phases > 1.5 * width) & (phases < cycle - 1.5 * width), [0.0]
    chance = min(len(inside) * 2 * width / cycle, cycles[-1])
    least = max(0.45 * len(chain), chance + 2.5 * (chance * (1 - chance / cycles[-1])) ** 0.5, 3)
    while left.any():
        rest = phases[left]
        counts = np.searchsorted(rest, rest + width) - np.searchsorted(rest, rest - width)
        near = left & (np.abs(phases - rest[counts.argmax()]) < width)
        if counts.max() < least:
            break
        if len(np.unique(turn[near])) >= least:
            offsets.append(float(np.median(phases[near])))
        left &= np.abs(phases - np.median(phases[near])) > 1.5 * width
    return Lines(cycle, np.sort(offsets), float(marks[len(marks) // 2]), scale)


def regroupings(lines: Lines) -> list[list[Lines]]:
    """The lines as one emitter, as emitters of shorter cycles, and each as an emitter alone."""
    cycle, offsets, _, scale = lines

    def part(own: NDArray, cycle: float) -> Lines:
        return Lines(cycle, own - own[0], lines.time + own[0], scale)

    def repeating(own: NDArray, times: int) -> NDArray:
        """Whether each line recurs so many times in the cycle."""
        turned = own[:, None, None] + np.arange(times)[:, None] * cycle / times - own
        distance = np.abs((turned + cycle / 2) % cycle - cycle / 2)
        return (distance.min(axis=2) < 2 * scale).all(axis=1)

    left, parts = offsets, []
    for times in range(len(offsets), 1, -1):
        if len(left) >= times and (chosen := repeating(left, times)).sum() >= times:
            own = left[chosen]
            parts.append(part(own[: len(own) // times], cycle / times))
            left = left[~chosen]
    parts += [part(left, cycle)] if len(left) else []
    found = [[lines]] if len(parts) > 1 or parts[0].cycle == cycle else []
    found += [parts] if parts[0].cycle != cycle else []
    # Pulses of two emitters that coincide make one line, which both must be given.
    for times in range(len(offsets) - 1, 1, -1) if len(parts) > 1 else ():
        shared = repeating(offsets, times)
        if shared.sum() == times and all(each.cycle != cycle / times for each in parts):
            found.append([parts[0], part(offsets[shared][:1], cycle / times)])
    if 1 < len((last := parts[-1]).offsets) <= 8:
        alone = [last._replace(offsets=np.zeros(1), time=last.time + each) for each in last.offsets]
        found.append(parts[:-1] + alone)
    return found
