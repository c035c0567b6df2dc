"""Faults of a recorder: clipping, dropouts and dead channels. No test depends on the unit."""

import numpy as np
from numpy.typing import NDArray

FEWEST_SAMPLES = 32
_SHORTEST_DROPOUT = 20


def clipped(trace: NDArray) -> NDArray:
    """Samples that pile up at the trace's largest or smallest value.

    The rounded crest of a weak wave repeats a value too, but has more samples just below it.
    """
    found = np.zeros(len(trace), bool)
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
    moving = steps[steps > 0]
    if not len(moving):
        return found
    lively = max(2.5 * moving.min(), 1e-7 * moving.max())
    edges = np.flatnonzero(np.diff(np.r_[False, steps == 0, False])).reshape(-1, 2)
    for first, last in edges[np.diff(edges)[:, 0] + 1 >= _SHORTEST_DROPOUT]:
        around = np.r_[steps[max(first - 20, 0) : first], steps[last : last + 20]]
        after = trace[last + 1 :][:200]
        silent = first == 0 and not abs(after.mean() - trace[0]) > after.std()
        if (around > lively).mean() > 0.5 and not silent:
            found[first : last + 1] = True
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
