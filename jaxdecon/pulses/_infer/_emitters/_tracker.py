"""Follow one emitter among others, by a beam search with a filter on each branch."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from jaxdecon.pulses._infer._emitters._cycles import Lines
from jaxdecon.pulses._model import _clock, _intervals, _regression
from jaxdecon.pulses._model._clock import Noise, Track

_BEAM, _MARGIN, _PATIENCE = 4, 9.0, 150
"""Branches kept, how far behind the best they may be, and the slots followed with no gain."""


def acquire(lines: Lines, times: NDArray, free: NDArray, floor: float) -> Track | None:
    """The track through a guess, among the `free` pulses, once its noise has been learned."""
    levels = np.diff(np.r_[lines.offsets, lines.cycle])
    noise = Noise(lines.scale**2 / 4, lines.scale**2 / 2 / len(levels), 4.0)
    none = np.zeros(0, int)
    track: Track | None = Track(none, none, none, levels, noise)
    anchor, loss = (lines.time, 0), 0.15
    for _ in range(2):
        assert track is not None
        track = follow(track, anchor, loss, times, free, floor)
        if track is None:
            return None
        anchor, loss = middle(track, times), _regression.loss_rates(track.counts)[0]
    return track


def middle(track: Track, times: NDArray) -> tuple[float, int]:
    """The time and slot of a pulse near the middle that is on time with both its neighbours."""
    errors = np.abs(np.diff(times[track.pulses] - track.sent(track.slots)))
    first = max(len(errors) // 2 - 10, 0)
    chosen = first + 1 + (errors[:-1] + errors[1:])[first : first + 20].argmin()
    return float(times[track.pulses[chosen]]), int(track.slots[chosen])


def follow(
    model: Track,
    anchor: tuple[float, int],
    loss: float,
    times: NDArray,
    free: NDArray,
    floor: float,
) -> Track | None:
    """Both ways from a (time, slot), as far as the pulses bear the model out."""
    own, (time, slot) = times[free], anchor
    around = np.searchsorted(own, time) + np.array([-100, 100])
    near = own[max(around[0], 0) : around[1]]
    density = (len(near) - 1) / np.ptp(near)
    levels = np.roll(model.levels, -slot)
    later = _search(own.tolist(), time, levels.tolist(), model.noise, loss, density, 0)
    earlier = _search(
        (-own[::-1]).tolist(), -time, levels[::-1].tolist(), model.noise, loss, density, 1
    )
    found = [(len(own) - 1 - pulse, -step) for pulse, step in earlier] + later[::-1]
    if len(found) < 5:
        return None
    pulses, slots = np.array(found).T
    kept = np.r_[True, np.diff(pulses) > 0]
    pulses, slots = free[pulses[kept]], slots[kept]
    track = Track(
        pulses, slots - slots[0], pulses == pulses[0], np.roll(levels, -slots[0]), model.noise
    )
    track = _clock.fitted(track, times, floor)
    return track if np.isfinite(track.log_evidence) else None


def _search(
    times: list[float],
    start: float,
    levels: list[float],
    noise: Noise,
    loss: float,
    density: float,
    first: int,
) -> list[tuple[int, int]]:
    """The (pulse, slots since the start) of the best branch, latest first, from slot `first` on.

    A branch's score is its log likelihood over that of its pulses as a Poisson process.
    """
    error, wander, degrees = noise
    further = np.arange(_PATIENCE + 2.0)
    lasting = np.r_[0, np.log(loss) - 3 * np.log1p(further)].tolist()
    ending = np.log(np.r_[1 - loss, loss * _intervals.run_probability(further, 1.0)]).tolist()
    height = float(_regression.log_student(np.zeros(1), 1.0, degrees)[0]) - math.log(density)
    power, size, period = (degrees + 1) / 2, len(times), len(levels)
    # Each is (rank, score at its last pulse, slots since, mean, variance, its pulses as a chain).
    branches: list[tuple] = [(0.0, 0.0, 0, start, 2 * error + wander * period, None)]
    best, chain, gained, slot = -math.inf, None, first, first
    while branches and slot - gained < _PATIENCE and branches[0][3] < times[-1]:
        step = levels[(slot - 1) % period] if slot else 0.0
        grown: dict[int | None, tuple] = {}
        for _, score, missed, mean, variance, last in branches:
            mean, variance = mean + step, variance + wander
            total = variance + error
            if missed < _PATIENCE:
                rank = score + lasting[missed + 1]
                grown[last and -1 - last[0]] = (rank, score, missed + 1, mean, variance, last)
            index, base = (
                bisect_left(times, mean),
                score + ending[missed] + height - math.log(total) / 2,
            )
            for pulse in range(max(index - 2, last[0] + 1 if last else 0), min(index + 2, size)):
                innovation = times[pulse] - mean
                new = base - power * math.log1p(innovation * innovation / (degrees * total))
                if new > score - _MARGIN and (pulse not in grown or new > grown[pulse][0]):
                    state = _clock.updated(mean, variance, innovation, error, degrees)
                    grown[pulse] = (new, new, 0, *state, (pulse, slot, last))
        ranked = sorted(grown.values(), key=lambda each: -each[0])[:_BEAM]
        branches = [each for each in ranked if each[0] > ranked[0][0] - _MARGIN]
        if branches and branches[0][2] == 0 and branches[0][0] > best:
            best, chain, gained = branches[0][0], branches[0][5], slot
        slot += 1
    found = []
    while chain:
        found.append(chain[:2])
        chain = chain[2]
    return found
