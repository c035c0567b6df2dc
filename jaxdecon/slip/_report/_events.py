"""The catalogue: when the fault was slipping, how, and by how much."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._prepare._record import Record, label

RIGIDITY_PA = 30e9
_POSSIBLE, _LIKELY, _SURE = 0.15, 0.5, 0.95
_DIP = 0.4
_RATE_SDS = 4.0


def areas(record: Record) -> NDArray:
    """Of the patches: in km², or 1 each for a bare Green's matrix."""
    if record.fault is None:
        return np.ones(record.green.shape[1])
    return record.fault.length_km * record.fault.width_km


def unusual_rate(posterior: Posterior, intervals: NDArray) -> NDArray:
    """(history, time): where a mode's rate stands out. The paper's regimes include no rest."""
    spans = np.where(intervals > 0, intervals, np.inf)[:, None]
    rate = posterior.motion / spans
    sd = np.sqrt(np.mean(posterior.motion_sd**2, axis=0)) / spans
    departure = np.abs(rate - np.median(rate, axis=1, keepdims=True))
    return ((departure > _RATE_SDS * sd) & (sd > 0)).any(axis=2)


def catalogue(
    record: Record, posterior: Posterior, active: NDArray, slip_unit: float
) -> list[dict[str, Any]]:
    """The likely events, in order of time. `active` is (history, time)."""
    weights, size = posterior.weights, areas(record).sum()
    chance = weights @ active
    chance[0] = 0
    speeds = np.linalg.norm(posterior.motion, axis=2)
    rate = np.diff(weights @ posterior.potency[..., 0]) / np.diff(record.elapsed)
    events = []
    for span in _spans(chance):
        happened = weights * active[:, span].any(axis=1)
        probability = min(float(happened.sum()), 1.0)
        if probability < _LIKELY:
            continue
        happened /= happened.sum()
        abrupt = speeds[:, span].max(axis=1) > 0.5 * speeds[:, span].sum(axis=1)
        change = (posterior.potency[:, span.stop - 1] - posterior.potency[:, span.start - 1]) / size
        slip = _estimate(slip_unit * change, happened)
        # A regime can be active without slipping, so a doubtful event must show some slip.
        if probability < _SURE and slip["lower"] < 0 < slip["upper"]:
            continue
        core = span.start + np.flatnonzero(chance[span] >= 0.5 * chance[span].max())
        during = np.arange(core[0], core[-1] + 1)
        peak = during[np.argmax(np.sign(slip["mean"]) * rate[during - 1])]
        magnitude = None
        if record.fault is not None:
            moment = RIGIDITY_PA * (size * 1e6) * (abs(slip["mean"]) * 1e-3)
            magnitude = (np.log10(moment) - 9.1) / 1.5
        events.append(
            {
                "start": label(record.times[core[0]]),
                "peak": label(record.times[peak]),
                "end": label(record.times[core[-1]]),
                "kind": "sudden" if happened @ abrupt > 0.5 else "slow",
                "probability": probability,
                "magnitude": magnitude,
                "mean_slip": slip,
            }
        )
    return events


def _spans(chance: NDArray) -> list[slice]:
    """The runs of epochs in which an event is possible, cut where its chance dips deeply."""
    possible = chance > _POSSIBLE
    peaks, _ = signal.find_peaks(np.r_[chance, 0], prominence=_DIP)
    for first, second in pairwise(peaks):
        lowest = first + np.argmin(chance[first:second])
        possible[lowest] &= chance[lowest] > min(chance[first], chance[second]) - _DIP
    return [span for (span,) in ndimage.find_objects(ndimage.label(possible)[0])]


def _estimate(values: NDArray, weights: NDArray) -> dict[str, float]:
    """From each history's mean and its departures from that, (history, 1 + draw)."""
    mean, draws = weights @ values[:, 0], values[:, :1] + values[:, 1:]
    each = np.broadcast_to(weights[:, None], draws.shape)
    lower, upper = np.quantile(draws, [0.025, 0.975], weights=each, method="inverted_cdf")
    sd = np.sqrt(np.average((draws - mean) ** 2, weights=each))
    return {"mean": float(mean), "sd": float(sd), "lower": float(lower), "upper": float(upper)}
