"""The result of a chirp fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._estimates import format_estimate
from jaxdecon.chirp._prepare._problem import join
from jaxdecon.chirp._report._tree import by_part
from jaxdecon.io.report._figures import FigureSpec

_PRINTED_STEPS = 5


class Result(_result.Result):
    """Arrays are in the units of the data, and complex if the data are."""

    @property
    def observed(self) -> NDArray:
        """(time): the samples, with NaN in gaps."""
        return join(by_part(self.tree["observed_data"].dataset["observed"]))

    @property
    def fitted(self) -> NDArray:
        """(time): the posterior mean of the chirps and the offset, in gaps too."""
        return join(by_part(self.tree["estimates"].dataset["fitted"]))

    def _rows(self) -> list[tuple[str, str]]:
        summary, components = self._summary, self._summary["components"]
        count, gaps = str(len(components)), np.isnan(self.observed).sum()
        samples = f"{summary['samples']}, {'complex' if np.iscomplexobj(self.fitted) else 'real'}"
        if "count_probabilities" in summary:
            count += f" (probability {summary['count_probabilities'][count]:.3g})"
        rows = [
            ("preset", summary["preset"]),
            ("samples", samples + (f", {gaps} missing" if gaps else "")),
            ("chirps", count),
        ]
        for number, component in enumerate(components, 1):
            prefix = f"chirp {number} " if len(components) > 1 else ""
            rows += [(prefix + label, text) for label, text in _describe(component)]
        for key in ("offset", "noise_sd", "rho"):
            if key in summary:
                rows.append((key.replace("_", " "), _format_parts(summary[key])))
        for step, each in enumerate(summary["forecast"], 1):
            if step < _PRINTED_STEPS or step == len(summary["forecast"]):
                rows.append((f"forecast +{step}", _format_parts(each)))
        return rows

    def _tables(self) -> dict[str, _result.DataFrame]:
        import pandas as pd

        summary, rate = self._summary, self._summary["sampling_rate"]

        def clock(times: NDArray) -> dict[str, NDArray]:
            return {"t": times} | ({"time_s": (times - 1) / rate} if rate else {})

        series = clock(np.arange(1, summary["samples"] + 1))
        for group in ("observed_data", "estimates"):
            for name, array in self.tree[group].dataset.items():
                parts = by_part(array)
                names = [f"{name}_i", f"{name}_q"] if len(parts) == 2 else [str(name)]
                series.update(zip(names, parts, strict=True))
        tables = {"fitted": pd.DataFrame(series)}
        if components := summary["components"]:
            tables["components"] = pd.DataFrame(
                {"component": number, "quantity": name} | value
                for number, component in enumerate(components, 1)
                for name, value in component.items()
                if name != "peaks"
            )
        if forecast := summary["forecast"]:
            times = clock(summary["samples"] + 1 + np.arange(len(forecast)))
            tables["forecast"] = pd.DataFrame(times).join(pd.json_normalize(forecast, sep="_"))
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.chirp._report import _plot

        return _plot.figures(self.tree, self._summary)


def _describe(component: dict[str, Any]) -> list[tuple[str, str]]:
    units = {"alpha": "", "beta": "", "amplitude": "", "start_hz": "Hz", "end_hz": "Hz"}
    rows = [
        (key.removesuffix("_hz"), format_estimate(component[key], unit))
        for key, unit in units.items()
        if key in component
    ]
    if len(component["peaks"]) > 1:
        listed = (
            "({alpha:.4g}, {beta:.4g}) {probability:.0%}".format(**peak)
            for peak in component["peaks"]
        )
        rows.append(("peaks", "; ".join(listed)))
    return rows


def _format_parts(value: dict[str, Any]) -> str:
    if "i" not in value:
        return format_estimate(value)
    return ", ".join(f"{part} {format_estimate(value[part])}" for part in "iq")
