"""Every array of a slip fit, in the user's units and ArviZ's groups."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxdecon.slip._infer._mixture import Mixture
from jaxdecon.slip._infer._posterior import Posterior
from jaxdecon.slip._model import _regimes
from jaxdecon.slip._prepare._record import Record
from jaxdecon.slip._prepare._setup import Problem


def build(
    record: Record,
    problem: Problem,
    baseline: Posterior,
    mixture: Mixture,
    active: NDArray,
    preset: str,
) -> xr.DataTree:
    posterior, histories = mixture.posterior, mixture.histories
    weights, regimes = posterior.weights, mixture.chain.regimes
    epoch = float(np.median(np.diff(record.elapsed)))
    time = {"time": record.times}
    observation = {
        "observation": record.names,
        "station": ("observation", record.stations),
        "component": ("observation", record.components),
    }

    def estimates(each: Posterior) -> xr.Dataset:
        arrays = {}
        for name in ("slip", "rate", "total_slip", "total_rate"):
            unit = problem.slip_unit / (epoch if "rate" in name else 1)
            axes = ("time",) if "total" in name else ("time", "patch")
            arrays[name] = (axes, unit * each.means[name])
            arrays[f"{name}_sd"] = (axes, unit * each.sds[name])
        fitted = problem.origin + problem.unit * each.means["fitted"]
        arrays["fitted"] = (("time", "observation"), fitted)
        return xr.Dataset(arrays, time | observation)

    chances = np.zeros((len(record.times), len(regimes.speed)))
    for weight, history in zip(weights, histories, strict=True):
        chances[np.arange(len(history)), history] += weight
    # Sizes are those of the typical patch's slip.
    typical = problem.slip_unit * np.sqrt(np.mean(np.sum(mixture.candidate.modes.patterns**2, 1)))
    if preset == "paper":
        kinds = np.full(len(regimes.speed), "acceleration")
        sizes = regimes.acceleration / epoch**1.5
    else:
        counts = [1, *[_regimes.SPEEDS] * 3, _regimes.JUMPS]
        kinds = np.repeat(["rest", "rising", "holding", "falling", "jump"], counts)
        sizes = regimes.speed / epoch + regimes.jump
    main = estimates(posterior).assign(
        regime_probability=(("time", "regime"), chances),
        event_probability=("time", np.minimum(weights @ active, 1)),
    )
    main = main.assign_coords(kind=("regime", kinds), size=("regime", typical * sizes))

    # ArviZ takes draws to have equal weight.
    drawn = np.searchsorted(np.cumsum(weights), (np.arange(len(weights)) + 0.5) / len(weights))
    axes, sample = ("chain", "draw", "time"), {"chain": [0], "draw": np.arange(len(drawn))}
    draws = {
        "total_slip": (axes, problem.slip_unit * posterior.totals[None, drawn]),
        "regime": (axes, histories[None, drawn]),
    }
    constants: dict[str, tuple] = {"green": (("observation", "patch"), record.green)}
    if record.fault is not None and record.coordinates is not None:
        constants |= {name: ("patch", np.array(each)) for name, each in vars(record.fault).items()}
        constants["station_latitude"] = ("observation", record.coordinates[:, 0])
        constants["station_longitude"] = ("observation", record.coordinates[:, 1])
    observed = {
        "observed": (("time", "observation"), record.values),
        "outlier": (("time", "observation"), problem.outliers),
    }
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(draws, sample | time),
            "sample_stats": xr.Dataset({"history": (axes[:2], drawn[None])}, sample),
            "observed_data": xr.Dataset(observed, time | observation),
            "constant_data": xr.Dataset(constants, observation),
            "estimates": main,
            "baseline": estimates(baseline),
        }
    )
