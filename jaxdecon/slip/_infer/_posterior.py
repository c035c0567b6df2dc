"""Mix the exact posteriors of several histories, in memory that does not grow with the fault."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.inference import _checkpoint, _devices
from jaxdecon.slip._infer import _exact
from jaxdecon.slip._infer._exact import Solution, System
from jaxdecon.slip._model._state_space import Modes, Regimes, Scales, by_epoch
from jaxdecon.slip._prepare._setup import Problem

CHUNK = 8
"""Solutions between checkpoints."""
_LEADING = 4
_PARTS = ("slip", "rate", "total_slip", "total_rate", "fitted", "steps")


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
        solution = _devices.to_host(_exact.solve(system, factors, noise))
        if not np.isfinite(solution.log_likelihood):
            raise not_definite()
        return solution

    return solve


def not_definite() -> InputError:
    remedy = "Use precision 64, and check" if _devices.current().precision == 32 else "Check"
    return InputError(
        f"the covariance of the predicted observations is not positive definite. {remedy} that "
        "the noise is not far too small for the displacements."
    )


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
        self._kept: list[tuple[Any, ...]] = []

    def extend(
        self, solutions: Iterable[tuple[Solution, float, float]], random: np.random.Generator
    ) -> None:
        """Add solutions, each with its log weight and a number for `notes`.

        They are drawn from `random` as they are asked for, which a resumed fit need not do.
        """

        def mix() -> list[Any]:
            kept = [(*self._add(solution, weight), note) for solution, weight, note in solutions]
            stacked = tuple(np.array(each) for each in zip(*kept, strict=True))
            return [(self._log_total, self._means, self._variances, stacked)]

        parts = dict.fromkeys(_PARTS, 0)
        like, label = (0, parts, parts, (0,) * 6), f"solutions after {len(self._kept)}"
        [state] = _checkpoint.cached(label, mix, lambda: like, random)
        self._log_total, self._means, self._variances, stacked = state
        self._kept += zip(*stacked, strict=True)

    @property
    def notes(self) -> NDArray:
        return np.array([each[-1] for each in self._kept])

    def _add(self, solution: Solution, log_weight: float) -> tuple[Any, ...]:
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
        potency, draw = self._areas @ solution.transient, total[:, 0] + total[:, 1]
        return log_weight, draw, potency, motion[..., 0].copy(), np.sqrt(_power(motion))

    def result(self) -> Posterior:
        sds = {name: np.sqrt(variance) for name, variance in self._variances.items()}
        log_weights, *kept, _ = (np.array(each) for each in zip(*self._kept, strict=True))
        weights = np.exp(log_weights - self._log_total)
        return Posterior(self._means, sds, weights / weights.sum(), *kept)

    def _rate(self, slip: NDArray) -> NDArray:
        """Over the interval that ends at each epoch. The first epoch repeats the second."""
        rate = (np.diff(slip, axis=0).T / self._intervals[1:]).T
        return np.concatenate([rate[:1], rate])


def _power(part: NDArray) -> NDArray:
    return np.einsum("...d,...d->...", part[..., 1:], part[..., 1:]) / _exact.DRAWS
