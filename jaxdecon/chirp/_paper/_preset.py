"""The paper preset: an annealed start, priors centred on it, and 500,000 iterations."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.chirp._infer import _count
from jaxdecon.chirp._infer._laplace import innovations, waves
from jaxdecon.chirp._infer._posterior import Draws, Posterior, monitored
from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._paper import _sampler as _paper_sampler
from jaxdecon.chirp._paper._sampler import LARGEST_AMPLITUDE, THINNING, Problem, State
from jaxdecon.chirp._prepare._options import Settings
from jaxdecon.chirp._prepare._problem import Record
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.inference._runner import Run, Runner, running
from jaxdecon.inference._stages import stacked

_ANNEALING = 50
"""Iterations, for each of α and β."""


def run(record: Record, settings: Settings, start: NDArray | None = None) -> Posterior:
    """`start` is (α, β), in place of the annealed one."""
    _check(record)
    with running(_paper_sampler.step, seed=settings.seed, progress=settings.progress) as runner:
        start = anneal(record, runner.random) if start is None else start
        chains = explore(record, start, settings, runner)
    draws, stats = _draws(record, chains.small["state"]), chains.small["stats"]
    diagnostics = diagnose(monitored(record, draws))
    for name in ("alpha", "beta"):
        # R-hat cannot see chains that all stand where they started.
        moves = stats[f"{name}_acceptance"].sum() * THINNING
        if moves < diagnostics.min_ess:
            diagnostics = diagnostics._replace(min_ess=float(moves), worst=name)

    at = np.unravel_index(stats["lp"].argmax(), stats["lp"].shape)
    best = Draws(*(each[at] for each in draws))
    signal = (best.amplitudes @ waves(best.peaks, record.data.times) + best.offset).real
    residual = innovations(record.data.values - signal, record.data.steps, float(best.correlation))
    warnings = _missed(record, settings, best.peaks[0])
    return Posterior(draws, stats, diagnostics, residual, best.peaks, warnings)


def anneal(record: Record, random: np.random.Generator) -> NDArray:
    """(α, β) by simulated annealing on one and then the other, with A, B and σ² at their best."""
    point = random.uniform(0, np.pi, 2)
    best = height = _least_squares(record, point)[1]
    found = point
    for axis in np.eye(2):
        point, height = found, best
        for iteration in range(_ANNEALING):
            trial = (point + axis * random.normal(0, 0.5**0.5)) % np.pi
            reached = _least_squares(record, trial)[1]
            if reached - height > np.log(random.random()) / np.log(iteration + 2):
                point, height = trial, reached
            if height > best:
                found, best = point, height
    return found


def explore(record: Record, start: NDArray, settings: Settings, runner: Runner) -> Run:
    values, times = record.observed[0, record.seen], record.seen + 1.0
    scale = settings.prior_variance * (_paper_sampler.VARIANCE_SHAPE - 1)
    problem = Problem(values, times, record.data.steps, start[0], start[1], np.float64(scale))
    amplitude = _least_squares(record, start)[0]
    first = np.array([abs(amplitude), np.angle(amplitude), *start, settings.prior_variance, 1.0])
    state = State(*first) if settings.correlated else State(*first)._replace(rho=None)
    states, problems = [state] * settings.chains, [problem] * settings.chains
    runner.announce("sampling", (settings.warmup + settings.draws) * settings.chains)
    if settings.warmup:
        states = [each.state for each in runner.run(states, problems, settings.warmup)]
    return stacked(runner.run(states, problems, settings.draws))


def _check(record: Record) -> None:
    if record.parts == 2:
        raise InputError(
            "The paper preset takes real samples only. Give one part, or use the default preset."
        )
    if record.scale * np.sqrt(2) > LARGEST_AMPLITUDE:
        raise InputError(
            f"The paper's prior allows amplitudes up to {LARGEST_AMPLITUDE:g}, but these samples "
            f"swing by about {record.scale * np.sqrt(2):.3g}. Scale them down, or use the default "
            "preset."
        )


def _least_squares(record: Record, point: NDArray) -> tuple[complex, float]:
    """A + iB at this (α, β), and the log likelihood but for a constant."""
    values, wave = record.observed[0, record.seen], waves(point, record.seen + 1.0)
    basis = np.column_stack([wave.real, wave.imag])
    linear = np.linalg.lstsq(basis, values)[0]
    squares = np.sum((values - basis @ linear) ** 2) + np.finfo(float).tiny
    return complex(*linear), float(-len(values) / 2 * np.log(squares))


def _draws(record: Record, states: State) -> Draws:
    points = np.stack([states.alpha, states.beta], axis=-1)
    at_centre = waves(points, np.array([float(record.centre)]))
    return Draws(
        _aliases.recentre(points, record.centre)[:, :, None],
        (states.r * np.exp(-1j * states.theta) / record.scale)[:, :, None] * at_centre,
        np.full(states.r.shape, -record.mean[0] / record.scale),
        np.sqrt(states.variance) / record.scale,
        np.zeros(states.r.shape) if states.rho is None else np.exp(-states.rho),
    )


def _missed(record: Record, settings: Settings, visited: NDArray) -> list[str]:
    """A random walk cannot tell whether it has found the highest peak. The global search can."""
    nothing = _count.noise_alone(record, settings.correlated)
    found = _count.extend(record, nothing)
    apart = _aliases.separation(found.rivals[0].peaks, visited, record.spread, 1)
    if found.log_evidence < nothing.log_evidence + 3 or apart.min() < 1:
        return []
    alpha, beta = _aliases.fold(_aliases.recentre(found.mode.peaks[0], -record.centre), 1)[0]
    return [
        f"The paper's sampler missed the highest peak, which is at alpha {alpha:.5g} and beta "
        f"{beta:.5g}. The default preset finds it."
    ]
