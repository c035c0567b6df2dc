"""The arrays of a fit, in ArviZ's groups."""

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.blind._infer._posterior import Estimate
from jaxdecon.blind._model import _wavelets
from jaxdecon.blind._prepare._problem import Traces, excerpt
from jaxdecon.blind._report import _summary
from jaxdecon_kernels import polyspectra

_BICOHERENCE_SAMPLES = 2**18


def build(traces: Traces, estimate: Estimate, innovations: NDArray) -> xr.DataTree:
    """Times are in seconds and frequencies in Hz, or without a rate in samples and their cycles."""
    rate = traces.rate or 1.0
    axes = ("trace", "time")[-traces.observed.ndim :]
    time = {"time": np.arange(traces.observed.shape[-1]) / rate}
    lag = {"lag": np.arange(len(estimate.wavelet)) - estimate.origin}
    length = 64 if traces.scaled.size >= 2**13 and traces.scaled.shape[1] >= 64 else 32
    frequency = np.fft.rfftfreq(length) * rate
    bicoherence = _bicoherence(excerpt(traces.scaled, _BICOHERENCE_SAMPLES), length)
    density, edges = np.histogram(_summary.pooled(traces, innovations), 60, density=True)
    estimates = {
        "wavelet": ("lag", estimate.wavelet),
        "minimum_phase_wavelet": ("lag", _wavelets.minimum_phase_twin(estimate.wavelet)),
        "innovations": (axes, innovations.reshape(traces.observed.shape)),
        "bicoherence": (("frequency_1", "frequency_2"), np.asarray(bicoherence)),
        "innovation_density": ("standard_value", density),
    }
    labels = time | lag | {"frequency_1": frequency, "frequency_2": frequency}
    labels["standard_value"] = (edges[1:] + edges[:-1]) / 2
    if estimate.sd is not None:
        estimates["wavelet_sd"] = ("lag", estimate.sd)
    if estimate.law is not None:
        for name, values in zip(("weight", "mean", "sd"), estimate.law, strict=True):
            estimates[f"law_{name}"] = ("component", values)
    if estimate.curve is not None:
        labels["frequency"] = estimate.curve.angles / (2 * np.pi) * rate
        estimates["phase"] = ("frequency", estimate.curve.phase)
        estimates["phase_sd"] = ("frequency", estimate.curve.sd)
    units = {} if traces.rate is None else {"sampling_rate": traces.rate}
    groups = {
        "observed_data": xr.Dataset({"observed": (axes, traces.observed)}, time, units),
        "estimates": xr.Dataset(estimates, labels),
    }
    if estimate.draws is not None:
        sampled = ("chain", "draw")
        counts = {name: np.arange(estimate.draws.shape[i]) for i, name in enumerate(sampled)}
        wavelets = {"wavelet": ((*sampled, "lag"), estimate.draws)}
        groups["posterior"] = xr.Dataset(wavelets, counts | lag)
        if estimate.stats is not None:
            stats = {name: (sampled, values) for name, values in estimate.stats.items()}
            groups["sample_stats"] = xr.Dataset(stats, counts)
    return xr.DataTree.from_dict(groups)


def _overlapped(traces: Array, length: int) -> Array:
    """Tapered, or power would leak into a stop band, and rescaled for what the taper adds."""
    taper = np.hanning(length + 1)[:-1]
    segments = polyspectra.segment(traces, length, length // 2) * taper[None, None, :]
    return polyspectra.bicoherence(segments) * (taper**2).mean() ** 3 / (taper**3).mean() ** 2


_bicoherence = jax.jit(_overlapped, static_argnums=1)
