"""Sensors that the clearest windows show to be reversed, mistimed or noisy.

Each sensor is compared with the beam of the others. A fault that this suggests is believed only if
mending it gains most of what one sound sensor adds to the best beam.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from jaxdecon.array._scan._detect._noise import Noise
from jaxdecon.array._scan._plan import Plan
from jaxdecon.array._scan._windows import Beams, Windows

Fault = dict[str, Any]

_WINDOWS = 8
_ROBUST = 12
"""With more sensors, one or two cannot pull the beam aside."""
_CLEAR = 0.6
"""The median sensor's correlation with the others' beam, in a window that can judge them."""
_LOUD, _MARGIN, _LEAST_GAIN = 4.0, 0.15, 0.55
_UPSAMPLING = 8


class _Match(NamedTuple):
    correlations: NDArray
    """(sensor, lag), with the others' beam: the mean over the clear windows, or NaN."""
    lags: NDArray
    clear: NDArray
    moveout: float


def diagnose(plan: Plan, beams: Beams, windows: Windows) -> dict[int, Fault]:
    """By sensor, the `kind` of fault, and for "timing" its `size_s`."""
    samples = windows.samples[np.unique(np.argsort(-windows.sample_merits, axis=0)[:_WINDOWS])]
    samples = samples.astype(complex)
    power = (np.abs(samples) ** 2).sum(axis=2) / samples.any(axis=1).sum(axis=1, keepdims=True)
    power = np.maximum(ndimage.uniform_filter1d(power, 5, axis=1), 1e-300)
    # Flat over the wave's band, so that a half-cycle's shift does not pass for a reversal.
    samples *= np.sqrt(np.maximum(1 - 1 / power, 0.05) / power)[:, :, None]
    samples /= np.maximum(np.linalg.norm(samples, axis=1, keepdims=True), 1e-300)
    found: dict[int, Fault] = {}
    # The worst is mended first, since it blurs the beam by which the others are judged.
    while len(found) < (samples.shape[2] - 1) // 2:
        match, live = _match(plan, beams, samples, 1), samples.any(axis=(0, 1)).sum()
        if not match.clear.any() and 6 <= live <= _ROBUST and power.mean(axis=1).max() > _LOUD:
            match = _match(plan, beams, samples, 2)
        suspects = (each for each in _suspects(plan, match).items() if each[0] not in found)
        believed = (each for each in suspects if _gains(plan, beams, samples[match.clear], *each))
        if (worst := next(believed, None)) is None:
            break
        found[worst[0]] = worst[1]
        samples[:, :, worst[0]] *= -1 if worst[1]["kind"] == "reversed" else 0
    return found


def _best_beams(beams: Beams, samples: NDArray) -> tuple[NDArray, NDArray]:
    """For each window, the mean correlation of two sensors on the best beam, and its point."""
    _, bins, sensors = samples.shape
    present = np.asarray(samples.any(axis=1))
    white = Noise(np.ones((bins, sensors)), np.tile(np.eye(sensors), (bins, 1, 1)), 0)
    maps = beams.maps(samples, present, white)[0]
    best = maps.max(axis=1)
    return (best - 1) / (best + np.maximum(present.sum(axis=1) - 1, 1)), maps.argmax(axis=1)


def _match(plan: Plan, beams: Beams, samples: NDArray, left_out: int) -> _Match:
    _, bins, sensors = samples.shape
    live, trials = np.flatnonzero(samples.any(axis=(0, 1))), [np.ones(sensors)]
    for some in combinations(live, left_out) if len(live) <= _ROBUST else ():
        # Three sensors are too few to leave one out.
        trials.append(np.where(np.isin(np.arange(sensors), some), 0 if len(live) > 3 else -1, 1))
    tried = (samples[:, None] * np.array(trials)[:, None]).reshape(-1, bins, sensors)
    alike, points = (each.reshape(len(samples), -1) for each in _best_beams(beams, tried))
    size = fft.next_fast_len(_UPSAMPLING * plan.bins.stop)
    total, count = np.zeros((sensors, size)), np.zeros(sensors)
    clear, moveout = np.zeros(len(samples), bool), 0.0
    for index, (sample, best) in enumerate(zip(samples, alike.argmax(axis=1), strict=True)):
        delays, signs = plan.offsets @ plan.slownesses[points[index, best]], trials[best]
        aligned = sample * np.exp(2j * np.pi * plan.frequencies[:, None] * delays)
        rest = (aligned @ signs)[:, None] - aligned * signs
        cross = np.zeros((size, sensors), complex)
        cross[plan.bins] = aligned * rest.conj() / (np.linalg.norm(rest, axis=0) + 1e-300)
        own, there = size * fft.ifft(cross, axis=0).real.T, sample.any(axis=0)
        if there.sum() >= 3 and np.median((own[:, 0] * signs)[there]) > _CLEAR:
            total, count, clear[index] = total + own, count + there, True
            moveout = max(moveout, float(np.ptp(delays)))
    mean = np.where(count[:, None] > 0, total / np.maximum(count, 1)[:, None], np.nan)
    return _Match(mean, fft.fftfreq(size, plan.rate / plan.size), clear, moveout)


def _suspects(plan: Plan, match: _Match) -> dict[int, Fault]:
    """The least like the others comes first."""
    known = np.flatnonzero(np.isfinite(match.correlations[:, 0]))
    if len(known) < 3:
        return {}
    at_zero, lags = match.correlations[known, 0], np.abs(match.lags)
    usual, period = np.median(np.abs(at_zero)), 1 / plan.frequencies.mean()
    plane = np.column_stack([np.ones(len(known)), plan.offsets[known]])
    freedom = np.maximum(1 - np.diag(plane @ np.linalg.pinv(plane)), 1e-6)
    # The ground delays a wave too, and the others' plane errs the more, the farther off it is.
    natural = max(period / 2, 0.05 * match.moveout) / np.sqrt(freedom)
    # Among four sensors, a plane through any three leaves the fourth looking late.
    if len(known) == 4:
        natural[:] = np.hypot(*np.ptp(plan.offsets, axis=0)) * plan.max_slowness
    found: dict[int, Fault] = {}
    for index in np.argsort(at_zero):
        sensor, own = int(known[index]), match.correlations[known[index]]
        own = np.where(lags <= lags.max() / 2, own, 0)  # Beyond, a later phase could match.
        sound, turned = own[lags <= natural[index]].max(), -own[lags <= period / 4].min()
        if turned > max(own.max() + _MARGIN, 0.7 * usual):
            found[sensor] = {"kind": "reversed"}
        elif len(known) > 3 and own.max() > max(sound + _MARGIN, 0.6 * usual):
            found[sensor] = {"kind": "timing", "size_s": float(match.lags[own.argmax()])}
        elif len(known) > 3 and max(sound, turned) < 0.3 * usual:
            found[sensor] = {"kind": "noisy"}
    return found


def _gains(plan: Plan, beams: Beams, samples: NDArray, sensor: int, fault: Fault) -> bool:
    mended, shift = samples.copy(), np.exp(2j * np.pi * plan.frequencies * fault.get("size_s", 0))
    mended[:, :, sensor] *= {"reversed": -1, "timing": shift, "noisy": 0}[fault["kind"]]
    before, after = (_best_beams(beams, each)[0].mean() for each in (samples, mended))
    return bool(after - before > _LEAST_GAIN * after * 2 / samples.any(axis=(0, 1)).sum())
