"""Every array of a slip fit, in the user's units and ArviZ's groups."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxdecon._tree import Tree, sampled
from jaxdecon.slip._infer._posterior import Posterior, moments
from jaxdecon.slip._model import _regimes
from jaxdecon.slip._prepare._mesh import Mesh
from jaxdecon.slip._prepare._problem import Problem
from jaxdecon.slip._prepare._record import Record
from jaxdecon.slip._report._events import EARTH_ERROR, MOMENT

_SERIES = ("time", "observation")
_OF_A_TRIANGLE = ("latitude", "longitude", "depth_km", "strike_deg", "dip_deg", "rake_deg")


def build(
    record: Record, problem: Problem, baseline: Posterior, posterior: Posterior, active: NDArray
) -> xr.DataTree:
    histories, regimes = posterior.histories, posterior.regimes
    chances = [np.bincount(now, minlength=len(regimes.speed)) for now in histories.T]
    totals = problem.slip_unit * posterior.summed(np.ones(len(record.areas)))[..., :2].sum(axis=2)
    draws = {"total_slip": totals[None], "regime": histories[None]}
    groups: dict[str, Any] = {
        "posterior": sampled(draws, dict.fromkeys(draws, ("time",))),
        "sample_stats": sampled({"history": np.arange(len(histories))[None]}),
        "observed_data": {
            "observed": (_SERIES, record.values),
            "outlier": (_SERIES, problem.outliers),
        },
        "constant_data": _constants(record),
        "estimates": _estimates(record, problem, posterior)
        | {
            "regime_probability": (("time", "regime"), np.divide(chances, len(histories))),
            "event_probability": ("time", active.mean(axis=0)),
        },
        "baseline": _estimates(record, problem, baseline),
    }
    labels = {"time": record.times, "observation": record.names}
    tree = Tree(groups, labels | dict.fromkeys(("patch", "regime", "corner"))).to_xarray()
    for name in ("observed_data", "constant_data", "estimates", "baseline"):
        tree[name].coords["station"] = ("observation", record.stations)
        tree[name].coords["component"] = ("observation", record.components)
    tree["estimates"].coords.update(_regime_labels(record, problem, posterior))
    return tree


def _estimates(record: Record, problem: Problem, posterior: Posterior) -> dict[str, tuple]:
    unit, gaps = problem.slip_unit, np.diff(record.elapsed)

    def rate(slip: NDArray) -> NDArray:
        """Over the interval that ends at each epoch. The first epoch repeats the second."""
        found = (np.diff(slip, axis=0).T / gaps).T
        return np.concatenate([found[:1], found])

    total = posterior.summed(np.ones(len(record.areas)))
    found = {
        "slip": posterior.by_patch(np.copy),
        "rate": posterior.by_patch(rate),
        "total_slip": moments(total),
        "total_rate": moments(rate(total.swapaxes(0, 1)).swapaxes(0, 1)),
    }
    if record.fault is not None:
        potency = posterior.summed(record.areas)
        mean, sd = moments(MOMENT * (potency - potency[:, :1]))
        found["moment"] = mean, np.hypot(sd, EARTH_ERROR * mean)
    arrays: dict[str, tuple] = {}
    for name, (mean, sd) in found.items():
        axes = ("time", "patch")[: mean.ndim]
        arrays |= {name: (axes, unit * mean), f"{name}_sd": (axes, unit * sd)}
    return arrays | {"fitted": (_SERIES, problem.origin + problem.unit * posterior.fitted)}


def _regime_labels(record: Record, problem: Problem, posterior: Posterior) -> dict[str, tuple]:
    """Sizes are those of the typical patch's slip."""
    regimes, epoch = posterior.regimes, float(np.median(np.diff(record.elapsed)))
    kinds, sizes = _regimes.KINDS, regimes.speed / epoch + regimes.jump + regimes.tail
    if np.isinf(regimes.persistence):
        kinds, sizes = np.full(len(sizes), "acceleration"), regimes.acceleration / epoch**1.5
    typical = problem.slip_unit * np.sqrt(posterior.modes.cov[0, 0])
    return {"kind": ("regime", kinds), "size": ("regime", typical * sizes)}


def _constants(record: Record) -> dict[str, tuple]:
    found: dict[str, tuple] = {"green": (("observation", "patch"), record.green)}
    if (fault := record.fault) is None or record.coordinates is None:
        return found
    names = _OF_A_TRIANGLE if isinstance(fault, Mesh) else vars(fault)
    found |= {name: ("patch", np.array(getattr(fault, name))) for name in names}
    found["area_km2"] = ("patch", record.areas)
    if isinstance(fault, Mesh):
        for axis, name in enumerate(_OF_A_TRIANGLE[:3]):
            found[f"corner_{name}"] = (("patch", "corner"), fault.nodes[fault.triangles, axis])
    found["station_latitude"] = ("observation", record.coordinates[:, 0])
    found["station_longitude"] = ("observation", record.coordinates[:, 1])
    return found
