"""Fit the model's standard deviations to one history of regimes, by Fisher's scoring.

Each block's noise may depart from the pooled level. So whatever errors the network shares in the
very pattern of a mode of slip are measured, and an event must stand out from those.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._infer import _blocks
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._model._state_space import Motion, Scales

_MOST_STEPS, _NUDGE = 40, 0.02
_TOLERANCE = 0.05
"""The gain in log likelihood that a further step may still promise."""
_SPREAD = np.array(Scales(0.5, 0.5, 0.5, 0.5, 0, 0, 0))
"""The prior standard deviation of a block's log scale about the pool's."""
_LEAST = np.log(Scales(1e-3, 0.02, 0.005, 0.1, 3, 1e-3, 1e-3))
_MOST = np.log(Scales(1e3, 1e3, 1e3, 1e3, 30, 1e7, 1e7))


class Optimum(NamedTuple):
    pooled: Scales
    scales: Scales
    converged: bool


def alike(pooled: Scales, count: int) -> Scales:
    return Scales(*np.outer(pooled, np.ones(count)))


def maximise(blocks: Blocks, motions: Motion, free: Scales, *, pool: bool) -> Optimum:
    """The mode of the `free` scales, from the blocks' own. With `pool`, all move alike."""
    scales, chosen = np.array(blocks.scales), np.flatnonzero(free)
    logs = np.log(scales[chosen].T)
    centre, spread = logs.mean(axis=0), np.diag(_SPREAD[chosen] ** 2 * (not pool))
    offsets, bounds = logs - centre, (_LEAST[chosen], _MOST[chosen])
    own = np.diag(spread) > 0
    reach, before, gain = np.ones(logs.shape), np.zeros(logs.shape), 0.0
    for _ in range(_MOST_STEPS if chosen.size else 0):
        scales[chosen] = np.exp(centre + offsets).T
        score, information = _scored(blocks, scales, chosen, motions)
        # Each block's offsets are eliminated from the Newton step, which leaves the pool's.
        shrink = np.linalg.inv(np.eye(len(chosen)) + information @ spread)
        pull = np.matvec(shrink, score + np.matvec(information, offsets * own))
        curvature = shrink @ information
        total, slope = curvature.sum(axis=0) + 0.1 * np.eye(len(chosen)), pull.sum(axis=0)
        held = np.where(slope < 0, centre <= bounds[0], centre >= bounds[1])
        step = np.linalg.solve(total + np.diag(1e12 * held), slope)
        step = np.clip(centre + step / max(np.abs(step).max(), 1), *bounds) - centre
        moves = step + (pull - curvature @ step) @ spread - offsets * own
        # Scoring overshoots where the data are far from Gaussian, so a reversal shortens the reach.
        reach = np.where(moves * before < 0, np.minimum(reach, np.abs(before)) / 2, 1.2 * reach)
        before = np.clip(moves, -np.minimum(reach, 1), np.minimum(reach, 1))
        step = np.where(own, step, before.mean(axis=0))
        centre, offsets = centre + step, offsets + before - step
        gain = 0.5 * np.einsum("bi,bij,bj->", before, information, before)
        if not gain > _TOLERANCE * (1 if pool else np.sqrt(len(logs))):
            gain *= 0
            break
    scales[chosen] = np.exp(centre + offsets).T
    pooled = scales[:, 0].copy()
    pooled[chosen] = np.exp(centre)
    return Optimum(Scales(*pooled), Scales(*scales), bool(gain == 0))


def _scored(
    blocks: Blocks, scales: NDArray, chosen: NDArray, motions: Motion
) -> tuple[NDArray, NDArray]:
    """Each block's score and information in the log scales (Harvey 1989, section 3.4).

    Differences of the innovations are as good as their derivatives, and need no further program.
    """
    nudges = np.exp(_NUDGE * np.eye(len(scales)))[chosen, :, None]
    (logs, surprise), *others = (
        _blocks.innovations(blocks._replace(scales=Scales(*each)), motions)
        for each in (scales, *(scales * nudges))
    )
    d_logs, d_surprise = (np.array(others) - [logs, surprise]).transpose(1, 3, 0, 2) / _NUDGE
    precision = np.sqrt(2 * np.pi * np.exp(-logs)).T
    standard, d_surprise = surprise.T * precision, d_surprise * precision[:, None]
    score = np.matvec(d_logs, standard**2 - 1) / 2 - np.matvec(d_surprise, standard)
    return score, d_logs @ d_logs.mT / 2 + d_surprise @ d_surprise.mT
