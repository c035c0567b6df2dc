"""A small result, for testing the output side without a fit."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxdecon._estimates import angle_estimate, format_estimate
from jaxdecon._result import FigureSpec, Result


class FakeResult(Result):
    def _rows(self):
        summary = self.summary()
        return [
            ("back-azimuth", format_estimate(summary["back_azimuth_deg"], "°")),
            ("sensors", ", ".join(summary["sensors"])),
        ]

    def _tables(self):
        gains = self.tree["posterior"]["gain"].mean(("chain", "draw"))
        table = pd.DataFrame({"sensor": self.summary()["sensors"], "gain": gains.values})
        return dict.fromkeys(self.summary()["tables"], table)

    def _figures(self):
        names = self.summary()["sensors"]

        def traces(figure):
            axes = figure.subplots()
            for name, trace in zip(names, self.tree["observed_data"]["data"].values, strict=True):
                axes.plot(trace, label=name)
            axes.set_yticks(range(len(names)), names)
            axes.set_title(names[0])
            axes.legend()

        def spectrum(figure):
            axes = figure.subplots()
            axes.semilogy([1, 1e3, 1e6])
            axes.set_ylabel(names[0])

        return [
            FigureSpec("Traces", f"Recorded at {names[0]}.", traces),
            FigureSpec("Spectrum", "On a logarithmic axis.", spectrum, height=2.0),
        ]


def fake_result(sensors=("A1", "Bjørnøya", "松代"), tables=("gains",), **summary):
    random = np.random.default_rng(0)
    data = random.normal(size=(len(sensors), 40))
    data[0, 5:9] = np.nan
    draws = {"chain": np.arange(2), "draw": np.arange(30)}
    groups = {
        "/": xr.Dataset(coords={"sensor": list(sensors)}, attrs={"units": "µm/s"}),
        "posterior": xr.Dataset(
            {"gain": (("chain", "draw", "sensor"), random.normal(size=(2, 30, len(sensors))))},
            draws,
        ),
        "sample_stats": xr.Dataset(
            {"diverging": (("chain", "draw"), random.random((2, 30)) < 0.2)}, draws
        ),
        "observed_data": xr.Dataset(
            {"data": (("sensor", "time"), data), "rate": 20.0, "nothing": ("arrival", np.zeros(0))},
            {"time": np.arange(40) / 20},
        ),
    }
    defaults = {
        "analysis": "array",
        "version": "0.1.0",
        "seed": 0,
        "seconds": 1.25,
        "converged": True,
        "warnings": [],
        "sensors": sensors,
        "tables": tables,
        "back_azimuth_deg": angle_estimate(np.linspace(305, 309, 50)),
    }
    return FakeResult(xr.DataTree.from_dict(groups), defaults | summary)
