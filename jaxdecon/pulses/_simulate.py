"""Pulse trains with a known answer, by default the example of Hock and Soyer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError, require_choice, require_count
from jaxdecon._simulation import Simulation
from jaxdecon.pulses._prepare._options import PATTERNS

_PAPER_LEVELS = (500.0, 300.0, 200.0)
_PAPER_LOSSES = {11: 1, 17: 1, 44: 2, 53: 1, 64: 1, 70: 1, 79: 1}
"""Pulses lost inside each observed interval, counting from 0."""
_PAPER_PULSES = 99
_OWN = ("levels", "pattern", "length", "jitter_sd", "noise", "loss", "features")


def simulate(
    *,
    seed: int = 0,
    levels: Sequence[float] | NDArray = _PAPER_LEVELS,
    pulses: int = _PAPER_PULSES,
    jitter_sd: float = 25.0,
    noise: str = "interval",
    loss: float | None = None,
    spurious: float = 0.0,
    pattern: str | None = None,
    length: float = 30,
    emitters: Sequence[Mapping[str, Any]] | None = None,
) -> Simulation:
    """Send pulses in a pattern of intervals, and receive some of them.

    Args:
        seed: Of every random draw.
        levels: The cycle of intervals, or the levels of a dwell. A slide runs from the first to the
            last, a wobble swings between the least and the greatest, and a random train has their
            mean.
        pulses: How many are sent; by all `emitters` together, about.
        jitter_sd: Of Gaussian noise. Noise that would put two pulses out of order is drawn again.
        noise: Whether that lies on each `"interval"` or on each `"arrival"`.
        loss: The chance that a pulse is lost. By default the paper's eight are.
        spurious: The expected number of pulses at random times, as a share of those sent.
        pattern: `"slide"`, `"dwell"`, `"wobble"` or `"random"`. By default the levels make a cycle.
        length: In intervals: of a slide's ramp, of one dwell, or of a wobble's wave.
        emitters: To interleave several trains, each one's own `levels`, `pattern`, `length`,
            `jitter_sd`, `noise` or `loss`; and its `features`, as {name: (mean, sd)}.

    Returns:
        The arrival times. `truth` holds `pattern`, `period`, `jitter_sd`, `noise`, `levels` from
        the first genuine arrival on, `missing` as `{"index", "count"}`, `missing_times`, and the
        indices of the `spurious` arrivals. With `emitters` it holds each arrival's `labels`, and
        the first few of those keys for each of the `emitters`.
    """
    require_count(0, seed=seed)
    require_count(2, pulses=pulses)
    if not (0 <= (loss or 0) < 1 and 0 <= spurious <= 1):
        raise InputError("loss and spurious must be shares, from 0 up to 1.")
    random = np.random.default_rng(seed)
    if emitters is not None:
        shared = {"levels": levels, "pattern": pattern, "length": length, "jitter_sd": jitter_sd}
        shared |= {"noise": noise, "loss": loss or 0.0}
        return _interleaved([shared | dict(each) for each in emitters], pulses, spurious, random)
    cycle = _cycle(levels, pattern, length)
    require_choice(("interval", "arrival"), noise=noise)
    if pattern != "random" and not 0 <= jitter_sd <= cycle.min():
        raise InputError(f"jitter_sd must lie between 0 and the shortest level, not {jitter_sd}.")
    intervals = np.resize(cycle, pulses - 1)
    if pattern == "wobble":
        swing = np.ptp(levels) / 2
        intervals += swing * np.sin(2 * np.pi * np.arange(pulses - 1) / length)
    if pattern == "random":
        intervals, jitter_sd = random.exponential(intervals), 0.0
    sent = _send(random, intervals, jitter_sd, noise)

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
        "pattern": pattern or ("jitter" if len(cycle) == 1 else "stagger"),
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


def _cycle(levels: Any, pattern: str | None, length: float) -> NDArray:
    """The intervals that repeat exactly, or else their mean."""
    values = np.atleast_1d(np.asarray(levels, float))
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"levels must be one or more intervals above zero, not {levels!r}.")
    if pattern not in (None, *PATTERNS):
        raise InputError(f"pattern must be one of {', '.join(PATTERNS)}, not {pattern!r}.")
    if not 2 <= length <= 1e7:
        raise InputError(f"length must be from 2 to 10 million intervals, not {length!r}.")
    if pattern == "slide":
        return np.linspace(values[0], values[-1], round(length))
    if pattern == "dwell":
        return np.repeat(values, round(length))
    if pattern == "wobble":
        return np.array([(values.min() + values.max()) / 2])
    return values.mean(keepdims=True) if pattern in ("jitter", "random") else values


def _interleaved(
    emitters: list[dict[str, Any]], pulses: int, spurious: float, random: np.random.Generator
) -> Simulation:
    measured = [each.get("features", {}) for each in emitters]
    if not emitters or any(set(each) != set(measured[0]) for each in measured):
        raise InputError("emitters must list one train or more, all with the same features.")
    for name in {name for each in emitters for name in each} - set(_OWN):
        raise InputError(f"An emitter has no {name!r}. It may have {', '.join(_OWN)}.")
    means = np.array([_cycle(e["levels"], e["pattern"], e["length"]).mean() for e in emitters])
    duration, trains, truths = pulses / (1 / means).sum(), [], []
    for each, mean in zip(emitters, means, strict=True):
        own = {name: value for name, value in each.items() if name != "features"}
        sent = max(round(duration / mean), 2)
        times, _, truth = simulate(seed=int(random.integers(2**32)), pulses=sent, **own)
        trains.append(times + random.uniform(0, mean))
        truths.append({name: truth[name] for name in ("pattern", "period", "levels", "jitter_sd")})
    times = np.concatenate(
        [*trains, random.uniform(0, duration, random.poisson(spurious * pulses))]
    )
    labels = np.full(len(times), -1)
    labels[: sum(map(len, trains))] = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    order = np.argsort(times)
    labels, options = labels[order], dict[str, Any](emitters="auto")
    for name in measured[0]:
        centre, sd = np.array([each[name] for each in measured], float).T
        stray = random.uniform((centre - 3 * sd).min(), (centre + 3 * sd).max(), len(times))
        values = np.where(labels < 0, stray, random.normal(centre[labels], sd[labels]))
        options.setdefault("features", {})[name] = values
    return Simulation(times[order], options, {"labels": labels, "emitters": truths})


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
