"""The signal at every sample, and forecasts, both mixed over all the peaks in the draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.chirp._infer._laplace import waves
from jaxdecon.chirp._infer._posterior import Draws
from jaxdecon.chirp._prepare._problem import Record, split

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


def predict(record: Record, draws: Draws, steps: int, random: np.random.Generator) -> Prediction:
    chains = draws.offset.shape
    pooled = Draws(*(each.reshape(draws.offset.size, *each.shape[2:]) for each in draws))
    mean, sd = _moments(record, pooled)
    future = _forecast(record, pooled, steps, random) * record.scale + record.mean[:, None, None]
    return Prediction(
        mean * record.scale + record.mean[:, None],
        sd * record.scale,
        np.moveaxis(future, 0, -1).reshape(*chains, steps, record.parts),
    )


def _signal(record: Record, draws: Draws, at: NDArray) -> NDArray:
    """(part, draw, time), at times counted from 1."""
    total = np.repeat(draws.offset[:, None], len(at), axis=1).astype(complex)
    for chirp in range(draws.peaks.shape[1]):
        total += draws.amplitudes[:, chirp, None] * waves(draws.peaks[:, chirp], at - record.centre)
    return split(total, record.parts)


def _moments(record: Record, draws: Draws) -> tuple[NDArray, NDArray]:
    times = np.arange(1.0, record.observed.shape[1] + 1)
    every = max(len(draws.offset) // max(int(_WORK / len(times)), _FEWEST_DRAWS), 1)
    thinned = Draws(*(each[::every] for each in draws))
    means, sds = [], []
    for block in np.array_split(times, len(times) * len(thinned.offset) // _BLOCK + 1):
        signal = _signal(record, thinned, block)
        means.append(signal.mean(axis=1))
        sds.append(signal.std(axis=1))
    return np.concatenate(means, axis=1), np.concatenate(sds, axis=1)


def _forecast(record: Record, draws: Draws, steps: int, random: np.random.Generator) -> NDArray:
    """(part, draw, step). The paper's equations 19 and 20, which need only the last residual."""
    times = np.r_[record.seen[-1] + 1.0, record.observed.shape[1] + 1.0 + np.arange(steps)]
    samples = _signal(record, draws, times)
    noise = record.data.values[:, -1:] - samples[:, :, 0]
    for index, ahead in enumerate(np.diff(times), 1):
        carried = draws.correlation**ahead
        fresh = draws.noise_sd * np.sqrt(1 - carried**2) * random.standard_normal(noise.shape)
        noise = carried * noise + fresh
        samples[:, :, index] += noise
    return samples[:, :, 1:]
