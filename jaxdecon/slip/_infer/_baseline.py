"""The network inversion filter (Segall and Matthews 1997): one variance of acceleration.

With station terms it takes the mixture's smoothing and wander. Free to choose its own, it would
give every event to the stations' wander, and find no slip.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdecon.slip._infer import _blocks, _posterior, _scales, _smoother, _start
from jaxdecon.slip._infer._mixture import Mixture, smoothing
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._model import _state_space
from jaxdecon.slip._model._state_space import CONSTANT, Motion, Regimes
from jaxdecon.slip._prepare._problem import Problem

_REPEATS = 8
_COARSE, _FINE = tuple(10.0 ** np.arange(-5, 4)), 10.0 ** np.linspace(-0.7, 0.7, 9)


class Baseline(NamedTuple):
    log_likelihood: float
    parameters: int
    posterior: Posterior


def fit(
    problem: Problem, mixture: Mixture, random: np.random.Generator, tick: Callable[[str], object]
) -> Baseline:
    tick("baseline")
    calendar, filled, modes = problem.calendar, mixture.filled, mixture.posterior.modes
    history, free = np.zeros(len(filled), int), _start.free(problem, rests=False)
    parameters, noise = sum(free) + 2, mixture.posterior.optimum
    start = _start.scales(problem, free)
    scales = noise.scales._replace(initial=start.initial, steady=start.steady)

    def motions(regimes: Regimes) -> Motion:
        return _state_space.motions(regimes, history, calendar.intervals)

    def likeliest(regimes: Regimes, factors: tuple | np.ndarray) -> Regimes:
        blocks = _blocks.split(filled, modes, scales, calendar)
        tried = map(regimes.scaled, factors)
        return max(
            tried,
            key=lambda each: np.nan_to_num(_blocks.given(blocks, motions(each)).sum(), nan=-np.inf),
        )

    regimes = likeliest(CONSTANT, _COARSE)
    if problem.station_terms:
        free = free._replace(wander=False, seasonal=False, memory=False)
    else:
        inputs = (problem, filled, problem.noise_cov, modes, scales, regimes, history)
        modes, factor = smoothing(*inputs, (0.1, 0.3, 1.0, 3.0, 10.0))
        regimes = regimes.scaled(factor)
    for _ in range(2):
        regimes = likeliest(regimes, _FINE)
        blocks = _blocks.split(filled, modes, scales, calendar)
        optimum = _scales.maximise(blocks, motions(regimes), free, pool=True)
        scales = optimum.scales
    solution = _smoother.whole(problem, modes, scales, motions(regimes), random)
    histories = np.tile(history, (_REPEATS, 1))
    posterior = _posterior.smooth(
        problem, modes, optimum, regimes, histories, solution, random, tick
    )
    return Baseline(float(solution.log_likelihood), parameters, posterior)
