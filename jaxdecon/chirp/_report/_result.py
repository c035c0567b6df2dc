"""The result of a chirp fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._estimates import format_estimate
from jaxdecon.chirp._prepare._problem import join
from jaxdecon.chirp._report._tree import by_part
from jaxdecon.io.report._report import FigureSpec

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

    @property
    def times(self) -> NDArray:
        """(time): seconds from the record's first sample, or without a rate samples."""
        start, rate = self._summary.get("window", [0])[0], self._summary["sampling_rate"]
        return start + np.arange(self._summary["samples"]) / (rate or 1)

    @property
    def frequency(self) -> NDArray:
        """(component, time): the fundamental's, in Hz or cycles a sample. NaN in silence."""
        return self._curve("frequency")

    @property
    def frequency_sd(self) -> NDArray:
        """(component, time): the posterior's root mean square about `frequency`."""
        return self._curve("frequency_sd")

    @property
    def envelope(self) -> NDArray:
        """(component, time): the root of the summed squares of the harmonics' amplitudes."""
        return self._curve("envelope")

    def _curve(self, name: str) -> NDArray:
        if self._summary.get("shape") != "free":
            raise AttributeError(f'{name} comes with shape "free". This fit is linear.')
        if not self._summary["components"]:
            return np.zeros((0, self._summary["samples"]))
        return self.tree["estimates"].dataset[name].values

    def _rows(self) -> list[tuple[str, str]]:
        summary, components = self._summary, self._summary["components"]
        count, gaps = str(len(components)), np.isnan(self.observed).sum()
        samples = f"{summary['samples']}, {'complex' if np.iscomplexobj(self.fitted) else 'real'}"
        if "count_probabilities" in summary:
            count += f" (probability {summary['count_probabilities'][count]:.3g})"
        rows = [
            ("preset", summary["preset"]),
            ("samples", samples + (f", {gaps} missing" if gaps else "")),
            ("chirps", count + (", of free shape" if summary.get("shape") == "free" else "")),
        ]
        seconds = "s" if summary["sampling_rate"] else "samples"
        if summary.get("window", [0])[0]:
            rows.insert(2, ("window", "{:.10g} to {:.10g} ".format(*summary["window"]) + seconds))
        for number, component in enumerate(components, 1):
            prefix = f"chirp {number} " if len(components) > 1 else ""
            rows += [(prefix + label, text) for label, text in _describe(component, seconds)]
        if "variance_reduction" in summary:
            rows.append(("explained", f"{summary['variance_reduction']:z.1%} of the variance"))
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
            return {"t": times} | ({"time_s": self.times[0] + (times - 1) / rate} if rate else {})

        series = clock(np.arange(1, summary["samples"] + 1))
        for group in ("observed_data", "estimates"):
            for name, array in self.tree[group].dataset.items():
                labels = array[array.dims[0]].values if array.ndim == 2 else []
                names = [f"{name}_{label}" for label in labels] or [str(name)]
                series.update(zip(names, np.atleast_2d(array.values), strict=True))
        tables = {"fitted": pd.DataFrame(series)}
        if components := summary["components"]:
            tables["components"] = pd.DataFrame(
                {"component": number, "quantity": name} | value
                for number, component in enumerate(components, 1)
                for name, value in component.items()
                if isinstance(value, dict)
            )
        if forecast := summary["forecast"]:
            times = clock(summary["samples"] + 1 + np.arange(len(forecast)))
            tables["forecast"] = pd.DataFrame(times).join(pd.json_normalize(forecast, sep="_"))
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.chirp._report import _plot

        return _plot.figures(self.tree, self._summary)


def _describe(component: dict[str, Any], seconds: str) -> list[tuple[str, str]]:
    if "harmonics" in component:
        # Its α and β, which refer to t = 0, say little about a chirp that starts long after.
        named = {"start_s": ("starts at", seconds), "end_s": ("ends at", seconds)}
        named |= {
            "start_hz": ("from", "Hz"),
            "end_hz": ("to", "Hz"),
            "amplitude": ("amplitude", ""),
        }
        named["sweep_hz_per_s"] = ("mean sweep", "Hz/s")
        if seconds != "s":
            named |= {"alpha": ("alpha", ""), "beta": ("beta", "")}
    else:
        named = {key: (key, "") for key in ("alpha", "beta", "amplitude")}
        named |= {"start_hz": ("start", "Hz"), "end_hz": ("end", "Hz")}
    rows = [
        (label, format_estimate(component[key], unit))
        for key, (label, unit) in named.items()
        if key in component
    ]
    if "harmonics" in component:
        rows.append(("harmonics", ", ".join(map(str, component["harmonic_orders"]))))
    elif len(component["peaks"]) > 1:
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
