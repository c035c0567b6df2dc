"""Faults of a recorder: clipping, dropouts, spikes, dead channels. No test depends on the unit."""

import numpy as np
from numpy.typing import NDArray

FEWEST_SAMPLES = 32
_SHORTEST_DROPOUT = 20
_SPIKE_RATIO, _LONGEST_SPIKE = 5.0, 3
_CLICK_REACH = 50


def clipped(trace: NDArray) -> NDArray:
    """Samples that pile up at the trace's largest or smallest value.

    The rounded crest of a weak wave repeats a value too, but has more samples just below it.
    """
    found = np.zeros(len(trace), bool)
    limits = np.fmin.reduce(trace, initial=np.inf), np.fmax.reduce(trace, initial=-np.inf)
    if all(np.count_nonzero(trace == limit) < 3 for limit in limits):
        return found
    levels = np.unique(trace[np.isfinite(trace)])
    if len(levels) < 16:
        return found
    near = max(5.5 * np.diff(levels).min(), 0.00501 * np.ptp(levels))
    for limit in levels[[0, -1]]:
        at = trace == limit
        beside = (np.abs(trace - limit) < near).sum() - at.sum()
        if at.sum() >= max(3, 1.5 * beside) and (at[1:] & at[:-1]).any():
            found |= at
    return found


def dropouts(trace: NDArray) -> NDArray:
    """Runs of one value that interrupt a lively trace: gaps that were filled with a constant.

    A run at the very start counts only if the trace then jumps to another level, because a
    synthetic trace may be silent until its wave arrives.
    """
    found = np.zeros(len(trace), bool)
    steps = np.abs(np.diff(trace))
    edges = np.flatnonzero(np.diff(steps == 0, prepend=False, append=False)).reshape(-1, 2)
    edges = edges[edges[:, 1] - edges[:, 0] + 1 >= _SHORTEST_DROPOUT]
    if not len(edges) or not len(moving := steps[steps > 0]):
        return found
    lively = max(2.5 * moving.min(), 1e-7 * moving.max())
    for first, last in edges:
        around = np.r_[steps[max(first - 20, 0) : first], steps[last : last + 20]]
        after = trace[last + 1 :][:200]
        silent = first == 0 and not abs(after.mean() - trace[0]) > after.std()
        if (around > lively).mean() > 0.5 and not silent:
            found[first : last + 1] = True
    return found


def spikes(trace: NDArray) -> NDArray:
    """Runs of up to three samples that bend the trace far more than anything near them does.

    A wave has passed the recorder's anti-alias filter, so it cannot come and go so quickly.
    """
    found, bend = np.zeros(len(trace), bool), np.zeros(len(trace))
    if len(trace) < FEWEST_SAMPLES:
        return found
    bend[1:-1] = np.fmax(np.abs(np.diff(trace, 2)), 0)
    gap = _LONGEST_SPIKE + 2
    # `usual` is the largest bend in the 16 samples on either side, beyond the spike's own reach.
    nearby = np.pad(bend, gap + 15, mode="reflect")
    for width in (1, 2, 4, 8):
        nearby = np.maximum(nearby[width:], nearby[:-width])
    usual = np.maximum(nearby[: len(bend)], nearby[-len(bend) :])
    # In coarse counts, a flicker of the last bit is no spike.
    if 0.1 * len(bend) < np.count_nonzero(bend == 0) < len(bend):
        usual = np.maximum(usual, 2 * bend[bend > 0].min())
    for at in np.flatnonzero(bend > _SPIKE_RATIO * usual):
        if not found[max(at - 1, 0) : at + 2].any():
            first = max(at - gap, 0)
            run = _mending_run(trace[first : at + gap + 1], max(2 * usual[at], 0.1 * bend[at]))
            found[first + run.start : first + run.stop] = True
    return found


def _mending_run(part: NDArray, limit: float) -> slice:
    """The fewest samples without which no bend is over the limit. None will mend a step."""
    for length in range(1, _LONGEST_SPIKE + 1):
        for first in range(1, len(part) - length):
            mended, run = part.copy(), slice(first, first + length)
            mended[run] = np.linspace(part[first - 1], part[run.stop], length + 2)[1:-1]
            if np.isfinite(mended[run]).all() and not (np.abs(np.diff(mended, 2)) > limit).any():
                return run
    return slice(0, 0)


def glitches(values: NDArray) -> NDArray:
    """The spikes of (sensor, time) data, but for a click that reaches one sensor after another."""
    found = np.stack([spikes(trace) for trace in values])
    for at in np.flatnonzero(found.any(axis=0)):
        near = found[:, max(at - _CLICK_REACH, 0) : at + _CLICK_REACH + 1]
        reached = near.any(axis=1)
        if reached.sum() >= max(3, 0.8 * len(values)) and np.ptp(near[reached].argmax(axis=1)) > 1:
            near[:] = False
    return found


def dead(values: NDArray) -> dict[int, str]:
    """The rows of (sensor, time) data that hold no signal, each with the reason."""
    seen = [trace[np.isfinite(trace)] for trace in values]
    levels = [len(np.unique(trace)) for trace in seen]
    reasons = {}
    for sensor, trace in enumerate(seen):
        if len(trace) < FEWEST_SAMPLES / 2:
            reasons[sensor] = f"has only {len(trace)} samples" if len(trace) else "has no samples"
        elif levels[sensor] == 1 or np.ptp(trace) < 1e-12 * np.abs(trace).max():
            reasons[sensor] = "is constant"
        elif levels[sensor] <= 3 and np.median(levels) >= 30:
            reasons[sensor] = f"takes only {levels[sensor]} values"
    return reasons


def deaf(observed: NDArray, before: NDArray) -> dict[int, str]:
    """The rows that grow no louder at an onset that is unmistakable on most others."""
    known = np.flatnonzero(np.isfinite(before).sum(axis=1) >= 4 * FEWEST_SAMPLES)
    if len(known) < 3:
        return {}
    loud, quiet = np.nanstd(observed[known], axis=1), np.nanstd(before[known], axis=1)
    rise = loud / np.maximum(quiet, 1e-9 * loud)
    # A sensor with a gap may simply have missed the wave.
    whole = np.isfinite(observed[known]).mean(axis=1) > 0.95
    failed = (rise < 1.5) & (np.median(rise) > 10) & whole
    return {int(sensor): "records only noise" for sensor in known[failed]}
