"""The arrays of a fit, in ArviZ's groups."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon._tree import SAMPLED, Tree, sampled
from jaxdecon.array._infer._posterior import Posterior, periods
from jaxdecon.array._phases._find import Found
from jaxdecon.array._prepare._beam import Beam
from jaxdecon.array._prepare._recording import Recording
from jaxdecon.array._report import _predictive

DIMENSIONS = {
    "ar": ("source", "coefficient"),
    "innovation_sd": ("source",),
    "decay": ("source",),
    "delays_s": ("source", "sensor"),
    "gains": ("source", "sensor"),
    "echoes": ("source", "sensor"),
    "slowness_vector": ("source", "component"),
    "back_azimuth_deg": ("source",),
    "slowness_s_per_km": ("source",),
    "velocity_km_s": ("source",),
    "delay_scatter_s": ("source",),
    "noise_sd": ("sensor",),
    "noise_ar": ("noise_coefficient",),
    "zero_probability": (),
}
"""Of each variable of the posterior, after chain and draw."""
_STORED = 5
"""Replicates that are stored whole. Their box plots and tail probabilities rest on all."""


def build(
    recording: Recording, posterior: Posterior, beam: Beam, scale: float, later: Found
) -> Tree:
    """`scale` turns the beam's trace into the user's units."""
    labels = {
        "sensor": recording.sensors,
        "time": recording.times,
        "record_time": later.times,
        "lag": posterior.lags,
        "component": ["east", "north"],
        "quantile": list(_predictive.QUANTILES),
    }
    traces = ("sensor", "time")
    lower, median, upper, probability = _amplitudes(posterior)
    filters = ("source", "sensor", "lag")
    groups: dict[str, dict[str, tuple]] = {
        "posterior": sampled(posterior.draws, DIMENSIONS),
        "sample_stats": sampled(posterior.stats),
        "observed_data": {"observed": (traces, recording.observed)},
        "estimates": {
            "signal": (("source", "time"), posterior.signal),
            "signal_sd": (("source", "time"), posterior.signal_sd),
            "fitted": (traces, posterior.fitted),
            "beam": (("time",), beam.trace * scale),
            "amplitudes": (filters, median),
            "amplitudes_lower": (filters, lower),
            "amplitudes_upper": (filters, upper),
            "probability": (filters, probability),
        },
    }
    parts = periods(len(recording.times))
    checks: dict[str, tuple] = {
        "start": (("period",), [recording.times[each.start] for each in parts]),
        "end": (("period",), [recording.times[each.stop - 1] for each in parts]),
        "observed": (("period", "quantile"), _predictive.boxes(recording.observed)),
    }
    for name, made in (("prior", posterior.prior_replicates), ("posterior", posterior.replicates)):
        groups[f"{name}_predictive"] = {"observed": (SAMPLED + traces, made[None, :_STORED])}
        checks[name] = (("period", "quantile"), _predictive.boxes(made))
        tail = _predictive.tail_probabilities(recording.observed, made)
        checks[f"{name}_tail"] = (("period",), tail)
    groups["predictive_checks"] = checks
    if later.beam is not None:
        groups["phases"] = {"beam": (("record_time",), later.beam), "first": ((), later.first)}
    if recording.coordinates is not None:
        groups["constant_data"] = {"coordinates": (("sensor", "component"), recording.coordinates)}
    return Tree(groups, labels, from_one=("coefficient", "noise_coefficient"))


def _amplitudes(posterior: Posterior) -> NDArray:
    """Their 2.5%, 50% and 97.5% points and their probability, each (source, sensor, lag)."""
    shape, (low, high) = posterior.arrivals.sizes.shape[1:3], posterior.lags[[0, -1]]
    found = np.zeros((4, *shape, len(posterior.lags)))
    for source, sensor in np.ndindex(shape):
        lags, amplitudes, _ = posterior.arrivals.at(source, sensor)
        inside = (lags >= low) & (lags <= high)
        amplitudes, own = amplitudes[:, inside], found[:, source, sensor]
        own[:3, lags[inside] - low] = np.quantile(amplitudes, [0.025, 0.5, 0.975], axis=0)
        own[3, lags[inside] - low] = np.mean(amplitudes != 0, axis=0)
    return found
