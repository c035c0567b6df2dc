"""Take emitters with a cycle out of a train one by one."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from jaxdecon.pulses._infer import _evidence
from jaxdecon.pulses._infer._emitters import _association, _cycles, _joins, _tracker
from jaxdecon.pulses._infer._emitters._cycles import Lines
from jaxdecon.pulses._model._clock import Track
from jaxdecon.pulses._prepare._options import LONGEST_PERIOD

_WINDOW, _FEWEST = 700, 12
LEAST_GAIN = 10.0
"""In log evidence, as a search tries a great many tracks."""
LEAST_SHARE = 0.01
"""Of the pulses. A smaller track is most often made of a large emitter's late pulses."""
_MOST_FAILURES = 6
"""Windows in a row with no emitter, after which the search takes longer strides."""


def log_poisson(count: int, times: NDArray) -> float:
    """The evidence for so many pulses at random in the record, with a broad prior on their rate."""
    shape = 0.3
    return float(
        gammaln(count + shape)
        - gammaln(shape)
        - shape * np.log(100)
        - count * np.log(1.01 * np.ptp(times))
    )


def gain(tracks: list[Track], free: int, times: NDArray) -> float:
    """The log evidence of these tracks, over that of their pulses among `free` random ones."""
    left = log_poisson(free - sum(len(each.pulses) for each in tracks), times)
    return sum(each.log_evidence for each in tracks) + left - log_poisson(free, times)


def extract(times: NDArray, pulses: NDArray, floor: float, most: float = np.inf) -> list[Track]:
    """The tracks among these pulses. The search ends early once it has `most` pieces."""
    tracks: list[Track] = []
    free, position, failures = pulses, 0.0, 0
    while len(free) >= max(_FEWEST, LEAST_SHARE * len(pulses)) and len(tracks) < most:
        first = min(int(np.searchsorted(times[free], position)), max(len(free) - _WINDOW, 0))
        window = free[first : first + _WINDOW]
        if found := _in_window(times, free, window, floor):
            found = _with_strays(found, times, free, floor)
            tracks, failures = tracks + found, 0
            free = np.setdiff1d(free, np.concatenate([each.pulses for each in found]), True)
        elif first + _WINDOW >= len(free):
            break
        else:
            failures += 1
            stride = _WINDOW * max(1, failures - _MOST_FAILURES)
            position = times[free[min(first + stride, len(free) - 1)]]
    tracks = [
        part
        for each in _joins.joined(tracks, times, floor)
        for part in _simplest(each, times, floor)
    ]
    return [each for each in tracks if len(each.pulses) >= LEAST_SHARE * len(pulses)]


def resolved(track: Track, times: NDArray, floor: float) -> list[Track]:
    """A stagger as emitters of different cycles, if its intervals allow it; or else as it is."""
    period, noise = len(track.levels), track.noise
    if not track.cyclic or period < 3:
        return [track]
    time, slot = _tracker.middle(track, times)
    offsets = track.sent(slot + np.arange(period)) - track.sent(np.array([slot]))
    lines = Lines(track.levels.sum(), offsets, time, np.sqrt(2 * noise.error + noise.wander))
    for group in _cycles.regroupings(lines):
        if len({each.cycle for each in group}) == len(group) > 1:
            parts = _acquired(group, times, track.pulses, floor)
            return parts if len(parts) == len(group) else [track]
    return [track]


def _simplest(track: Track, times: NDArray, floor: float) -> list[Track]:
    """A tie goes to constant emitters in a ratio like 2 to 3, which few staggers mimic."""
    parts = resolved(track, times, floor)
    cycles = np.sort([each.levels.sum() for each in parts])
    unrelated = (np.abs((cycles / cycles[0] + 0.5) % 1 - 0.5) > 0.05).any()
    lead = sum(each.log_evidence for each in parts) - track.log_evidence
    constant = all(len(each.levels) == 1 for each in parts)
    return parts if constant and unrelated and lead > -2 * LEAST_GAIN else [track]


def coverage(track: Track, times: NDArray) -> float:
    """The share of the record in which its clock runs."""
    gaps = np.diff(times[track.pulses])[~track.fresh[1:]]
    return float(gaps[track.counts < 12].sum() / np.ptp(times))


def is_clean(track: Track, times: NDArray) -> bool:
    """Whether it is surely a whole emitter, and no piece or rough likeness of a modulated one."""
    residuals = np.diff(times[track.pulses] - track.sent(track.slots))
    alike = _evidence.correlation(100 * residuals / np.sqrt(track.noise.error))
    loose = np.sqrt(2 * track.noise.error + track.noise.wander) > 0.03 * track.levels.mean()
    return bool(coverage(track, times) > 0.75 and alike < 0.25 and not loose)


def _with_strays(tracks: list[Track], times: NDArray, free: NDArray, floor: float) -> list[Track]:
    """With the late pulses that the search passed over, as it took all others for clutter."""
    left = np.setdiff1d(free, np.concatenate([each.pulses for each in tracks]), True)
    background = np.full(len(times), np.inf)
    background[free] = (len(left) + 1) / np.ptp(times[free])
    slots = [_association.slots_of(each, times) for each in tracks]
    filled = _association.assigned(slots, *_association.marginals(slots, background))
    found = [
        _association.refilled(*each, times, floor)
        for each in zip(tracks, slots, filled, strict=True)
    ]
    return max(tracks, found, key=lambda each: gain(each, len(free), times))


def _in_window(times: NDArray, free: NDArray, window: NDArray, floor: float) -> list[Track]:
    """Guesses compete in the window. The winner's lines are then grouped on the whole record."""
    local, everything, tried = times[window], np.arange(len(window)), []
    for lines in _cycles.guesses(local):
        if len(lines.offsets) <= LONGEST_PERIOD:
            groupings = _cycles.regroupings(lines)
            found = _acquired(groupings[0], local, everything, floor)
            total = gain(found, len(local), local)
            # By the gain a pulse too, or a loose fit to many pulses would come before a clean one.
            worth = total * abs(total) / max(sum(len(each.pulses) for each in found), 1)
            tried.append((worth, total, groupings))
    _, total, groupings = max(tried, key=lambda each: each[0], default=(0.0, 0.0, []))
    if total < LEAST_GAIN:
        return []
    # Emitters whose cycles nearly share a multiple also pass for one long stagger.
    shorter = [each[2] for each in tried if each[2][0][0].cycle < 0.9 * groupings[0][0].cycle]
    if len(shorter) > 1:
        apart = _acquired([part for each in shorter for part in each[0]], local, everything, floor)
        if gain(apart, len(local), local) > total and len(apart[0].levels) < len(
            groupings[0][0].offsets
        ):
            groupings = shorter[0]
    options = [
        _joins.joined(_acquired(each, times, free, floor), times, floor) for each in groupings
    ]
    found = max(options, key=lambda each: gain(each, len(free), times), default=[])
    return found if gain(found, len(free), times) > LEAST_GAIN else []


def _acquired(group: list[Lines], times: NDArray, free: NDArray, floor: float) -> list[Track]:
    tracks = []
    for lines in group:
        track = _tracker.acquire(lines, times, free, floor) if len(free) > 4 else None
        if track is not None and gain([track], len(free), times) > 0:
            tracks.append(track)
            free = np.setdiff1d(free, track.pulses, True)
    return tracks
