"""The arrays of a fit, in ArviZ's groups. Complex ones have a dimension `part`: "i" and "q"."""

from typing import Any

from numpy.typing import NDArray

from jaxdecon._tree import SAMPLED, Tree, sampled
from jaxdecon.chirp._prepare._problem import Problem
from jaxdecon.chirp._report._predictive import Prediction

_EXTRA = {"offset": ("part",), "noise_sd": (), "rho": ()}
"""Dimensions after chain and draw. The other quantities have one value a component."""


def build(
    problem: Problem,
    quantities: dict[str, NDArray],
    stats: dict[str, NDArray],
    prediction: Prediction,
    curves: dict[str, NDArray],
) -> Tree:
    series = ("part", "time")
    groups = {
        "posterior": sampled(quantities, dict.fromkeys(quantities, ("component",)) | _EXTRA),
        "sample_stats": sampled(stats),
        "observed_data": {"observed": (series, problem.observed)},
        "estimates": {
            "fitted": (series, prediction.fitted),
            "fitted_sd": (series, prediction.fitted_sd),
            **{name: (("component", "time"), values) for name, values in curves.items()},
        },
        "predictions": {"forecast": ((*SAMPLED, "step", "part"), prediction.forecast)},
    }
    kept = {
        group: {name: _squeezed(*each) for name, each in variables.items() if each[1].size}
        for group, variables in groups.items()
    }
    return Tree(kept, {"part": ["i", "q"]}, ("time", "step", "component"))


def by_part(array: Any) -> NDArray:
    """A `DataArray`'s values, with a leading axis over the one or two parts."""
    return array.transpose("part", ...).values if "part" in array.dims else array.values[None]


def _squeezed(axes: tuple[str, ...], values: NDArray) -> tuple:
    if "part" not in axes or values.shape[axes.index("part")] == 2:
        return axes, values
    return tuple(axis for axis in axes if axis != "part"), values.squeeze(axes.index("part"))
