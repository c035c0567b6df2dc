"""The network inversion filter (Segall and Matthews 1997): one variance of acceleration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.slip._infer import _blocks, _optimise, _posterior
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._model import _state_space
from jaxdecon.slip._model._state_space import CONSTANT, Modes, Scales
from jaxdecon.slip._prepare import _clean
from jaxdecon.slip._prepare._setup import Problem

LENGTHS = 12
_REPEATS = 16
_FACTORS = 3.0 ** np.arange(-3, 5)


class Space(NamedTuple):
    """What the baseline and the mixture both choose from."""

    modes: list[Modes]
    """For each smoothing length."""
    resolved: int
    """How many modes are filtered. The rest keep their prior."""
    start: Scales
    free: Scales
    complete: bool
    """Whether the fast filter is exact by itself."""


class Baseline(NamedTuple):
    log_likelihood: float
    parameters: int
    modes: Modes
    scales: Scales
    converged: bool
    filled: NDArray
    posterior: Posterior


def space(problem: Problem) -> Space:
    series = problem.series
    modes = [
        _state_space.modes(problem.green, problem.separation, series.noise_cov, float(length))
        for length in _state_space.lengths(problem.separation, LENGTHS)
    ]
    stations = series.terms.shape[1] > 0
    level = _clean.running_median(series.values) @ modes[0].rotation[:4].T
    if stations:
        level -= np.outer(series.trend, level[-1])
    # Wander limits how long a small signal can be averaged.
    epochs = 3 if stations else len(level)
    count = _state_space.resolved(modes[:3][-1], max(float(np.abs(level).max()), 3.0), epochs)
    # A station's offset and velocity hide any slip that is there from the start, or steady.
    start = Scales(1.0, 0.1 * stations, 1.0 * (not stations), 1.0 * (not stations), 0.01)
    free = Scales(not problem.noise_known, stations, not stations, not stations, True)
    gaps = np.isnan(series.values)
    complete = (gaps == gaps[:, :1]).all() and not series.excess.any()
    return Space(modes, count, start, free, bool(complete) and not series.step_epochs.size)


def fit(
    problem: Problem,
    space: Space,
    areas: NDArray,
    random: np.random.Generator,
    tick: Callable[[], object],
) -> Baseline:
    """Choose the smoothing and the scales by likelihood. Gaps are drawn in turn with them."""
    series, history = problem.series, np.zeros(len(problem.series.values), int)
    filled = series.values if space.complete else first_guess(problem, random)

    def blocks(index: int) -> Blocks:
        return _blocks.split(series, filled, space.modes[index], space.resolved)

    # The likelihood can have a peak at a small acceleration and another at a large one.
    # Rotations differ by an orthogonal matrix, so their likelihoods compare as they are.
    chosen = len(space.modes) // 3
    start = _optimise.maximise(blocks(chosen), CONSTANT, history, space.start, space.free).scales
    grid = {
        (index, scales): _blocks.given(blocks(index), scales, CONSTANT, history).sum()
        for index in range(chosen % 2, len(space.modes), 2)
        for scales in (start._replace(acceleration=start.acceleration * by) for by in _FACTORS)
    }
    chosen, start = max(grid, key=grid.__getitem__)
    for _ in range(1 if space.complete else 3):
        found: dict[int, _optimise.Optimum] = {}
        while todo := {max(chosen - 1, 0), chosen, min(chosen + 1, len(space.modes) - 1)} - {
            *found
        }:
            for index in sorted(todo):
                near = restart(space, start)
                found[index] = _optimise.maximise(
                    blocks(index), CONSTANT, history, near, space.free
                )
                tick()
            chosen = max(found, key=lambda index: found[index].log_likelihood)
        modes, best = space.modes[chosen], found[chosen]
        system = _posterior.system(problem, modes, space.resolved, best.scales, CONSTANT, history)
        solve = _posterior.solver(system, random)
        solution, start = solve(), best.scales
        if not space.complete:
            filled = _posterior.filled(problem, solution, noisy=True)
    mixer = _posterior.Mixer(problem, modes, areas)
    mixer.extend(((solve(), 0.0, 0.0) for _ in range(_REPEATS)), random)
    parameters = sum(space.free) + (len(space.modes) > 1)
    likelihood = float(solution.log_likelihood)
    return Baseline(
        likelihood, parameters, modes, best.scales, best.converged, filled, mixer.result()
    )


def restart(space: Space, scales: Scales) -> Scales:
    """A start near `scales`, but not where one is so small that its gradient has vanished."""
    return Scales(*np.maximum(scales, 0.1 * np.array(space.start)))


def first_guess(problem: Problem, random: np.random.Generator) -> NDArray:
    """Data for the fast filter before any fit: gaps get a running median and noise."""
    series = problem.series
    noise = random.standard_normal(series.values.shape) @ np.linalg.cholesky(series.noise_cov).T
    poor = np.isnan(series.values) | (series.excess > 3 * np.diag(series.noise_cov))
    smooth = _clean.running_median(series.values)
    values = np.where(poor, smooth + noise, series.values)
    for epoch, column in zip(series.step_epochs, series.step_sizes.argmax(axis=0), strict=True):
        values[epoch:, column] -= smooth[epoch, column] - smooth[epoch - 1, column]
    return np.where(np.isnan(series.values).all(axis=1, keepdims=True), np.nan, values)
