"""The result of an array fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._estimates import format_bearing, format_estimate
from jaxdecon._numbers import format_band, format_span
from jaxdecon.array._infer._posterior import Posterior
from jaxdecon.array._phases import _find
from jaxdecon.array._prepare import _beam
from jaxdecon.array._prepare._problem import Problem
from jaxdecon.array._report import _phases, _summary, _tree
from jaxdecon.io.report._report import FigureSpec


class Result(_result.Result):
    """Arrays are in the units of the data, and describe the strongest source.

    `tree["estimates"]` has the same for every source.
    """

    @property
    def times(self) -> NDArray:
        """Seconds: from the window's start for a `Stream`, from the first sample for an array."""
        return self.tree["observed_data"].dataset["time"].values

    @property
    def observed(self) -> NDArray:
        """(sensor, time): the data as fitted, after windowing and filtering. NaN in gaps."""
        return self.tree["observed_data"].dataset["observed"].values

    @property
    def signal(self) -> NDArray:
        """(time): the source's posterior mean, as its direct arrival reaches the reference."""
        return self.tree["estimates"].dataset["signal"].values[0]

    @property
    def signal_sd(self) -> NDArray:
        """(time): the source's posterior standard deviation."""
        return self.tree["estimates"].dataset["signal_sd"].values[0]

    @property
    def lags(self) -> NDArray:
        """In samples, from the reference sensor's direct arrival."""
        return self.tree["estimates"].dataset["lag"].values

    @property
    def amplitudes(self) -> NDArray:
        """(sensor, lag): posterior medians, with each arrival at its nearest whole lag."""
        return self.tree["estimates"].dataset["amplitudes"].values[0]

    @property
    def fitted(self) -> NDArray:
        """(sensor, time): the posterior mean of all arrivals; in gaps, of the missing data."""
        return self.tree["estimates"].dataset["fitted"].values

    def _rows(self) -> list[tuple[str, str]]:
        summary = self._summary
        band, beam = summary["band_hz"], summary["beam"]
        rows = [
            ("preset", summary["preset"]),
            ("sensors", f"{len(summary['sensors'])}, reference {summary['reference_sensor']}"),
            ("window", format_span(*summary["window"])),
            ("band", "unfiltered" if band is None else format_band(*band)),
            ("lags", "{} to {} samples".format(*summary["lags"])),
        ]
        if "assumed" in summary:
            rows.append(
                ("assumed", "noise {noise_sd:.4g}, decay {decay:.3g}".format(**summary["assumed"]))
            )
        if "orders" in summary:
            name, scores, _ = _summary.order_scores(summary)
            below = (
                f"{order}: {max(scores.values()) - each:.1f}" for order, each in scores.items()
            )
            rows.append((f"{name} below the best", ", ".join(below)))
        for number, source in enumerate(summary["sources"], 1):
            prefix = f"source {number} " if len(summary["sources"]) > 1 else ""
            rows += [(prefix + label, text) for label, text in _describe(source)]
        for fault in summary.get("sensor_faults", ()):
            size = f", {fault['size_s']:+.3g} s" if "size_s" in fault else ""
            rows.append(("faulty sensor", f"{fault['sensor']}: {fault['kind']}{size}"))
        steered = ""
        if beam["back_azimuth_deg"] is not None:
            steered = f"{beam['back_azimuth_deg']:.1f}°, {beam['slowness_s_per_km']:.3g} s/km, "
        quality = (
            f"variance reduction {beam['variance_reduction']:.3f}, F {beam['f_statistic']:.1f}"
        )
        return [
            *rows,
            *_phases.rows(summary),
            ("variance reduction", f"{summary['variance_reduction']:.3f}"),
            ("beam", steered + quality),
        ]

    def _tables(self) -> dict[str, pd.DataFrame]:
        summary, estimates = self._summary, self.tree["estimates"].dataset
        sources = list(enumerate(summary["sources"], 1))
        signal = {"time_s": self.times, "beam": estimates["beam"].values}
        for number, _ in sources:
            suffix = f"_{number}" if number > 1 else ""
            signal[f"signal{suffix}"] = estimates["signal"].values[number - 1]
            signal[f"signal{suffix}_sd"] = estimates["signal_sd"].values[number - 1]
        tables = {
            "delays": pd.DataFrame(
                {"source": number, "sensor": name} | {f"{key}_s": delay[key] for key in delay}
                for number, source in sources
                for name, delay in zip(summary["sensors"], source["delays_s"], strict=True)
            ),
            "arrivals": pd.DataFrame(
                {"source": number} | arrival
                for number, source in sources
                for arrival in source["arrivals"]
            ),
            "signal": pd.DataFrame(signal),
        }
        if "orders" in summary:
            tables["orders"] = pd.DataFrame(summary["orders"])
        if summary.get("phases"):
            tables["phases"] = pd.DataFrame(_phases.table(summary))
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.array._report import _plot

        return _plot.figures(self.tree, self._summary)


def build(problem: Problem, posterior: Posterior) -> Result:
    recording, scaled, beam, options = problem
    signs = np.ones(len(scaled.scales))
    signs[
        [index for index, fault in _summary.faults(posterior) if fault["kind"] == "reversed"]
    ] = -1
    if (signs < 0).any():
        beam = _beam.form(scaled.observed * signs[0] * signs[:, None], scaled.offsets)
    summary = _summary.summary(recording, posterior, beam, options)
    later = _find.find(recording, summary, options, posterior.found)
    summary |= later.keys | {"warnings": summary["warnings"] + later.warnings}
    result = Result(
        _tree.build(recording, posterior, beam, float(scaled.scales[0]), later), summary
    )
    result.model, result.data, result.draws = posterior.engine
    return result


def _describe(source: dict[str, Any]) -> list[tuple[str, str]]:
    coefficients = ", ".join(f"{each['mean']:.3f}" for each in source["ar"])
    sensors = len(source["delays_s"])
    return [
        ("back-azimuth", format_bearing(source["back_azimuth_deg"])),
        ("slowness", format_estimate(source["slowness_s_per_km"], "s/km")),
        ("velocity", format_estimate(source["velocity_km_s"], "km/s")),
        (f"AR({len(source['ar'])})", coefficients),
        ("likely arrivals", f"{np.divide(len(source['arrivals']), sensors):.1f} a sensor"),
    ]
