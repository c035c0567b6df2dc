"""The paper preset: an annealed start, priors centred on it, and 500,000 iterations."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.chirp._infer import _count
from jaxdecon.chirp._infer._laplace import innovations
from jaxdecon.chirp._infer._posterior import Draws, Posterior, monitored
from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._model._linear import waves
from jaxdecon.chirp._paper import _sampler
from jaxdecon.chirp._paper._sampler import LARGEST_AMPLITUDE, THINNING, State, Target
from jaxdecon.chirp._prepare._options import Options
from jaxdecon.chirp._prepare._problem import Problem
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.inference._runner import Run, Runner, running
from jaxdecon.inference._stages import stacked

_ANNEALING = 50
"""Iterations, for each of α and β."""


def run(problem: Problem, options: Options, start: NDArray | None = None) -> Posterior:
    """`start` is (α, β), in place of the annealed one."""
    _check(problem)
    with running(_sampler.step, seed=options.seed, progress=options.progress) as runner:
        start = anneal(problem, runner.random) if start is None else start
        chains = sample_chains(problem, start, options, runner)
    draws, stats = _draws(problem, chains.small["state"]), chains.small["stats"]
    diagnostics = diagnose(monitored(problem, draws))
    for name in ("alpha", "beta"):
        # R-hat cannot see chains that all stand where they started.
        moves = stats[f"{name}_acceptance"].sum() * THINNING
        if moves < diagnostics.min_ess:
            diagnostics = diagnostics._replace(min_ess=float(moves), worst=name)

    at = np.unravel_index(stats["lp"].argmax(), stats["lp"].shape)
    best = Draws(*(each[at] for each in draws))
    signal = (best.amplitudes @ waves(best.peaks, problem.data.times) + best.offset).real
    residual = innovations(
        problem.data.values - signal, problem.data.steps, float(best.correlation)
    )
    warnings = _missed_peak_warnings(problem, options, best.peaks[0])
    return Posterior(draws, stats, diagnostics, residual, best.peaks, warnings)


def anneal(problem: Problem, random: np.random.Generator) -> NDArray:
    """(α, β) by simulated annealing on one and then the other, with A, B and σ² at their best."""
    point = random.uniform(0, np.pi, 2)
    best = height = _least_squares(problem, point)[1]
    found = point
    for axis in np.eye(2):
        point, height = found, best
        for iteration in range(_ANNEALING):
            trial = (point + axis * random.normal(0, 0.5**0.5)) % np.pi
            reached = _least_squares(problem, trial)[1]
            if reached - height > np.log(random.random()) / np.log(iteration + 2):
                point, height = trial, reached
            if height > best:
                found, best = point, height
    return found


def sample_chains(problem: Problem, start: NDArray, options: Options, runner: Runner) -> Run:
    values, times = problem.observed[0, problem.seen], problem.seen + 1.0
    scale = options.prior_variance * (_sampler.VARIANCE_SHAPE - 1)
    target = Target(values, times, problem.data.steps, start[0], start[1], np.float64(scale))
    amplitude = _least_squares(problem, start)[0]
    first = np.array([abs(amplitude), np.angle(amplitude), *start, options.prior_variance, 1.0])
    state = State(*first) if options.correlated else State(*first)._replace(rho=None)
    states, targets = [state] * options.chains, [target] * options.chains
    runner.announce("sampling", (options.warmup + options.draws) * options.chains)
    if options.warmup:
        states = [each.state for each in runner.run(states, targets, options.warmup)]
    return stacked(runner.run(states, targets, options.draws))


def _check(problem: Problem) -> None:
    if problem.parts == 2:
        raise InputError(
            "The paper preset takes real samples only. Give one part, or use the default preset."
        )
    if problem.scale * np.sqrt(2) > LARGEST_AMPLITUDE:
        raise InputError(
            f"The paper's prior allows amplitudes up to {LARGEST_AMPLITUDE:g}, but these samples "
            f"swing by about {problem.scale * np.sqrt(2):.3g}. Scale them down, or use the default "
            "preset."
        )


def _least_squares(problem: Problem, point: NDArray) -> tuple[complex, float]:
    """A + iB at this (α, β), and the log likelihood but for a constant."""
    values, wave = problem.observed[0, problem.seen], waves(point, problem.seen + 1.0)
    basis = np.column_stack([wave.real, wave.imag])
    linear = np.linalg.lstsq(basis, values)[0]
    squares = np.sum((values - basis @ linear) ** 2) + np.finfo(float).tiny
    return complex(*linear), float(-len(values) / 2 * np.log(squares))


def _draws(problem: Problem, states: State) -> Draws:
    points = np.stack([states.alpha, states.beta], axis=-1)
    at_centre = waves(points, np.array([float(problem.centre)]))
    return Draws(
        _aliases.recentre(points, problem.centre)[:, :, None],
        (states.r * np.exp(-1j * states.theta) / problem.scale)[:, :, None] * at_centre,
        np.full(states.r.shape, -problem.mean[0] / problem.scale),
        np.sqrt(states.variance) / problem.scale,
        np.zeros(states.r.shape) if states.rho is None else np.exp(-states.rho),
    )


def _missed_peak_warnings(problem: Problem, options: Options, visited: NDArray) -> list[str]:
    """A random walk cannot tell whether it has found the highest peak. The global search can."""
    nothing = _count.noise_alone(problem, options.correlated)
    found = _count.extend(problem, nothing)
    apart = _aliases.separation(found.rivals[0].peaks, visited, problem.spread, 1)
    if found.log_evidence < nothing.log_evidence + 3 or apart.min() < 1:
        return []
    alpha, beta = _aliases.fold(_aliases.recentre(found.mode.peaks[0], -problem.centre), 1)[0]
    return [
        f"The paper's sampler missed the highest peak, which is at alpha {alpha:.5g} and beta "
        f"{beta:.5g}. The default preset finds it."
    ]
