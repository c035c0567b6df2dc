"""Pulse trains with a known answer, by default the example of Hock and Soyer."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError, require_count
from jaxdecon._simulation import Simulation

_PAPER_LEVELS = (500.0, 300.0, 200.0)
_PAPER_LOSSES = {11: 1, 17: 1, 44: 2, 53: 1, 64: 1, 70: 1, 79: 1}
"""Pulses lost inside each observed interval, counting from 0."""
_PAPER_PULSES = 99


def simulate(
    *,
    seed: int = 0,
    levels: Sequence[float] | NDArray = _PAPER_LEVELS,
    pulses: int = _PAPER_PULSES,
    jitter_sd: float = 25.0,
    noise: str = "interval",
    loss: float | None = None,
    spurious: float = 0.0,
) -> Simulation:
    """Send `pulses` pulses at intervals that cycle through `levels`, and receive some of them.

    Gaussian noise of `jitter_sd` lies on each `"interval"` or on each `"arrival"`. Noise that would
    put two pulses out of order is drawn again. Each pulse is lost with probability `loss`; by
    default the paper's eight are lost. `spurious` is the expected number of pulses at random
    times, as a share of those sent.

    `truth` holds `period`, `jitter_sd`, `noise`, `levels` from the first genuine arrival on,
    `missing` as `{"index", "count"}`, `missing_times`, and the indices of the `spurious` arrivals.
    """
    require_count(0, seed=seed)
    require_count(2, pulses=pulses)
    cycle = np.atleast_1d(np.asarray(levels, float))
    if cycle.ndim != 1 or not len(cycle) or not (np.isfinite(cycle) & (cycle > 0)).all():
        raise InputError(f"levels must be one or more intervals above zero, not {levels!r}.")
    if noise not in ("interval", "arrival"):
        raise InputError(f"noise must be 'interval' or 'arrival', not {noise!r}.")
    if not 0 <= jitter_sd <= cycle.min():
        raise InputError(f"jitter_sd must lie between 0 and the shortest level, not {jitter_sd}.")
    if not (0 <= (loss or 0) < 1 and 0 <= spurious <= 1):
        raise InputError("loss and spurious must be shares, from 0 up to 1.")
    random = np.random.default_rng(seed)
    sent = _send(random, np.resize(cycle, pulses - 1), jitter_sd, noise)

    if loss is None:
        counts = np.ones(pulses, int)
        for index, lost in _PAPER_LOSSES.items():
            counts[index : index + 1] += lost
        received = np.isin(np.arange(pulses), np.r_[0, np.cumsum(counts)])
    else:
        received = random.random(pulses) >= loss
    kept = np.flatnonzero(received)
    if len(kept) < 2:
        raise InputError("Fewer than two pulses were received. Send more, or lose fewer.")
    first, last = sent[kept[[0, -1]]]
    extra = random.uniform(first, last, random.poisson(spurious * pulses))
    arrivals = np.sort(np.r_[sent[kept], extra])
    lost_times = sent[~received & (sent > first) & (sent < last)]
    indices, counts = np.unique(np.searchsorted(arrivals, lost_times) - 1, return_counts=True)
    truth = {
        "period": len(cycle),
        "levels": np.roll(cycle, -kept[0]),
        "jitter_sd": jitter_sd,
        "noise": noise,
        "missing": [
            {"index": int(i), "count": int(c)} for i, c in zip(indices, counts, strict=True)
        ],
        "missing_times": lost_times,
        "spurious": np.searchsorted(arrivals, np.sort(extra)).tolist(),
    }
    return Simulation(arrivals, {}, truth)


def _send(random: np.random.Generator, intervals: NDArray, jitter_sd: float, noise: str) -> NDArray:
    errors = random.normal(0, jitter_sd, len(intervals) + 1)
    while True:
        noisy = intervals + (errors[1:] if noise == "interval" else np.diff(errors))
        wrong = np.flatnonzero(noisy <= 0)
        if not len(wrong):
            return np.r_[0.0, np.cumsum(noisy)]
        if noise == "arrival":
            wrong = np.union1d(wrong - 1, wrong)
        errors[wrong + 1] = random.normal(0, jitter_sd, len(wrong))
