"""A first guess at each sensor's delay and polarity, and at whether its clock is right.

A trace is matched with the stack of the others at every lag. Near the wavefront a match needs
little evidence; upside down, or far from the front, it must outweigh the odds against a fault.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._prepare._beam import Spectra

DEGREES = 4
"""Of the Student t law by which delays scatter about the front."""
_LOG_FAULT = np.log(1e-3)
"""The prior probability that a sensor is reversed, and that its clock is wrong."""
_NEAREST_KM = 1500.0
"""The radius of a front whose curvature is one prior standard deviation."""
_SCATTER = 0.06
"""Periods: the scatter about the front that is assumed until more is seen."""
_FEW = 8
"""Among more sensors than this, a reversed one cannot move the beam's peak."""
_SURE = 7.0
"""The log odds above which a common wave is taken to be there."""


class Alignment(NamedTuple):
    delays: NDArray
    """In samples, from any origin."""
    signs: NDArray
    mistimed: NDArray
    slowness: NDArray | None
    found: bool = True
    """Whether the sensors share more than noise would by chance."""


def front(offsets: NDArray | None, rate: float, slowness: NDArray | None, count: int) -> NDArray:
    """(sensor, 6): the delays from a unit of origin, of slowness east and north, and of curvature.

    A unit of curvature is its prior standard deviation, which is nothing on a small array.
    """
    if offsets is None or slowness is None:
        return np.pad(np.ones((count, 1)), ((0, 0), (0, 5)))
    east, north = (offsets - offsets.mean(axis=0)).T
    bends = np.column_stack([east**2, north**2, 2 * east * north])
    bends *= np.hypot(*slowness) / rate / (2 * _NEAREST_KM)
    return np.column_stack([np.ones(count), east, north, bends - bends.mean(axis=0)])


def fit_front(
    design: NDArray, delays: NDArray, used: NDArray, least: float
) -> tuple[NDArray, float]:
    """The front's six terms and the scatter about it, of at least `least`, by reweighting."""
    ridge, weights, scatter = np.diag([0.0, 0, 0, 1, 1, 1]), 1.0 * used, least
    size = np.linalg.norm(design, axis=0) + 1e-9
    for _ in range(12):
        normal = design.T * weights @ design + ridge * scatter**2
        normal = normal / np.outer(size, size) + 1e-9 * np.eye(6)
        terms = np.linalg.solve(normal, design.T * weights @ delays / size) / size
        left = delays - design @ terms
        scatter = np.sqrt((weights @ left**2 + 2 * least**2) / max(used.sum() - 1, 2))
        weights = used * (DEGREES + 1) / (DEGREES + (left / scatter) ** 2)
    return terms, max(float(scatter), least)


def align(
    observed: NDArray, offsets: NDArray | None, rate: float, peaks: Sequence[NDArray]
) -> Alignment:
    """The most probable alignment, from each of the beam's peaks and from delays that are free."""
    spectra, count = Spectra(observed), len(observed)
    upright, none = np.ones(count), np.zeros(count, bool)
    free = spectra.free_delays()
    if offsets is None:
        starts = [Alignment(free, upright, none, None)]
    else:
        starts = [
            Alignment(offsets @ each, upright, none, each)
            for each in peaks[: 1 + 2 * _FEW // count]
        ]
        if count <= _FEW:
            starts += _without_one(spectra, offsets, free)
    _, best = max((_refine(spectra, offsets, rate, each) for each in starts), key=lambda x: x[0])
    if best.signs.sum() < 0:
        best = best._replace(signs=-best.signs)
    return best._replace(found=_found(spectra, offsets, best))


def _without_one(spectra: Spectra, offsets: NDArray, free: NDArray) -> list[Alignment]:
    """Starts from planes through the free delays of all sensors but one, which may be at fault."""
    count, starts = len(free), []
    for odd in np.eye(count, dtype=bool) if count > 3 else []:
        centred = offsets - offsets[~odd].mean(axis=0)
        slowness = np.linalg.lstsq(centred[~odd], free[~odd], 1e-3)[0]
        starts.append(Alignment(offsets @ slowness, 1.0 - odd, odd, slowness))
    return starts


def _refine(
    spectra: Spectra, offsets: NDArray | None, rate: float, start: Alignment
) -> tuple[float, Alignment]:
    """Climb by turns over the sensors and the front. Returns the log posterior too."""
    delays, signs, mistimed = (each.copy() for each in start[:3])
    count, period = len(delays), spectra.period
    design = front(offsets, rate, start.slowness, count)
    aligned = spectra.aligned(delays) * signs[:, None]
    stack, scores = aligned.sum(axis=0), np.zeros(count)
    # With four sensors or fewer, any one of them could be the one whose clock is wrong.
    elsewhere = (_LOG_FAULT if offsets is not None and count > 4 else -np.inf) - np.log(
        spectra.time
    )
    least = (_SCATTER if offsets is not None else 1.0) * period
    for _ in range(3):
        before = delays.copy()
        terms, scatter = fit_front(design, delays, ~mistimed, least)
        for sensor, expected in enumerate(design @ terms):
            others = stack - aligned[sensor]
            match = spectra.correlation(sensor, others)
            away = (spectra.lags - expected + spectra.size / 2) % spectra.size - spectra.size / 2
            near = np.log(0.375 / scatter) - 2.5 * np.log1p((away / scatter) ** 2 / DEGREES)
            score = (
                spectra.evidence(match**2) + np.maximum(near, elsewhere) + _LOG_FAULT * (match < 0)
            )
            best = np.argmax(score)
            delays[sensor], signs[sensor] = expected + away[best], np.sign(match[best]) or 1
            mistimed[sensor], scores[sensor] = near[best] < elsewhere, score[best]
            phase = np.exp(1j * spectra.angular * delays[sensor])
            aligned[sensor] = signs[sensor] * spectra.values[sensor] * phase
            stack = others + aligned[sensor]
        if mistimed.sum() > count / 3:
            mistimed[:] = False
        if np.abs(delays - before).max() < period / 50:
            break
    if offsets is None:
        return scores.sum(), Alignment(delays, signs, mistimed, None)
    terms = fit_front(design, delays, ~mistimed, least)[0]
    room = 2 * np.log1p(np.ptp(design[:, 1:3] @ terms[1:3]) / period)
    return scores.sum() - room, Alignment(delays, signs, mistimed, terms[1:3])


def _found(spectra: Spectra, offsets: NDArray | None, best: Alignment) -> bool:
    """Whether a beam, plane or free, has more power than its search could find in noise."""
    count, lobes = len(best.delays), np.log(max(2 * spectra.time / spectra.period, 2))

    def log_odds(delays: NDArray) -> float:
        """Minus the log of the tail of a beta law, which the beam's share has in noise."""
        beam = (spectra.aligned(delays) * best.signs[:, None]).mean(axis=0)
        share = np.clip(np.sum(np.abs(beam) ** 2), 1 / count, 1 - 1e-9)
        rest = (count - 1) * np.log((1 - share) * count / (count - 1))
        return -spectra.degrees / 2 * (np.log(count * share) + rest)

    plane = None if offsets is None or best.slowness is None else offsets @ best.slowness
    if plane is not None and log_odds(plane) > 2 * lobes + _SURE:
        return True
    return bool(log_odds(best.delays) > (count - 1) * lobes + _SURE)
