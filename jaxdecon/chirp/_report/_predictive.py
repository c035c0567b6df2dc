"""The signal at every sample, and forecasts, both mixed over all the peaks in the draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.chirp._infer._posterior import Draws, Shape
from jaxdecon.chirp._model._linear import waves
from jaxdecon.chirp._prepare._problem import Problem, split

_WORK = 1e7
"""Draws times samples for the fitted signal, which thins the draws of a long record."""
_FEWEST_DRAWS = 50
_BLOCK = 2**18


class Prediction(NamedTuple):
    """In the user's units."""

    fitted: NDArray
    """(part, time): the posterior mean of the chirps and the offset."""
    fitted_sd: NDArray
    forecast: NDArray
    """(chain, draw, step, part): future samples, with their noise."""


def predict(
    problem: Problem,
    draws: Draws,
    steps: int,
    random: np.random.Generator,
    shapes: Sequence[Shape] = (),
) -> Prediction:
    chains = draws.offset.shape
    pooled = Draws(*(each.reshape(draws.offset.size, *each.shape[2:]) for each in draws))
    mean, sd = _moments(problem, pooled)
    free = np.zeros_like(mean)
    for shape in shapes:
        free[:, shape.span] += split(shape.wave, problem.parts)
        sd[:, shape.span] = np.hypot(sd[:, shape.span], shape.wave_sd)
    last = problem.data.values[:, -1] - free[:, problem.seen[-1]]
    future = _forecast(problem, pooled, last, steps, random)
    future += sum(split(shape.future, problem.parts) for shape in shapes)
    mean, future = mean + free, future * problem.scale + problem.mean[:, None, None]
    return Prediction(
        mean * problem.scale + problem.mean[:, None],
        sd * problem.scale,
        np.moveaxis(future, 0, -1).reshape(*chains, steps, problem.parts),
    )


def _signal(problem: Problem, draws: Draws, at: NDArray) -> NDArray:
    """(part, draw, time), at times counted from 1."""
    total = np.repeat(draws.offset[:, None], len(at), axis=1).astype(complex)
    for chirp in range(draws.peaks.shape[1]):
        total += draws.amplitudes[:, chirp, None] * waves(
            draws.peaks[:, chirp], at - problem.centre
        )
    return split(total, problem.parts)


def _moments(problem: Problem, draws: Draws) -> tuple[NDArray, NDArray]:
    times = np.arange(1.0, problem.observed.shape[1] + 1)
    every = max(len(draws.offset) // max(int(_WORK / len(times)), _FEWEST_DRAWS), 1)
    thinned = Draws(*(each[::every] for each in draws))
    means, sds = [], []
    for block in np.array_split(times, len(times) * len(thinned.offset) // _BLOCK + 1):
        signal = _signal(problem, thinned, block)
        means.append(signal.mean(axis=1))
        sds.append(signal.std(axis=1))
    return np.concatenate(means, axis=1), np.concatenate(sds, axis=1)


def _forecast(
    problem: Problem, draws: Draws, last: NDArray, steps: int, random: np.random.Generator
) -> NDArray:
    """(part, draw, step). The paper's equations 19 and 20, which need only the last residual."""
    times = np.r_[problem.seen[-1] + 1.0, problem.observed.shape[1] + 1.0 + np.arange(steps)]
    samples = _signal(problem, draws, times)
    noise = last[:, None] - samples[:, :, 0]
    for index, ahead in enumerate(np.diff(times), 1):
        carried = draws.correlation**ahead
        fresh = draws.noise_sd * np.sqrt(1 - carried**2) * random.standard_normal(noise.shape)
        noise = carried * noise + fresh
        samples[:, :, index] += noise
    return samples[:, :, 1:]
