"""The mixture Kalman filter on slip: choose its settings, draw histories, and smooth.

The particles run on the fast filter, which needs gaps filled. Each history that they give is then
weighted by its exact likelihood over its fast one, which removes the effect of the filling.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray
from scipy.special import logsumexp

from jaxdecon.inference import _checkpoint, _programs
from jaxdecon.slip._infer import _baseline, _blocks, _optimise, _posterior
from jaxdecon.slip._infer._baseline import Baseline, Space
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._infer._exact import Solution
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._model import _regimes
from jaxdecon.slip._model._regimes import Chain
from jaxdecon.slip._model._state_space import Modes, Scales
from jaxdecon.slip._prepare._setup import Problem
from jaxdecon_kernels import mixture_kalman

RUNS = 4
"""Filters that run side by side: candidates in the search, and repeats at the end."""
_SEARCH_PARTICLES = 200
_DRAWN = 256


class Options(NamedTuple):
    preset: str
    particles: int
    lag: int | None
    histories: int


class Candidate(NamedTuple):
    modes: Modes
    scales: Scales
    settings: dict[str, float]


class Runs(NamedTuple):
    """With a leading axis over filters."""

    log_likelihood: NDArray | Array
    score: NDArray | Array
    """What settings are chosen by: the same, or for the paper preset its equation 35."""
    histories: NDArray | Array


class Mixture(NamedTuple):
    log_likelihood: float
    log_likelihood_sd: float
    score: float
    parameters: int
    candidate: Candidate
    chain: Chain
    histories: NDArray
    effective: float
    """The number of equally weighted histories that these are worth."""
    posterior: Posterior


def fit(
    problem: Problem,
    space: Space,
    baseline: Baseline,
    areas: NDArray,
    options: Options,
    random: np.random.Generator,
    tick: Callable[[str], object],
) -> Mixture:
    filled, choices = baseline.filled, _regimes.CANDIDATES[options.preset]
    leading = filled[np.isfinite(filled[:, 0])] @ baseline.modes.rotation[:4].T
    largest = max(float(np.abs(np.diff(leading, axis=0)).max()), 5.0)
    free = space.free._replace(acceleration=False)
    settings = {name: values[0] for name, values in choices.items()}
    best = Candidate(baseline.modes, baseline.scales._replace(acceleration=np.float64(1)), settings)

    def chain(each: Candidate) -> Chain:
        return _regimes.chain(options.preset, each.settings, float(each.scales.wander), largest)

    def run(candidates: Sequence[Candidate], particles: int) -> Runs:
        chains = [chain(each) for each in candidates]
        chosen = options._replace(particles=particles)
        return filters(problem, filled, space.resolved, candidates, chains, chosen, random)

    def choose(candidates: list[Candidate]) -> tuple[Candidate, NDArray]:
        runs = run(candidates, min(options.particles, _SEARCH_PARTICLES))
        index = int(np.argmax(np.nan_to_num(runs.score, nan=-np.inf)))
        tick("choosing settings")
        return candidates[index], np.asarray(runs.histories[index, 0])

    for nearby in (space.modes[1::3] or space.modes, None):
        if nearby is None:
            at = [modes.length for modes in space.modes].index(best.modes.length)
            nearby = space.modes[max(at - 1, 0) : at + 3]
        best, history = choose([best._replace(modes=modes) for modes in nearby])
        for name, values in choices.items():
            best, history = choose(
                [best._replace(settings=best.settings | {name: v}) for v in values]
            )
        regimes = chain(best).regimes
        blocks = _blocks.split(problem.series, filled, best.modes, space.resolved)
        start = _baseline.restart(space, best.scales)
        best = best._replace(
            scales=_optimise.maximise(blocks, regimes, history, start, free).scales
        )
        if not space.complete:
            system = _posterior.system(
                problem, best.modes, space.resolved, best.scales, regimes, history
            )
            solution = _posterior.solver(system, random)()
            filled = _posterior.filled(problem, solution, noisy=True)
    if not space.complete:
        filled = _posterior.filled(problem, solution, noisy=False)

    tick("filtering")
    runs = run([best] * RUNS, options.particles)
    parameters = sum(free) + len(choices) + (len(space.modes) > 1)
    parts = (problem, filled, space.resolved, best, chain(best), runs)
    return smooth(*parts, areas, options, random, tick)._replace(parameters=parameters)


def filters(
    problem: Problem,
    filled: NDArray,
    count: int,
    candidates: Sequence[Candidate],
    chains: Sequence[Chain],
    options: Options,
    random: np.random.Generator,
) -> Runs:
    """Run up to `RUNS` candidates at once. Likelihoods are those of all the `filled` data."""
    inputs, rest = [], []
    for candidate, chain in zip(candidates, chains, strict=True):
        blocks = _blocks.split(problem.series, filled, candidate.modes, count)
        any_history = np.zeros(len(filled), int)
        unmoved = _blocks.given(blocks, candidate.scales, chain.regimes, any_history)[count:]
        rest.append(unmoved.sum() + _blocks.log_jacobian(filled, candidate.modes))
        inputs.append((_blocks.leading(blocks, count), candidate.scales, chain))
    jobs = list(zip(random.integers(2**31, size=RUNS), inputs, strict=False))
    program = _programs.program(particle_filter(options.preset, options.particles, options.lag))
    found = _checkpoint.cached(
        f"{len(jobs)} filters from {jobs[0][0]}",
        lambda: program.apply(jobs),
        lambda: Runs(0, 0, 0),  # type: ignore[arg-type]
    )
    likelihood, score, histories = (np.stack(each) for each in zip(*found, strict=True))
    return Runs(likelihood + rest, score + rest, histories)


def smooth(
    problem: Problem,
    filled: NDArray,
    count: int,
    candidate: Candidate,
    chain: Chain,
    runs: Runs,
    areas: NDArray,
    options: Options,
    random: np.random.Generator,
    tick: Callable[[str], object],
) -> Mixture:
    """Mix the exact posteriors of a subsample of the histories (the paper's section 5.1)."""
    modes, scales, _ = candidate
    blocks = _blocks.split(problem.series, filled, modes, count)
    jacobian = _blocks.log_jacobian(filled, modes)
    # Each run gives histories in proportion to its likelihood, as if they had been one filter.
    mean = logsumexp(runs.log_likelihood) - np.log(len(runs.log_likelihood))
    shares = np.repeat(np.exp(runs.log_likelihood - mean), _DRAWN)
    levels = (np.arange(options.histories) + random.random()) / options.histories
    chosen = np.searchsorted(np.cumsum(shares), levels * shares.sum()).clip(0, len(shares) - 1)
    histories = np.concatenate(list(runs.histories))[chosen]

    def solutions(chunk: NDArray) -> Iterator[tuple[Solution, float, float]]:
        for index, history in enumerate(chunk):
            if index == 0 or (history != chunk[index - 1]).any():
                system = _posterior.system(problem, modes, count, scales, chain.regimes, history)
                solve = _posterior.solver(system, random)
                fast = _blocks.given(blocks, scales, chain.regimes, history).sum() + jacobian
            solution = solve()
            ratio = float(solution.log_likelihood - fast)
            tick("smoothing")
            # A history pieced together at a fixed lag is no joint draw, and so has no weight.
            yield solution, ratio if options.lag is None else 0.0, ratio

    mixer = _posterior.Mixer(problem, modes, areas)
    for first in range(0, len(histories), _posterior.CHUNK):
        mixer.extend(solutions(histories[first : first + _posterior.CHUNK]), random)
    posterior, ratios = mixer.result(), mixer.notes
    correction = logsumexp(ratios) - np.log(len(ratios))
    variance = np.var(runs.log_likelihood, ddof=1) / len(runs.log_likelihood)
    variance += np.var(np.exp(ratios - correction)) / len(ratios)
    score = np.mean(runs.score) if options.preset == "paper" else mean
    likelihoods = float(mean + correction), float(np.sqrt(variance)), float(score + correction)
    effective = float(1 / np.sum(posterior.weights**2))
    return Mixture(*likelihoods, 0, candidate, chain, histories, effective, posterior)


@cache
def particle_filter(preset: str, particles: int, lag: int | None) -> Callable:
    """One filter, as a function for `_programs.program`."""

    def run(job: tuple[Array, tuple[Blocks, Scales, Chain]], _: Array) -> Runs:
        first, second = jax.random.split(jax.random.key(job[0]))
        model, values = _blocks.model(*job[1]), jnp.asarray(job[1][0].values)
        method, branches = ("paper", None) if preset == "paper" else ("optimal", _regimes.BRANCHES)
        filtered = mixture_kalman.filter(
            first, model, values, particles=particles, method=method, branches=branches
        )
        histories = mixture_kalman.histories(second, filtered, _DRAWN, lag=lag)
        score = filtered.log_likelihood
        if preset == "paper":
            score = mixture_kalman.paper_log_likelihood(model, values, histories)
        return Runs(filtered.log_likelihood, score, histories)

    return run
