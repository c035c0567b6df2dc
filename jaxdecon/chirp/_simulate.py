"""Chirps with a known answer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from jaxdecon._errors import InputError, positive, require_count
from jaxdecon._simulation import Simulation
from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._model._linear import waves
from jaxdecon.chirp._prepare._problem import join, split


def simulate(
    *,
    seed: int = 0,
    samples: int = 256,
    components: int | None = None,
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    amplitude: ArrayLike = 2.0,
    phase: ArrayLike | None = None,
    noise_sd: float = 1.0,
    rho: float | None = None,
    iq: bool = False,
    forecast: int = 5,
) -> Simulation:
    """Simulate Σ amplitude · cos(αt + βt² + phase) in Gaussian noise, at t = 1…samples.

    Args:
        seed: Of every random draw.
        samples: How many.
        components: How many chirps. One, unless it or the next four arguments say otherwise.
        alpha: A number, or one for each chirp. By default a chirp sweeps between two random
            frequencies within the band.
        beta: Like `alpha`.
        amplitude: A number, or one for each chirp.
        phase: Like `amplitude`, and random by default.
        noise_sd: Of each part of a sample.
        rho: Gives the noise the correlation exp(−ρ|i − j|). By default it is white.
        iq: Whether the samples are complex.
        forecast: How many further samples to keep for checking a forecast.

    Returns:
        `data`, `options` and `truth`. That holds `alpha`, `beta` and `amplitude`, strongest first
        and in the ranges that a fit reports; `noise_sd`; `rho`; the noise-free `clean`; and the
        further samples as `future`.
    """
    given = {"alpha": alpha, "beta": beta, "amplitude": amplitude, "phase": phase}
    if components is None:
        lengths = [np.size(each) for each in given.values() if each is not None and np.ndim(each)]
        components = max(lengths, default=1)
    require_count(0, seed=seed, components=components, forecast=forecast)
    require_count(1, samples=samples)
    if noise_sd != 0:
        positive("noise_sd", noise_sd)
    if (alpha is None) != (beta is None):
        raise InputError("Give both alpha and beta, or neither.")
    random, parts = np.random.default_rng(seed), 2 if iq else 1
    first, last = random.uniform(-0.9 if iq else 0.1, 0.9, (2, components)) * np.pi
    drawn = {"alpha": first, "beta": (last - first) / (2 * samples)}
    drawn["phase"] = random.uniform(-np.pi, np.pi, components)
    alphas, betas, sizes, phases = (
        drawn[name] if value is None else _for_each(name, value, components)
        for name, value in given.items()
    )
    points, times = np.column_stack([alphas, betas]), np.arange(1.0, samples + forecast + 1)
    clean = split(sizes * np.exp(1j * phases) @ waves(points, times), parts)
    noise = noise_sd * random.standard_normal(clean.shape)
    options: dict[str, Any] = {"components": components, "forecast": forecast}
    if rho is not None:
        correlation = np.exp(-positive("rho", rho))
        noise[:, 1:] *= np.sqrt(1 - correlation**2)
        noise = signal.lfilter([1.0], [1.0, -correlation], noise)
        options["noise"] = "exponential"

    order, noisy = np.argsort(-np.abs(sizes), kind="stable"), join(clean + noise)
    folded = _aliases.fold(points[order], parts)[0]
    truth = {
        "alpha": folded[:, 0],
        "beta": folded[:, 1],
        "amplitude": np.abs(sizes[order]),
        "noise_sd": noise_sd,
        "rho": rho,
        "clean": join(clean)[:samples],
        "future": noisy[samples:],
    }
    return Simulation(noisy[:samples], options, truth)


def _for_each(name: str, value: Any, count: int) -> NDArray:
    try:
        values = np.broadcast_to(np.asarray(value, float), count)
        if np.isfinite(values).all():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number, or one for each of {count} chirps, not {value!r}.")
