"""The arrays of a fit, in ArviZ's groups."""

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon._tree import Tree, sampled
from jaxdecon.blind._infer._posterior import Posterior
from jaxdecon.blind._model import _wavelets
from jaxdecon.blind._prepare._problem import Problem, excerpt
from jaxdecon.blind._report import _summary
from jaxdecon_kernels import polyspectra

_BICOHERENCE_SAMPLES = 2**18


def build(problem: Problem, posterior: Posterior, innovations: NDArray) -> Tree:
    """Times are in seconds and frequencies in Hz, or without a rate in samples and their cycles."""
    rate = problem.rate or 1.0
    axes = ("trace", "time")[-problem.observed.ndim :]
    time = {"time": np.arange(problem.observed.shape[-1]) / rate}
    lag = {"lag": np.arange(len(posterior.wavelet)) - posterior.origin}
    length = 64 if problem.scaled.size >= 2**13 and problem.scaled.shape[1] >= 64 else 32
    frequency = np.fft.rfftfreq(length) * rate
    bicoherence = _bicoherence(excerpt(problem.scaled, _BICOHERENCE_SAMPLES), length)
    density, edges = np.histogram(_summary.pooled(problem, innovations), 60, density=True)
    estimates: dict[str, tuple] = {
        "wavelet": ("lag", posterior.wavelet),
        "minimum_phase_wavelet": ("lag", _wavelets.minimum_phase_twin(posterior.wavelet)),
        "innovations": (axes, innovations.reshape(problem.observed.shape)),
        "bicoherence": (("frequency_1", "frequency_2"), np.asarray(bicoherence)),
        "innovation_density": ("standard_value", density),
    }
    labels = time | lag | {"frequency_1": frequency, "frequency_2": frequency}
    labels["standard_value"] = (edges[1:] + edges[:-1]) / 2
    if posterior.sd is not None:
        estimates["wavelet_sd"] = ("lag", posterior.sd)
    if posterior.law is not None:
        for name, values in zip(("weight", "mean", "sd"), posterior.law, strict=True):
            estimates[f"law_{name}"] = ("component", values)
    if posterior.curve is not None:
        labels["frequency"] = posterior.curve.angles / (2 * np.pi) * rate
        estimates["phase"] = ("frequency", posterior.curve.phase)
        estimates["phase_sd"] = ("frequency", posterior.curve.sd)
    units = {} if problem.rate is None else {"sampling_rate": problem.rate}
    drawn = {} if posterior.draws is None else {"wavelet": posterior.draws}
    groups: dict[str, dict[str, tuple]] = {
        "observed_data": {"observed": (axes, problem.observed)},
        "estimates": estimates,
        "posterior": sampled(drawn, {"wavelet": ("lag",)}),
        "sample_stats": sampled(posterior.stats or {}),
    }
    return Tree(groups, labels | {"trace": None, "component": None}, (), {"observed_data": units})


def _overlapped(traces: Array, length: int) -> Array:
    """Tapered, or power would leak into a stop band, and rescaled for what the taper adds."""
    taper = np.hanning(length + 1)[:-1]
    segments = polyspectra.segment(traces, length, length // 2) * taper[None, None, :]
    return polyspectra.bicoherence(segments) * (taper**2).mean() ** 3 / (taper**3).mean() ** 2


_bicoherence = jax.jit(_overlapped, static_argnums=1)
