"""What both presets hand over: draws in the user's units, seen from the reference sensor."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.inference import _devices
from jaxdecon.inference._diagnostics import Diagnostics

KEPT = 1000
"""Draws of the amplitudes, which are large, that their summaries rest on."""
REPLICATES = 100


class ArrivalDraws(NamedTuple):
    """(draw, source, sensor, slot) arrays. An empty slot has a size of zero."""

    sizes: NDArray
    lags: NDArray
    """The nearest whole lags."""
    exact_lags: NDArray
    step: int = 1
    """Between the lags that an echo can have."""

    def at(self, source: int, sensor: int) -> tuple[NDArray, NDArray, NDArray]:
        """The lags that some draw uses, and for those (draw, lag) amplitudes and exact lags."""
        sizes, lags, exact = (each[:, source, sensor] for each in self[:3])
        draw, slot = np.nonzero(sizes)
        used, column = np.unique(lags[draw, slot], return_inverse=True)
        amplitudes, places = np.zeros((2, len(sizes), len(used)))
        np.add.at(amplitudes, (draw, column), sizes[draw, slot])
        places[draw, column] = exact[draw, slot]
        return used, amplitudes, places


class Posterior(NamedTuple):
    draws: dict[str, NDArray]
    """(chain, draw, ...) arrays, named as in `_tree.DIMENSIONS`."""
    stats: dict[str, NDArray]
    lags: NDArray
    arrivals: ArrivalDraws
    signal: NDArray
    """(source, time), like `signal_sd`."""
    signal_sd: NDArray
    fitted: NDArray
    prior_replicates: NDArray
    """(draw, sensor, time), like `replicates`: recordings with a new source and new noise."""
    replicates: NDArray
    diagnostics: Diagnostics
    sweeps: int
    """Of each chain after warm-up."""
    orders: Sequence[dict[str, Any]] = ()
    engine: tuple[Any, Any, Any] = (None, None, None)
    """The model, the data that it saw, and its own draws."""
    faults: dict[str, NDArray] | None = None
    """For each sensor, the probability of each kind of fault, and a wrong clock's `size_s`."""
    found: bool = True
    """Whether the sensors share a wave at all."""
    confirmed: bool = True
    """Whether more than one search ended in the mode that the chains are in."""
    scattering: NDArray | None = None
    """For each source, the energy that is scattered over that of a direct arrival."""
    assumed: dict[str, float] | None = None
    """What the paper's preset took as known."""


def direction(slowness: NDArray) -> dict[str, NDArray]:
    """From (chain, draw, source, 2) vectors that point the way the wave travels.

    The back-azimuth is unwrapped about its circular mean, so that it has no jump at north.
    """
    size = np.linalg.norm(slowness, axis=-1)
    angle = np.arctan2(-slowness[..., 0], -slowness[..., 1])
    mean = np.angle(np.exp(1j * angle).mean(axis=(0, 1))) % (2 * np.pi)
    with np.errstate(divide="ignore"):
        return {
            "slowness_vector": slowness,
            "back_azimuth_deg": np.degrees(mean + (angle - mean + np.pi) % (2 * np.pi) - np.pi),
            "slowness_s_per_km": size,
            "velocity_km_s": 1 / size,
        }


def reported(draws: Mapping[str, NDArray], log_likelihood: NDArray) -> dict[str, NDArray]:
    """The quantities whose convergence is checked. Velocity has the same ranks as slowness.

    Chains in modes of different height fail by the log-likelihood, whatever else they share.
    """
    names = ("ar", "delays_s", "back_azimuth_deg", "slowness_s_per_km")
    return {name: draws[name] for name in names if name in draws} | {
        "the log-likelihood": log_likelihood
    }


def periods(time: int) -> list[slice]:
    """The stretches in which a recording is compared with its replicates."""
    edges = np.linspace(0, time, 9).round().astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def spread(count: int, most: int) -> NDArray:
    """Up to `most` evenly spaced indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def taken(params: Mapping[str, NDArray], index: Any) -> dict[str, NDArray]:
    return {name: each[index] for name, each in params.items()}


def require_finite(log_likelihood: NDArray, remedy: str) -> None:
    """A failed Cholesky gives NaN, not an error."""
    if not np.isfinite(log_likelihood).all():
        if _devices.current().precision == 32:
            remedy = "It may be too smooth for single precision: use precision 64, or decimate."
        raise InputError(f"The fit broke down: the source's posterior became singular. {remedy}")
