"""Recordings through the fitted responses, each with a new source and new noise."""

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.array._infer._fourier import Grid, Spectra, forward
from jaxdecon.array._infer._posterior import REPLICATES
from jaxdecon.array._infer._responses import coefficients
from jaxdecon.array._model._default import Density
from jaxdecon.inference import _devices
from jaxdecon.inference._model import Params, draw

_VALUES = 1_000_000
"""A large recording is replicated fewer times, so that all hold about this many values."""
_PRIOR_DRAWS = 20_000


def prior_draws(model: Density, seed: int) -> Params:
    """Of what the source and the noise need, each along one axis."""
    return _devices.to_host(_draw(seed, model._replace(layout=None, path=None, start=None)))


def posterior(
    grid: Grid, model: Spectra, envelope: NDArray, random: np.random.Generator
) -> NDArray:
    """(draw, sensor, time)"""
    size = np.broadcast_to(np.sqrt(model.power), (_count(grid), *model.power.shape))
    envelope = envelope / np.sqrt(np.mean(envelope**2, axis=1, keepdims=True))
    return _drawn(grid, model.responses, size, envelope, np.sqrt(model.noise), random)


def prior(
    grid: Grid, model: Spectra, drawn: Params, order: int, random: np.random.Generator
) -> NDArray:
    """With the source and the noise from `prior_draws`."""
    shape = (_count(grid), len(model.power))
    ar = coefficients(random.choice(drawn["reflection"], (*shape, order)))
    errors = np.fft.rfft(np.concatenate([np.ones((*shape, 1)), -ar], axis=-1), grid.size)
    size = random.choice(drawn["innovation_sd"], (*shape, 1)) / (np.abs(errors) + 1e-12)
    places = np.minimum(np.arange(grid.size) / grid.time, 1) - 0.5
    envelope = np.exp(-random.choice(drawn["decay"], (*shape, 1)) * places)
    noise = random.choice(drawn["noise_sd"], (shape[0], 1, 1))
    return _drawn(grid, model.responses, size, envelope, noise, random)


@_devices.compiled
def _draw(seed: Array, model: Density) -> Params:
    names = ("reflection", "innovation_sd", "noise_sd")
    priors = {name: model.priors[name] for name in names} | {"decay": model.decay_prior}
    keys = jax.random.split(jax.random.key(seed), len(priors))
    return {
        name: draw(prior, key, (_PRIOR_DRAWS,))
        for key, (name, prior) in zip(keys, priors.items(), strict=True)
    }


def _count(grid: Grid) -> int:
    return int(np.clip(_VALUES // (grid.size * grid.sensors), 6, REPLICATES))


def _drawn(
    grid: Grid,
    responses: NDArray,
    size: NDArray,
    envelope: NDArray,
    noise: NDArray,
    random: np.random.Generator,
) -> NDArray:
    sources = forward(grid.backward(grid.white(random, *size.shape[:2]) * size) * envelope)
    made = np.einsum("ksf,dkf->dsf", responses, sources)
    made += noise * grid.white(random, len(size), grid.sensors)
    return grid.backward(made)[..., : grid.time]
