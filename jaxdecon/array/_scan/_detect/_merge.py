"""Windows over the threshold, merged into detections."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._scan._plan import Plan

_LONGEST_PAUSE = 8
"""In windows, which start half their length apart."""
_CARRIES_ON = 0.05
"""The p-value below which a window with a detection's slowness belongs to it."""
_ALIKE_BLUR, _ALIKE_SHARE = 1.0, 0.15


def merged(
    plan: Plan,
    numbers: NDArray,
    slownesses: NDArray,
    p_values: NDArray,
    merit: NDArray,
    alarm: float,
) -> list[NDArray]:
    """The windows of each detection, with its best first. Detections are in order of time.

    Each grows both ways from the best window that is left, over those of a like slowness.
    """
    free, found = p_values < max(_CARRIES_ON, alarm), []
    over = np.flatnonzero(p_values < alarm)
    for seed in over[np.argsort(-merit[over], kind="stable")]:
        if not free[seed]:
            continue
        members, free[seed] = [seed], False
        for way in (-1, 1):
            last, at = seed, seed + way
            while 0 <= at < len(numbers) and abs(numbers[at] - numbers[last]) <= _LONGEST_PAUSE:
                if free[at] and _alike(plan, slownesses[at], slownesses[seed]):
                    members.append(at)
                    last, free[at] = at, False
                at += way
        # A window that holds the edge of a wave, on only some sensors, can point anywhere.
        for member in members:
            for at in (member - 1, member + 1):
                if 0 <= at < len(numbers) and abs(numbers[at] - numbers[member]) == 1:
                    free[at] &= merit[at] > merit[member]
        found.append(np.array(members))
    return sorted(found, key=lambda members: members.min())


def _alike(plan: Plan, slowness: NDArray, seed: NDArray) -> bool:
    near = np.hypot(*(slowness - seed)) <= max(_ALIKE_SHARE * np.hypot(*seed), 1.5 * plan.step)
    return bool(near or plan.blur(slowness - seed) < _ALIKE_BLUR)
