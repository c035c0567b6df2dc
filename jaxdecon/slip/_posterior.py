"""Mix the exact posteriors of several histories, in memory that does not grow with the fault."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip import _exact
from jaxdecon.slip._exact import Solution, System
from jaxdecon.slip._model import Modes, Regimes, Scales, by_epoch
from jaxdecon.slip._setup import Problem

_LEADING = 4


class Posterior(NamedTuple):
    """In scaled units. `means` and `sds` hold slip, rate, total_slip, total_rate, fitted, steps."""

    means: dict[str, NDArray]
    sds: dict[str, NDArray]
    weights: NDArray
    totals: NDArray
    """(history, time): a draw of the total slip for each."""
    potency: NDArray
    """(history, time, 1 + draw): transient slip times area, as a mean and departures from it."""
    motion: NDArray
    """(history, time, mode): the mean change of the best-resolved modes in each epoch."""
    motion_sd: NDArray


def system(
    problem: Problem, modes: Modes, count: int, scales: Scales, regimes: Regimes, history: NDArray
) -> System:
    loadings = problem.green @ modes.patterns[:, :count]
    return System(problem.series, scales, by_epoch(regimes, history), loadings, modes.patterns)


def solver(system: System, random: np.random.Generator) -> Callable[[], Solution]:
    """Each call of the result gives the same mean, and new draws."""
    factors, shapes = _exact.factor(system), _exact.noise_shapes(system)

    def solve() -> Solution:
        noise = tuple(random.standard_normal(shape, np.float32) for shape in shapes)
        return jax.tree.map(np.asarray, _exact.solve(system, factors, noise))

    return solve


def filled(problem: Problem, solution: Solution, *, noisy: bool) -> NDArray:
    """Data for the fast filter: their expected values, or with `noisy` a draw.

    An epoch without any data stays empty, since that filter can skip it.
    """
    values = solution.filled[..., 0] + noisy * solution.filled[..., 1]
    return np.where(np.isnan(problem.series.values).all(axis=1, keepdims=True), np.nan, values)


class Mixer:
    """Running weighted moments of solutions."""

    def __init__(self, problem: Problem, modes: Modes, areas: NDArray) -> None:
        self._areas, self._intervals = areas, problem.series.intervals
        self._leading = modes.rotation[:_LEADING] @ problem.green
        self._log_total = -np.inf
        self._means: dict[str, Any] = {}
        self._variances: dict[str, Any] = {}
        self._log_weights: list[float] = []
        self._kept: list[tuple[NDArray, ...]] = []

    def add(self, solution: Solution, log_weight: float) -> None:
        total = solution.slip.sum(axis=1)
        parts = {
            "slip": solution.slip,
            "rate": self._rate(solution.slip),
            "total_slip": total,
            "total_rate": self._rate(total),
            "fitted": solution.fitted,
            "steps": solution.steps,
        }
        self._log_total = np.logaddexp(self._log_total, log_weight)
        share = np.exp(log_weight - self._log_total)
        for name, part in parts.items():
            mean, variance = self._means.get(name, 0.0), self._variances.get(name, 0.0)
            offset = part[..., 0] - mean
            self._means[name] = mean + share * offset
            variance = (1 - share) * (variance + share * offset**2)
            self._variances[name] = variance + share * _power(part)
        motion = self._leading @ solution.transient
        motion = np.diff(motion, axis=0, prepend=motion[:1])
        self._log_weights.append(log_weight)
        potency, draw = self._areas @ solution.transient, total[:, 0] + total[:, 1]
        self._kept.append((draw, potency, motion[..., 0].copy(), np.sqrt(_power(motion))))

    def result(self) -> Posterior:
        sds = {name: np.sqrt(variance) for name, variance in self._variances.items()}
        weights = np.exp(np.array(self._log_weights) - self._log_total)
        kept = (np.array(each) for each in zip(*self._kept, strict=True))
        return Posterior(self._means, sds, weights / weights.sum(), *kept)

    def _rate(self, slip: NDArray) -> NDArray:
        """Over the interval that ends at each epoch. The first epoch repeats the second."""
        rate = (np.diff(slip, axis=0).T / self._intervals[1:]).T
        return np.concatenate([rate[:1], rate])


def _power(part: NDArray) -> NDArray:
    return np.einsum("...d,...d->...", part[..., 1:], part[..., 1:]) / _exact.DRAWS
