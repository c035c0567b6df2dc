"""A result's arrays, in ArviZ's groups, as every analysis states them.

    Tree(
        {
            "posterior": sampled(draws, {"levels": ("position",)}),
            "observed_data": {"observed": (("time",), observed)},
        },
        labels={"time": times},
    )

xarray is slow to import, so a `Result` makes the `DataTree` only when it is first asked for.
"""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

SAMPLED = ("chain", "draw")


class Tree(NamedTuple):
    groups: Mapping[str, Mapping[str, tuple]]
    """For each group, its variables as (dimensions, values). An empty group is left out."""
    labels: Mapping[str, Any] = MappingProxyType({})
    """Coordinates by dimension. The others count from 0, and one given as None has none."""
    from_one: Collection[str] = ()
    """Dimensions that count from 1."""
    attributes: Mapping[str, Mapping[str, Any]] = MappingProxyType({})
    """By group."""

    def __reduce__(self) -> tuple:
        return Tree, (self.groups, dict(self.labels), self.from_one, dict(self.attributes))

    def to_xarray(self) -> Any:
        import xarray as xr

        datasets = {}
        for name, variables in self.groups.items():
            if variables:
                found = xr.Dataset(variables, attrs=self.attributes.get(name))
                labels = {
                    axis: self.labels.get(str(axis), np.arange(size) + (axis in self.from_one))
                    for axis, size in found.sizes.items()
                }
                datasets[name] = found.assign_coords(
                    {axis: each for axis, each in labels.items() if each is not None}
                )
        return xr.DataTree.from_dict(datasets)


def sampled(
    draws: Mapping[str, NDArray], dimensions: Mapping[str, tuple[str, ...]] | None = None
) -> dict[str, tuple]:
    """A group of (chain, draw, ...) arrays. `dimensions` names the further axes of each."""
    return {
        name: (SAMPLED + (dimensions or {}).get(name, ()), values) for name, values in draws.items()
    }
