"""Traces with a known wavelet, by default the second case of Lii and Rosenblatt (1982)."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError, require_choice, require_count
from jaxdecon._simulation import Simulation
from jaxdecon.blind._model._wavelets import rotate, unit

_RICKER_RATE = 250.0
_LAWS: dict[str, Callable[[np.random.Generator, tuple[int, int]], NDArray]] = {
    "exponential": lambda random, shape: random.exponential(size=shape) - 1,
    "laplace": lambda random, shape: random.laplace(0, 0.5**0.5, shape),
    "uniform": lambda random, shape: random.uniform(-(3**0.5), 3**0.5, shape),
    "sparse": lambda random, shape: random.normal(0, 10**0.5, shape) * (random.random(shape) < 0.1),
    "gaussian": lambda random, shape: random.normal(size=shape),
}


def simulate(
    *,
    seed: int = 0,
    wavelet: Sequence[float] | NDArray | str = (1.0, -2.333, 0.667),
    innovations: str = "exponential",
    samples: int = 640,
    traces: int = 1,
    snr_db: float | None = None,
) -> Simulation:
    """Convolve independent innovations of unit variance with a wavelet.

    Args:
        seed: Of every random draw.
        wavelet: Its coefficients, or "ricker": 25 Hz at 4 ms, in 25 coefficients, turned by a
            random phase.
        innovations: "exponential", "laplace", "uniform", "gaussian", or "sparse": Gaussian at one
            sample in ten, and zero at the others.
        samples: In each trace.
        traces: How many, all independent. One trace has no axis for them.
        snr_db: The power of the signal over that of added white noise. By default there is none.

    Returns:
        `data`, `options` and `truth`. That holds the `wavelet` at unit norm, its `order`, and
        `innovations` scaled to match, so that the noise-free `clean`[t] = Σ wavelet[j]
        innovations[t − j]. A Ricker adds `phase_deg`.
    """
    require_count(0, seed=seed)
    require_count(1, samples=samples, traces=traces)
    require_choice(_LAWS, innovations=innovations)
    if snr_db is not None and not (isinstance(snr_db, Real) and np.isfinite(snr_db)):
        raise InputError(f"snr_db must be a number of decibels, not {snr_db!r}.")
    random = np.random.default_rng(seed)
    options: dict[str, Any] = {}
    truth: dict[str, Any] = {}
    if isinstance(wavelet, str) and wavelet == "ricker":
        options["sampling_rate"], truth["phase_deg"] = _RICKER_RATE, random.uniform(0, 360)
        squared = (np.pi * 25.0 * np.arange(-12, 13) / _RICKER_RATE) ** 2
        wavelet = rotate((1 - 2 * squared) * np.exp(-squared), truth["phase_deg"])
    weights = np.asarray(wavelet)
    if weights.dtype.kind not in "iuf" or weights.ndim != 1 or not 0 < weights @ weights < np.inf:
        raise InputError(f'wavelet must be "ricker" or numbers, not all zero, but is {wavelet!r}.')
    order, norm = len(weights) - 1, np.linalg.norm(weights)
    drawn = _LAWS[innovations](random, (traces, samples + order))
    clean = np.array([np.convolve(row, weights, "valid") for row in drawn])
    noise_sd = 0.0 if snr_db is None else clean.std() * 10 ** (-snr_db / 20)
    data = clean + noise_sd * random.normal(size=clean.shape)
    rows = 0 if traces == 1 else slice(None)
    truth |= {"wavelet": unit(weights), "order": order, "clean": clean[rows]}
    return Simulation(data[rows], options, truth | {"innovations": norm * drawn[rows, order:]})
