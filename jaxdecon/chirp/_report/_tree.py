"""The arrays of a fit, in ArviZ's groups. Complex ones have a dimension `part`: "i" and "q"."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxdecon.chirp._prepare._problem import Problem
from jaxdecon.chirp._report._predictive import Prediction

_SAMPLED = ("chain", "draw")
_EXTRA = {"offset": ("part",), "noise_sd": (), "rho": ()}
"""Dimensions after chain and draw. The other quantities have one value a component."""
_FROM_ONE = ("time", "step", "component")


def build(
    problem: Problem,
    quantities: dict[str, NDArray],
    stats: dict[str, NDArray],
    prediction: Prediction,
) -> xr.DataTree:
    series = ("part", "time")
    groups: dict[str, dict[str, tuple]] = {
        "posterior": {
            name: (_SAMPLED + _EXTRA.get(name, ("component",)), values)
            for name, values in quantities.items()
            if values.size
        },
        "sample_stats": {name: (_SAMPLED, values) for name, values in stats.items()},
        "observed_data": {"observed": (series, problem.observed)},
        "estimates": {
            "fitted": (series, prediction.fitted),
            "fitted_sd": (series, prediction.fitted_sd),
        },
    }
    if prediction.forecast.size:
        groups["predictions"] = {"forecast": ((*_SAMPLED, "step", "part"), prediction.forecast)}
    return xr.DataTree.from_dict({name: _group(each) for name, each in groups.items()})


def by_part(array: xr.DataArray) -> NDArray:
    """The values, with a leading axis over the one or two parts."""
    return array.transpose("part", ...).values if "part" in array.dims else array.values[None]


def _group(variables: dict[str, tuple]) -> xr.Dataset:
    found = xr.Dataset(variables)
    if found.sizes.get("part") == 1:
        found = found.squeeze("part")
    return found.assign_coords(
        {
            name: ["i", "q"] if name == "part" else np.arange(size) + (name in _FROM_ONE)
            for name, size in found.sizes.items()
        }
    )
