"""Recordings drawn from the default model, each with a new source and new noise."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer._autoregression import polynomial
from jaxdecon.array._infer._mode import _spectra
from jaxdecon.array._infer._mode._estimate import Frame
from jaxdecon.array._infer._posterior import REPLICATES, spread
from jaxdecon.array._model._priors import Priors

_VALUES = 1_000_000
"""A large recording is replicated fewer times, so that all hold about this many values."""


def count(frame: Frame) -> int:
    return int(np.clip(_VALUES // (frame.size * frame.shape[1]), 6, REPLICATES))


def posterior(
    frame: Frame,
    model: _spectra.Model,
    ar: NDArray,
    sd: NDArray,
    envelope: NDArray,
    random: np.random.Generator,
) -> NDArray:
    """(draw, sensor, time), from (chain, draw, source, ...) draws of the autoregressions."""
    ar, sd = (np.concatenate(each) for each in (ar, sd))
    envelope = envelope / np.sqrt(np.mean(envelope[:, : frame.time] ** 2, axis=1, keepdims=True))
    kept = np.resize(spread(len(sd), count(frame)), count(frame))
    errors = np.concatenate([np.ones_like(ar[kept, :, :1]), -ar[kept]], axis=-1)
    return _drawn(
        frame, model.response, errors / sd[kept, :, None], envelope, np.sqrt(model.noise), random
    )


def prior(
    frame: Frame, model: _spectra.Model, priors: Priors, order: int, random: np.random.Generator
) -> NDArray:
    """With the source and the noise from their priors, through the fitted responses."""
    shape = (count(frame), frame.shape[0])
    errors = polynomial(priors.reflection.draw(random, (*shape, order)))
    places = np.minimum(np.arange(frame.size) / frame.time, 1) - 0.5
    envelope = np.exp(-priors.decay.draw(random, (*shape, 1)) * places)
    noise = priors.noise_sd.draw(random, (shape[0], 1, 1))
    errors /= priors.innovation_sd.draw(random, (*shape, 1))
    return _drawn(frame, model.response, errors, envelope, noise, random)


def _drawn(
    frame: Frame,
    response: NDArray,
    errors: NDArray,
    envelope: NDArray,
    noise: NDArray,
    random: np.random.Generator,
) -> NDArray:
    def white(*shape: int) -> NDArray:
        return random.standard_normal((*shape, 2 * len(frame.angular))).view(complex) / np.sqrt(2)

    spectra = white(*errors.shape[:2]) / (np.abs(np.fft.rfft(errors, frame.size)) + 1e-12)
    sources = _spectra.forward(_spectra.backward(spectra, frame.size) * envelope)
    made = np.einsum("ksf,dkf->dsf", response, sources) + noise * white(len(errors), frame.shape[1])
    return _spectra.backward(made, frame.size)[..., : frame.time]
