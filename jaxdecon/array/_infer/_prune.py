"""A jump to simpler filters, for a chain that has moved part of the source into them.

The data fix the filters only up to a common factor. A chain that settles on a wrong one fits as
well as any, but holds every true arrival twice: split between two neighbouring lags, or followed by
a ghost. No move at one sensor can undo that, so this one thins all sensors at once.
"""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._model._filters import REACH
from jaxdecon.array._model._state import ECHO_GAP, Problem, Source


def pruned(problem: Problem, source: Source, random: np.random.Generator) -> Source:
    """Merge neighbouring arrivals, drop the weak, and shift the rest onto whole lags."""
    each = [
        _prune(problem, Source(*(np.array(field[index]) for field in source)), random)
        for index in range(len(source.decay))
    ]
    return Source(*(np.stack(fields) for fields in zip(*each, strict=True)))


def _prune(problem: Problem, source: Source, random: np.random.Generator) -> Source:
    reach, least = random.uniform(1.0, 2.9), random.uniform(0.15, 0.45)
    keep_opposite = random.random() < 0.3
    polarity = 1 - 2 * source.flipped
    sensors = []
    for index, on in enumerate(source.echo_on.astype(bool)):
        lags = np.r_[source.delay[index], source.echo_lag[index, on]]
        sizes = np.r_[source.gain[index], source.echo[index, on]] * polarity[index]
        sensors.append(_merged(lags, sizes, reach))
    typical = np.median([np.abs(sizes).max() for _, sizes in sensors])
    for index, (lags, sizes) in enumerate(sensors):
        kept = (np.abs(sizes) if keep_opposite else sizes) > least * typical
        kept[sizes.argmax()] = True
        kept[: np.argmax(kept & (sizes > 0))] = False
        sensors[index] = lags[kept], sizes[kept]

    phase = sum(np.sum(sizes[1:] ** 2 * np.exp(2j * np.pi * lags[1:])) for lags, sizes in sensors)
    direct = np.array([lags[0] for lags, _ in sensors])
    late = np.median(direct - problem.offsets @ source.slowness) - problem.zero_lag
    # Echoes that were never split vote for the present grid, so half the jumps ignore the vote.
    fraction = np.angle(phase) / (2 * np.pi) if random.random() < 0.5 else random.random()
    shift = fraction + np.rint(late - fraction)
    delay = np.clip(direct - shift, REACH - 1, problem.last_echo - ECHO_GAP)
    scale = np.mean([abs(sizes[0]) for _, sizes in sensors])
    on, lag, echo = np.zeros_like(source.echo_on), source.echo_lag, source.echo
    for index, (lags, sizes) in enumerate(sensors):
        count, earliest = len(lags) - 1, np.ceil(delay[index]) + ECHO_GAP
        on[index, :count] = 1
        lag[index, :count] = np.clip(np.rint(lags[1:] - shift), earliest, problem.last_echo)
        echo[index, :count] = sizes[1:] * polarity[index] / scale
    return source._replace(
        origin=problem.zero_lag + late - shift,
        delay=delay,
        gain=np.array([sizes[0] for _, sizes in sensors]) * polarity / scale,
        echo_on=on,
        echo_lag=lag,
        echo=echo,
        echo_mean=echo[on > 0].sum() / (on.sum() + 1),
    )


def _merged(lags: NDArray, sizes: NDArray, reach: float) -> tuple[NDArray, NDArray]:
    """Arrivals in order of lag, with close ones of one sign joined at their centre of mass."""
    order = np.argsort(lags)
    lags, sizes = lags[order], sizes[order]
    while len(lags) > 1:
        gaps = np.where(sizes[1:] * sizes[:-1] > 0, np.diff(lags), np.inf)
        first = int(gaps.argmin())
        if gaps[first] > reach:
            break
        pair = slice(first, first + 2)
        lags[first], sizes[first] = np.average(lags[pair], weights=sizes[pair]), sizes[pair].sum()
        lags, sizes = np.delete(lags, first + 1), np.delete(sizes, first + 1)
    return lags, sizes
