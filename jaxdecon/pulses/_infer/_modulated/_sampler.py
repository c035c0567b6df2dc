"""The posterior of a modulated pattern, given its structure, by Gibbs sweeps on the host.

Given the path and the errors' weights the gaps are Gaussian, with a tridiagonal covariance where
the errors lie on arrivals. The path is drawn afresh, by FFBS, after each chunk of sweeps.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from jaxdecon.inference._chunks import CHUNK
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.pulses._infer import _chains
from jaxdecon.pulses._infer._chains import Chains
from jaxdecon.pulses._infer._modulated import _paths
from jaxdecon.pulses._infer._modulated._candidates import Candidate
from jaxdecon.pulses._model import _padding, _regression
from jaxdecon.pulses._model._intervals import SPURIOUS, Data
from jaxdecon.pulses._model._paths import Tally
from jaxdecon.pulses._model._regression import Numbering
from jaxdecon.pulses._prepare._options import Effort


class Gaps(NamedTuple):
    """The regression that one path makes."""

    begins: NDArray
    ends: NDArray
    count: NDArray  # type: ignore[assignment]
    columns: NDArray
    """The gaps less their fit at the mode, and then the design."""


class Chain:
    def __init__(self, mode: Candidate, data: Data, random: np.random.Generator) -> None:
        self._mode, self._data, self._random = mode, data, random
        self.path, self._floor = mode.path, float(data.floor) / (1 if mode.accumulates else 2**0.5)
        scale = mode.fit.log_scale - (not mode.accumulates) * np.log(2) / 2
        self._noise = np.array([scale, mode.fit.tail]) + 0.2 * random.standard_normal(2)
        self._log_wander = scale - 3 + random.standard_normal(1)
        self._coefficients, self._weights = mode.fit.coefficients, np.ones(data.size)
        self.errors = np.zeros(data.size)
        """Of the gap that ends at each arrival, over the root of its count; or of the arrival."""

    @property
    def _variance(self) -> float:
        return float(np.exp(2 * self._noise[0]) + self._floor**2)

    def sweeps(self, count: int) -> dict[str, NDArray]:
        """Draws of the parameters, under the present path."""
        mode, (begins, ends) = self._mode, self.path.spans()
        design = self.path.design(mode.schedule)
        columns = np.column_stack(
            [self.path.gaps(self._data) - design @ mode.fit.coefficients, design]
        )
        gaps = Gaps(begins, ends, self.path.count[ends], columns)
        # Three sweeps bring the weights into line with the new path.
        sweeps = [self._sweep(gaps) for _ in range(count + 3)][3:]
        return {name: np.array([each[name] for each in sweeps]) for name in sweeps[0]}

    def chunk(self, steps: int) -> tuple[dict[str, NDArray], list[Numbering]]:
        """Draws of the parameters and the next `steps` intervals; and of paths under the last."""
        mode, draws = self._mode, self.sweeps(CHUNK)
        last = np.flatnonzero(self.path.count != SPURIOUS)[-1]
        draws["last_arrival"] = np.full(CHUNK, last)
        slot = int(self.path.slot[last])
        draws["ahead"] = mode.schedule.ahead(draws["coefficients"], slot, steps, self._random)
        paths = _paths.nearby(
            self._data._replace(accumulates=np.bool_(mode.accumulates)),
            mode.path,
            mode.levels(self._coefficients),
            self._variance * (1 if mode.accumulates else 2),
            self._noise[1],
            int(self._random.integers(2**32)),
        )[1]
        self.path = paths[-1]
        return draws, paths

    def _sweep(self, gaps: Gaps) -> dict[str, float | NDArray]:
        random, accumulates = self._random, self._mode.accumulates
        seen = gaps.ends if accumulates else np.flatnonzero(self.path.count != SPURIOUS)
        (self._on_intervals if accumulates else self._on_arrivals)(gaps)
        errors = self.errors[seen]
        steps = np.array([1.5, 12.0]) / len(errors) ** 0.5
        self._noise, height = _metropolis(
            lambda each: _regression.log_noise(each, errors, self._floor),
            self._noise,
            steps,
            random,
        )
        degrees = 1 + np.exp(self._noise[1])
        weights = random.standard_gamma((degrees + 1) / 2, len(errors))
        self._weights[seen] = 2 * weights / (degrees + errors**2 / self._variance)
        # As in the other samplers, an error of half an interval is no jitter.
        shares = random.exponential(size=len(errors)) * (
            errors**2 < max(0.25, 100 * self._variance)
        )
        draw: dict[str, float | NDArray] = {
            "coefficients": self._coefficients,
            "scales": np.array([self._variance**0.5]),
            "degrees": degrees,
            "jitter_sd": np.sqrt(shares @ errors**2 / shares.sum()),
            "log_density": height,
        }
        if not accumulates:
            draw |= {"wander": np.exp(self._log_wander[0]), "last_error": errors[-1]}
        return draw

    def _on_intervals(self, gaps: Gaps) -> None:
        precisions = self._weights[gaps.ends] / gaps.count / self._variance
        residuals = self._draw_coefficients(gaps, (gaps.columns.T * precisions) @ gaps.columns)
        self.errors[gaps.ends] = residuals / np.sqrt(gaps.count)

    def _on_arrivals(self, gaps: Gaps) -> None:
        """The wander's size, marginally; then the coefficients, then the errors."""
        random, variances = self._random, self._variance / self._weights
        own = variances[gaps.begins] + variances[gaps.ends]
        shared = -variances[gaps.ends[:-1]] * (gaps.ends[:-1] == gaps.begins[1:])
        of_wander = partial(_log_wander, gaps, own, shared, self._data.priors.log_wander)
        self._log_wander = _metropolis(of_wander, self._log_wander, np.array([1.0]), random)[0]
        *factors, gram = _factored(gaps, own, shared, self._log_wander)
        residuals = self._draw_coefficients(gaps, gram)
        # A draw from the prior, corrected by what it leaves unexplained.
        errors = np.sqrt(variances) * random.standard_normal(len(variances))
        wander = np.exp(self._log_wander) * np.sqrt(gaps.count) * random.standard_normal(len(own))
        pull = lapack.dpttrs(
            *factors, residuals - errors[gaps.ends] + errors[gaps.begins] - wander
        )[0]
        errors[gaps.ends] += variances[gaps.ends] * pull
        errors[gaps.begins] -= variances[gaps.begins] * pull
        self.errors = errors

    def _draw_coefficients(self, gaps: Gaps, gram: NDArray) -> NDArray:
        """Returns the residuals. The prior is taken as flat, with a unit normal to bound it."""
        root = np.linalg.cholesky(gram[1:, 1:] + np.eye(len(gram) - 1))
        white = np.linalg.solve(root, gram[0, 1:]) + self._random.standard_normal(len(root))
        change = np.linalg.solve(root.T, white)
        self._coefficients = self._mode.fit.coefficients + change
        return gaps.columns @ np.r_[1, -change]


def sample(mode: Candidate, data: Data, effort: Effort, steps: int) -> tuple[Chains, NDArray]:
    """The chains, and each arrival's mean timing error."""
    random, tally = np.random.default_rng(effort.seed), Tally(_padding.times(data))
    chains, levels = [Chain(mode, data, random) for _ in range(effort.chains)], mode.levels()
    for chain in chains:
        chain.chunk(steps)
    pieces, done, errors = [], 0, np.zeros(data.size)
    for goal in _chains.goals(effort.draws):
        while done < goal:
            kept, named = min(CHUNK, goal - done), []
            for chain in chains:
                values, paths = chain.chunk(steps)
                counts, slots = map(np.array, zip(*paths[:kept], strict=True))
                named.append(
                    tally.add(counts, slots, levels) | {n: v[:kept] for n, v in values.items()}
                )
                errors += chain.errors * (not mode.accumulates)
            pieces.append({name: np.stack([each[name] for each in named]) for name in named[0]})
            done += kept
        draws = {name: np.concatenate([piece[name] for piece in pieces], 1) for name in pieces[0]}
        diagnostics = diagnose(_chains.reported(draws | {"levels": draws["coefficients"]}, random))
        if diagnostics.converged:
            break
    return Chains(draws, tally, diagnostics), errors / (len(pieces) * len(chains))


def _factored(gaps: Gaps, own: NDArray, shared: NDArray, log_wander: NDArray) -> tuple:
    """The two factors of the gaps' covariance, and the columns' Gram matrix under it."""
    factors = lapack.dpttrf(own + np.exp(2 * log_wander[0]) * gaps.count, shared)[:2]
    return *factors, gaps.columns.T @ lapack.dpttrs(*factors, gaps.columns)[0]


def _log_wander(gaps: Gaps, own: NDArray, shared: NDArray, prior: tuple, value: NDArray) -> float:
    diagonal, _, gram = _factored(gaps, own, shared, value)
    squares = gram[0, 0] - gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[0, 1:])
    volume = np.log(diagonal).sum() + np.linalg.slogdet(gram[1:, 1:])[1]
    return -(squares + volume + ((value[0] - prior[0]) / prior[1]) ** 2) / 2


def _metropolis(
    target: Callable[[NDArray], float], values: NDArray, steps: NDArray, random: np.random.Generator
) -> tuple[NDArray, float]:
    """Two random steps along each axis, and the target's value at the end."""
    height = target(values)
    for step in [*np.diag(steps)] * 2:
        proposal = values + 1.5 * step * random.standard_normal()
        if (proposed := target(proposal)) > height - random.exponential():
            values, height = proposal, proposed
    return values, height
