"""Whether the residuals are noise of the kind that was assumed."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from jaxdecon.chirp._model._linear import waves
from jaxdecon.chirp._prepare._problem import NOISE_FLOOR, Problem, join

_LEVEL = 1e-3
"""Of each of the three tests."""
_BLOCKS = 12
_LAGS = 20
_FEWEST = 16
_COLOURED = "are correlated in time"
_NEARLY_ALL = 0.99
"""Of the variance. In a clean recording the tests find every ripple of the instrument."""


def warnings(problem: Problem, innovations: NDArray, peaks: NDArray, correlated: bool) -> list[str]:
    """`innovations` is the whitened residual, (part, sample), of linear chirps at `peaks`."""
    faults = _faults(problem, innovations, peaks)
    if not faults:
        return []
    colour = ', or noise "exponential"' if faults == [_COLOURED] and not correlated else ""
    return [
        "Misfit: linear chirps in steady noise do not describe this signal, so the estimates may "
        f"be far off, whatever their intervals. The residuals {'; they '.join(faults)}. "
        f'Try shape "free" (--shape free){colour}.'
    ]


def free_warnings(
    problem: Problem, innovations: NDArray, explained: float, correlated: bool
) -> list[str]:
    """The same for chirps of free shape, which have `explained` this share of the variance."""
    faults = _faults(problem, innovations, np.zeros((0, 2)))
    if not faults or explained > _NEARLY_ALL:
        return []
    return [
        f"Misfit: the chirps leave {1 - explained:.0%} of the variance, and it is not steady "
        f"noise. The residuals {'; they '.join(faults)}. The intervals allow for what lies near "
        "each chirp, but the forecast does not."
        + (' Try noise "exponential".' if faults == [_COLOURED] and not correlated else "")
    ]


def _faults(problem: Problem, innovations: NDArray, peaks: NDArray) -> list[str]:
    samples = innovations.shape[1]
    if samples < _FEWEST or innovations.std() < 10 * NOISE_FLOOR:
        return []
    series = join(innovations)
    series = series / np.sqrt(np.mean(np.abs(series) ** 2))
    blocks = np.array_split(np.arange(samples), min(_BLOCKS, samples // 8))
    tails = {
        "follow a fitted chirp, as when its sweep curves or its amplitude changes": _along_chirps(
            series, waves(peaks, problem.data.times), blocks
        ),
        "are louder at some times than at others": _uneven(innovations, blocks),
        _COLOURED: _correlated(series, problem.seen),
    }
    return [fault for fault, tail in tails.items() if tail < _LEVEL]


def _along_chirps(series: NDArray, carriers: NDArray, blocks: list[NDArray]) -> float:
    """The tail probability of the power that is removed if each block has its own amplitude."""
    parts = 1 + np.iscomplexobj(series)
    tails = [1.0]
    for carrier in carriers:
        power, freedom = 0.0, 0
        for block in blocks:
            wave = carrier[block]
            basis = wave[:, None] if parts == 2 else np.column_stack([wave.real, wave.imag])
            linear, _, rank, _ = np.linalg.lstsq(basis, series[block], rcond=1e-6)
            power += parts * np.sum(np.abs(basis @ linear) ** 2)
            freedom += parts * rank
        tails.append(stats.chi2.sf(power, freedom) * len(carriers))
    return float(min(tails))


def _uneven(innovations: NDArray, blocks: list[NDArray]) -> float:
    """Of the Brown–Forsythe test for equal spreads, which heavy tails do not mislead."""
    return float(stats.levene(*(innovations[:, block].ravel() for block in blocks)).pvalue)


def _correlated(series: NDArray, seen: NDArray) -> float:
    """Of a portmanteau test, with each lag scaled by its number of pairs."""
    parts = 1 + np.iscomplexobj(series)
    filled, present = np.zeros(seen[-1] + 1, series.dtype), np.zeros(seen[-1] + 1)
    filled[seen], present[seen] = series, 1
    terms = [
        parts * abs(np.vdot(filled[:-lag], filled[lag:])) ** 2 / pairs
        for lag in range(1, min(_LAGS, len(seen) // 5) + 1)
        if (pairs := present[:-lag] @ present[lag:])
    ]
    return float(stats.chi2.sf(sum(terms), parts * len(terms))) if terms else 1.0
