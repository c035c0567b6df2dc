"""Join tracks that are one emitter, and split one that is asked to be two."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxdecon.pulses._model import _clock
from jaxdecon.pulses._model._clock import Track
from jaxdecon.pulses._prepare._options import LONGEST_PERIOD


def splits(track: Track, times: NDArray, floor: float) -> Iterator[list[Track]]:
    """A stagger as two emitters, one of which is one of its lines."""
    period = len(track.levels)
    cycles, places = np.divmod(track.slots, max(period, 1))
    for line in range(period) if track.cyclic and period > 1 else ():
        pair = []
        for lines in (np.array([line]), np.delete(np.arange(period), line)):
            own, begins = np.isin(places, lines), track.sent(lines)
            part = track._replace(
                pulses=track.pulses[own],
                slots=cycles[own] * len(lines) + np.searchsorted(lines, places[own]),
                fresh=np.diff(np.cumsum(track.fresh)[own], prepend=0) > 0,
                levels=np.diff(np.r_[begins, begins[0] + track.levels.sum()]),
            )
            pair.append(_clock.fitted(part, times, floor))
        if np.isfinite(pair[0].log_evidence + pair[1].log_evidence):
            yield pair


def joined(tracks: list[Track], times: NDArray, floor: float) -> list[Track]:
    """Join tracks of one cycle wherever the evidence gains: in turn, or as lines of a stagger."""
    tracks = sorted(tracks, key=lambda each: each.pulses[0])
    for join in (_in_turn, _side_by_side):
        kept: list[Track] = []
        for track in tracks:
            for index, other in enumerate(kept):
                spread = sum(2 * each.noise.error + each.noise.wander for each in (track, other))
                one, two = _tiled(other, track), _tiled(track, other)
                alike = abs(one.levels.sum() - two.levels.sum()) < 3 * spread**0.5
                both = join(one, two, times, floor) if alike else None
                if both is not None:
                    kept[index] = both
                    break
            else:
                kept.append(track)
        tracks = kept
    return tracks


def _tiled(track: Track, other: Track) -> Track:
    """With its cycle repeated, if that of the other is two or three times as long."""
    times = np.clip(round(other.levels.sum() / track.levels.sum()), 1, 3)
    return track._replace(levels=np.tile(track.levels, times))


def _in_turn(early: Track, late: Track, times: NDArray, floor: float) -> Track | None:
    """One emitter whose clock breaks. The tracks' ends may overlap a little, on stray pulses."""
    period, kept = len(early.levels), early.pulses < late.pulses[0]
    if len(late.levels) != period or not kept.any():
        return None
    if (~kept).sum() > 0.2 * min(len(early.pulses), len(late.pulses)):
        return None
    misfits = [np.abs(np.roll(early.levels, -turn) - late.levels).max() for turn in range(period)]
    shift = (early.slots[kept][-1] // period + 2) * period + int(np.argmin(misfits))
    if min(misfits) > 5 * (2 * late.noise.error + late.noise.wander) ** 0.5:
        return None
    both = early._replace(
        pulses=np.r_[early.pulses[kept], late.pulses],
        slots=np.r_[early.slots[kept], late.slots + shift],
        fresh=np.r_[early.fresh[kept], late.fresh],
    )
    return _clock.fitted(both, times, floor)


def _side_by_side(one: Track, other: Track, times: NDArray, floor: float) -> Track | None:
    """One stagger, if the evidence is higher for a single clock under both."""
    own, cycle = times[one.pulses], one.levels.sum()
    theirs = times[other.pulses]
    if one.fresh.sum() + other.fresh.sum() > 2 or theirs[0] > own[-1]:
        return None
    sent = theirs - np.interp(theirs, own, own - one.sent(one.slots))
    shift = np.median(sent - other.sent(other.slots))
    places = [each.sent(np.arange(len(each.levels))) for each in (one, other)]
    turns, phases = np.divmod(np.r_[places[0], places[1] + shift], cycle)
    rank, period = np.argsort(np.argsort(phases)), len(phases)
    slots = []
    for track, first in ((one, 0), (other, len(one.levels))):
        cycles, place = np.divmod(track.slots, len(track.levels))
        slots.append((cycles + turns[first + place].astype(int)) * period + rank[first + place])
    pulses, order = np.r_[one.pulses, other.pulses], np.argsort(np.concatenate(slots))
    pulses, numbers = pulses[order], np.concatenate(slots)[order]
    levels = np.diff(np.r_[np.sort(phases), cycle])
    if period > LONGEST_PERIOD or (np.diff(pulses) < 0).any() or levels.min() <= 0:
        return None
    numbers -= numbers[0] // period * period
    both = _clock.fitted(
        Track(pulses, numbers, pulses == pulses[0], levels, one.noise), times, floor
    )
    return both if both.log_evidence > one.log_evidence + other.log_evidence else None
