"""The probability that each pulse is each emitter's, by belief propagation.

A slot takes at most one pulse, and a pulse at most one slot (Williams and Lau, 2014). A slot's time
is predicted from its emitter's other pulses, both before and after.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.pulses._model import _clock, _regression
from jaxdecon.pulses._model._clock import Track

_NEAR = np.arange(-3, 3)
"""The pulses around a slot's time that it may take."""
_BEYOND = 3
"""Slots past either end of a stretch, by which it can grow."""


class Slots(NamedTuple):
    """Every slot of a track, with the pulses that could fill it."""

    numbers: NDArray
    stretches: NDArray
    pulses: NDArray
    """(slot, choice)."""
    weights: NDArray
    """Likewise: the density of that pulse there, over the chance that the slot is empty."""


def slots_of(track: Track, times: NDArray) -> Slots:
    stretch, noise = np.cumsum(track.fresh) - 1, track.noise
    firsts = track.slots[track.fresh] - _BEYOND
    lengths = track.slots[np.roll(track.fresh, -1)] + _BEYOND + 1 - firsts
    starts = np.cumsum(lengths) - lengths
    stretches = np.repeat(np.arange(len(firsts)), lengths)
    numbers = np.arange(lengths.sum()) + (firsts - starts)[stretches]
    offsets = np.full(len(numbers), np.nan)
    offsets[track.slots + (starts - firsts)[stretch]] = times[track.pulses] - track.sent(
        track.slots
    )
    steps = np.where(np.diff(stretches, prepend=-1), _clock.UNSURE, noise.wander)
    before = _clock.predictions(offsets, steps, noise)
    after = [
        each[::-1] for each in _clock.predictions(offsets[::-1], np.roll(steps, -1)[::-1], noise)
    ]
    variance = 1 / (1 / before[1] + 1 / after[1])
    expected = track.sent(numbers) + variance * (before[0] / before[1] + after[0] / after[1])
    pulses = np.searchsorted(times, expected)[:, None] + _NEAR
    exists, pulses = (pulses >= 0) & (pulses < len(times)), np.clip(pulses, 0, len(times) - 1)
    errors, variance = times[pulses] - expected[:, None], (variance + noise.error)[:, None]
    odds = (len(track.counts) + 1) / ((track.counts - 1).sum() + 1)
    weights = odds * np.exp(_regression.log_student(errors, variance, noise.degrees))
    # A pulse that is later than the next slot would put the two out of order.
    exists &= np.abs(errors) < track.levels[(numbers[:, None] - (errors < 0)) % len(track.levels)]
    return Slots(numbers, stretches, pulses, weights * exists)


def marginals(slots: list[Slots], background: NDArray) -> tuple[list[NDArray], NDArray]:
    """That each slot holds each of its choices; and that each pulse is of the `background`."""
    if not slots:
        return [], np.ones(len(background))
    pulses = np.concatenate([each.pulses for each in slots])
    weights = np.concatenate([each.weights for each in slots]) / background[pulses]
    weights, vacant = np.minimum(weights, 1e12), np.ones(pulses.shape)
    for _ in range(30):
        wanted = weights * vacant
        claims = weights / (1 + np.maximum(wanted.sum(axis=1, keepdims=True) - wanted, 0))
        totals = 1 + np.bincount(pulses.ravel(), claims.ravel(), len(background))
        vacant = 1 / np.maximum(totals[pulses] - claims, 1)
    ends = np.cumsum([len(each.numbers) for each in slots])[:-1]
    return np.split(claims / totals[pulses], ends), 1 / totals


def assigned(slots: list[Slots], chances: list[NDArray], unclaimed: NDArray) -> list[NDArray]:
    """For each slot its pulse, or −1: the likeliest pairs first, while they beat the background."""
    pulses = np.concatenate([each.pulses for each in slots])
    chance = np.concatenate(chances)
    rows, columns = np.nonzero(chance > np.maximum(unclaimed[pulses], 0.02))
    order = np.argsort(-chance[rows, columns], kind="stable")
    found, taken = [-1] * len(pulses), set()
    for row, pulse in zip(rows[order].tolist(), pulses[rows, columns][order].tolist(), strict=True):
        if found[row] < 0 and pulse not in taken:
            found[row] = pulse
            taken.add(pulse)
    return np.split(np.array(found), np.cumsum([len(each.numbers) for each in slots])[:-1])


def refilled(track: Track, slots: Slots, pulses: NDArray, times: NDArray, floor: float) -> Track:
    """Fitted to these pulses in its slots, but for any that are out of order."""
    kept = np.flatnonzero(pulses >= 0)
    kept = kept[pulses[kept] == np.maximum.accumulate(pulses[kept])]
    fresh = np.diff(slots.stretches[kept], prepend=-1) > 0
    filled = track._replace(pulses=pulses[kept], slots=slots.numbers[kept], fresh=fresh)
    filled = _clock.fitted(filled, times, floor) if track.cyclic and len(kept) else filled
    return filled if len(kept) > 2 and np.isfinite(filled.log_evidence) else track
