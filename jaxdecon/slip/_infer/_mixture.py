"""The mixture Kalman filter on slip: choose its settings, draw histories, and smooth.

The particles need complete data, so histories and the missing values are drawn in turn. The noise
is first measured as if the fault never slipped, and falls only as events are found in spite of it.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from jaxdecon.slip._infer import _blocks, _particles, _posterior, _scales, _smoother, _start
from jaxdecon.slip._infer._particles import Effort
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._infer._scales import Optimum
from jaxdecon.slip._model import _modes, _state_space
from jaxdecon.slip._model._modes import Modes
from jaxdecon.slip._model._regimes import Chain, Extent
from jaxdecon.slip._model._state_space import Motion, Regimes, Scales
from jaxdecon.slip._prepare import _noise
from jaxdecon.slip._prepare._options import Options
from jaxdecon.slip._prepare._problem import Problem

RUNS = 4
"""Filters that run side by side: candidates in the search, and repeats at the end."""
_SEARCH_PARTICLES, _PAPER_HISTORIES = 200, 256
_MOVES, _MOVE_SPACING = 16, 30
LARGEST_ERROR, _ATTEMPTS = 1.5, 3
"""Of the log likelihood in a converged fit, and how often the gaps are filled to reach it."""
_FACTORS = (0.5, 0.7, 1.0, 1.4, 2.0)
"""On the regimes' sizes, which are too far apart to hold that of the largest event."""
_MARGIN = 1.0
"""By which a setting must beat the one in use, so that Monte Carlo error does not choose it."""


class Preset(NamedTuple):
    chain: Callable[[Mapping[str, float], Extent], Chain]
    candidates: Mapping[str, tuple[float, ...]]
    """For each setting, the first being where the search starts. Times are in epochs."""
    method: str
    """As in `mixture_kalman.filter`."""
    rests: bool
    """Whether a regime is still. If none is, the slip has a rate from the start."""


class Mixture(NamedTuple):
    log_likelihood: float
    log_likelihood_sd: float
    score: float
    parameters: int
    settings: dict[str, float]
    posterior: Posterior
    filled: NDArray
    """A draw of the data without their flaws."""


class Found(NamedTuple):
    """Where the search stands."""

    modes: Modes
    watched: int
    """How many of them the particles carry."""
    optimum: Optimum
    settings: dict[str, float]
    chain: Chain
    motions: Motion
    """Of the latest history."""


def fit(
    problem: Problem,
    preset: Preset,
    options: Options,
    random: np.random.Generator,
    tick: Callable[[str], object],
) -> Mixture:
    each = max(-(-options.histories // RUNS), _PAPER_HISTORIES if preset.method == "paper" else 4)
    moves = min(len(problem.series.values) // _MOVE_SPACING, _MOVES)
    effort = Effort(preset.method, options.particles, each, options.lag, moves)
    modes, watched, optimum, settings, chain, motions = search(
        problem, preset, effort, random, tick
    )
    for _ in range(_ATTEMPTS if problem.flawed else 1):
        tick("filtering")
        solution = _smoother.whole(problem, modes, optimum.scales, motions, random)
        fillings = [solution.filling(index) for index in range(RUNS)]
        blocks = [_blocks.split(each, modes, optimum.scales, problem.calendar) for each in fillings]
        runs = _particles.run([(one.leading(watched), chain) for one in blocks], effort, random)

        # p(y) = p(y, filling) / p(filling | y, history), on average over the fillings.
        given = np.array([_blocks.given(one, motions)[:watched].sum() for one in blocks])
        likelihoods = runs.log_likelihood + solution.log_likelihood - given
        if not np.isfinite(likelihoods).all():
            raise _smoother.not_definite()
        mean = float(logsumexp(likelihoods) - np.log(RUNS))
        error = float(np.std(likelihoods, ddof=1) / np.sqrt(RUNS))
        if error <= LARGEST_ERROR:
            break
        # The fillings were drawn given a history that the filters do not bear out.
        history = runs.histories[np.argmax(likelihoods), 0]
        motions = _state_space.motions(chain.regimes, history, problem.calendar.intervals)
    score = mean + float(np.mean(runs.score - runs.log_likelihood))

    chosen = np.linspace(0, RUNS * each, options.histories, endpoint=False).astype(int)
    histories = np.concatenate(list(runs.histories))[chosen]
    posterior = _posterior.smooth(
        problem, modes, optimum, chain.regimes, histories, solution, random, tick
    )
    parameters = sum(_start.free(problem, preset.rests)) + 1
    parameters += sum(len(values) > 1 for values in preset.candidates.values())
    return Mixture(mean, error, score, parameters, settings, posterior, fillings[0])


def search(
    problem: Problem,
    preset: Preset,
    effort: Effort,
    random: np.random.Generator,
    tick: Callable[[str], object],
) -> Found:
    """Filter with each value of one setting, and fit the rest to a history of the best. Repeat."""
    calendar, noise_cov = problem.calendar, problem.noise_cov
    filled, free = _start.filled(problem, random), _start.free(problem, preset.rests)
    (modes, watched), motions = _start.modes(problem), _start.rest(problem)
    settings = {name: values[0] for name, values in preset.candidates.items()}
    if effort.particles >= _SEARCH_PARTICLES:  # With fewer, a second compilation would cost more.
        effort = effort._replace(particles=_SEARCH_PARTICLES, moves=0)

    def refit(start: Scales, free: Scales) -> Optimum:
        blocks = _blocks.split(filled, modes, start, calendar)
        return _scales.maximise(blocks, motions, free, pool=not problem.station_terms)

    # Fitted to rest, an initial or steady slip would take the events' place.
    optimum = refit(_start.scales(problem, free), free._replace(initial=False, steady=False))
    first, second = (name for name, values in preset.candidates.items() if len(values) > 1)
    factor = 1.0
    for stage, name in enumerate((first, second, first)):
        tick("choosing settings")
        blocks = _blocks.split(filled, modes, optimum.scales, calendar).leading(watched)
        if stage < 2:
            extent = _start.extent(blocks, optimum.pooled)
        tried = [settings | {name: value} for value in preset.candidates[name]]
        chains = [preset.chain(each, extent) for each in tried]
        runs = _particles.run([(blocks, each.scaled(factor)) for each in chains], effort, random)
        scores = runs.score + _MARGIN * np.array([each == settings for each in tried])
        best = int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))
        settings, chain, history = tried[best], chains[best], runs.histories[best, 0]
        if stage == 0 and (problem.flawed or problem.places is not None):
            motions = _state_space.motions(chain.regimes, history, calendar.intervals)
            optimum = refit(optimum.scales, free)
            solution = _smoother.whole(problem, modes, optimum.scales, motions, random)
            filled = solution.filling(0)
            if problem.places is not None:
                noise_cov = _noise.covariance(solution.noise, problem.places)
        start = _scales.alike(optimum.pooled, len(noise_cov))
        inputs = (problem, filled, noise_cov, modes, start, chain.regimes, history)
        blend = preset.rests and not problem.geometry.directed
        modes, factor = smoothing(*inputs, _FACTORS if preset.rests else (1.0,), blend=blend)
        motions = _state_space.motions(chain.regimes.scaled(factor), history, calendar.intervals)
        optimum = refit(start, free)
    return Found(modes, watched, optimum, settings, chain.scaled(factor), motions)


def smoothing(
    problem: Problem,
    filled: NDArray,
    noise_cov: NDArray,
    modes: Modes,
    scales: Scales,
    regimes: Regimes,
    history: NDArray,
    factors: tuple[float, ...],
    *,
    blend: bool = False,
) -> tuple[Modes, float]:
    """The likeliest length given one history, and the best of the `factors` on its regimes' sizes.

    The `scales` are alike in all blocks, so likelihoods compare between rotations as they are.
    With `blend`, slip's covariance is the posterior mean over the lengths. A network seldom rules
    out rougher slip, and the likeliest length alone would leave it out of the bands.
    """
    lengths = _modes.lengths(problem.geometry.separation)
    tried = [
        _state_space.motions(each, history, problem.calendar.intervals)
        for each in map(regimes.scaled, factors)
    ]
    table, covs = np.zeros((len(lengths), len(factors))), []
    for row, length in enumerate(lengths):
        each = _modes.modes(problem.geometry, noise_cov, length, modes.resolved)
        blocks = _blocks.split(filled, each, scales, problem.calendar)
        table[row] = [_blocks.given(blocks, motions).sum() for motions in tried]
        covs += [each.cov] * blend
    # A weak prior, which decides where the history holds no slip.
    table -= 0.5 * np.log(lengths / _start.length(lengths))[:, None] ** 2 + np.log(factors) ** 2
    row, column = np.argwhere(table == np.nanmax(table))[0]
    weights = softmax(np.nan_to_num(table, nan=-np.inf)).sum(axis=1)
    cov = np.tensordot(weights, covs, 1) if blend else None
    best = _modes.modes(problem.geometry, noise_cov, lengths[row], modes.resolved, cov)
    return best, factors[column]
