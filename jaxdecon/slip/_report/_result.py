"""The result of a slip fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._estimates import format_estimate
from jaxdecon._result import FigureSpec

_EVENT_COLUMNS = ["start", "peak", "end", "kind", "probability", "magnitude"]
_PLACE = ["latitude", "longitude", "depth_km"]


class Slip:
    """Posterior means and standard deviations: in mm for a network, else in the data's units."""

    def __init__(self, estimates: xr.Dataset) -> None:
        self._dataset = estimates

    @property
    def _estimates(self) -> xr.Dataset:
        return self._dataset

    @property
    def times(self) -> NDArray:
        """(time): datetime64, or numbers where the input had no dates."""
        return self._estimates["time"].values

    @property
    def slip(self) -> NDArray:
        """(time, patch), along the rake."""
        return self._estimates["slip"].values

    @property
    def slip_sd(self) -> NDArray:
        """(time, patch)."""
        return self._estimates["slip_sd"].values

    @property
    def rate(self) -> NDArray:
        """(time, patch): the change since the epoch before, jumps included, per day or unit."""
        return self._estimates["rate"].values

    @property
    def total_slip(self) -> NDArray:
        """(time): summed over patches."""
        return self._estimates["total_slip"].values

    @property
    def total_slip_sd(self) -> NDArray:
        """(time)."""
        return self._estimates["total_slip_sd"].values

    @property
    def moment(self) -> NDArray | None:
        """(time): in N m since the first epoch, at 30 GPa. None for a bare Green's matrix."""
        return _moment(self._estimates, "moment")

    @property
    def moment_sd(self) -> NDArray | None:
        """(time)."""
        return _moment(self._estimates, "moment_sd")


class Result(_result.Result, Slip):
    """The mixture's estimates of slip, with the network inversion filter's as `baseline`."""

    @property
    def _estimates(self) -> xr.Dataset:
        return self.tree["estimates"].dataset

    @property
    def baseline(self) -> Slip:
        """The same attributes, from the network inversion filter."""
        return Slip(self.tree["baseline"].dataset)

    def _rows(self) -> list[tuple[str, str]]:
        summary, baseline = self._summary, self._summary["baseline"]
        observed, network = self.tree["observed_data"], "depth_km" in self.tree["constant_data"]
        count = len(np.unique(observed["station"])) if network else observed.sizes["observation"]
        epochs, patches = self.slip.shape
        gain = summary["filter_log_likelihood"] - baseline["log_likelihood"]
        likelihood = f"{summary['filter_log_likelihood']:.1f} ± {summary['log_likelihood_sd']:.1f}"
        rows = [
            ("preset", summary["preset"]),
            (
                "data",
                f"{count} {'stations' if network else 'observations'}, {epochs} epochs, "
                f"{patches} patches; {summary['outliers']} outliers left out",
            ),
            ("log likelihood", f"{likelihood}, {gain:+.1f} on the baseline's"),
        ]
        if summary["preset"] == "paper":
            rows.append(("by equation 35", f"{summary['log_likelihood']:.1f} (biased upward)"))
        length = summary["settings"]["smoothing_length"]
        rows += [
            ("AIC", f"{summary['aic']:.1f}, baseline {baseline['aic']:.1f}"),
            ("smoothing", f"{length:.3g} {'km' if network else 'patches'}"),
        ]
        if self.moment is not None and self.moment_sd is not None:
            rows.append(("moment", f"{self.moment[-1]:.3g} ± {self.moment_sd[-1]:.2g} N m in all"))
        for each in summary["events"]:
            name = "afterslip" if each.get("afterslip") else f"{each['kind']} event"
            rows.append((name, _describe(each)))
        if not summary["events"]:
            rows.append(("events", "none"))
        rows += [("candidate", _describe(each)) for each in summary.get("candidates", [])]
        for step in summary["steps"]:
            sizes = ", ".join(f"{name} {size:+.3g}" for name, size in step["size"].items())
            text = f"{step['station']} at {_time(step['time'])}: {sizes}{' mm' * network}"
            rows.append(("equipment step", text))
        return rows

    def _tables(self) -> dict[str, pd.DataFrame]:
        summary, estimates = self._summary, self._estimates
        events = pd.DataFrame(summary["events"], columns=_EVENT_COLUMNS)
        events["mean_slip"] = [each["mean_slip"]["mean"] for each in summary["events"]]
        events["mean_slip_sd"] = [each["mean_slip"]["sd"] for each in summary["events"]]
        for name in ["magnitude_sd", *_PLACE] * (self.moment is not None) + ["afterslip"]:
            events[name] = [each.get(name, False) for each in summary["events"]]
        names = ["total_slip", "total_slip_sd", "total_rate", "total_rate_sd"]
        names += ["moment", "moment_sd"] * (self.moment is not None)
        totals = {name: estimates[name].values for name in ["time", *names, "event_probability"]}
        totals |= {f"baseline_{name}": self.tree["baseline"].dataset[name].values for name in names}
        patches = estimates[["slip", "slip_sd", "rate", "rate_sd"]].to_dataframe(["time", "patch"])
        for name in (name for name in _PLACE if name in self.tree["constant_data"]):
            patches[name] = np.tile(
                self.tree["constant_data"].dataset[name].values, len(self.times)
            )
        tables = {
            "events": events,
            "total_slip": pd.DataFrame(totals),
            "slip": patches.reset_index(),
        }
        if summary["steps"]:
            tables["steps"] = pd.DataFrame(
                {"station": step["station"], "time": step["time"]} | step["size"]
                for step in summary["steps"]
            )
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.slip._report import _plot

        return _plot.figures(self.tree, self._summary)


def _moment(estimates: xr.Dataset, name: str) -> NDArray | None:
    return estimates[name].values if name in estimates else None


def _describe(event: dict[str, Any]) -> str:
    start, peak, end = (_time(event[key]) for key in ("start", "peak", "end"))
    when = f"at {peak}" if start == end else f"{start} to {end}, peak {peak}"
    size = f"mean slip {format_estimate(event['mean_slip'])}"
    if event["magnitude"] is not None:
        size = f"Mw {event['magnitude']:.2f}"
        if "magnitude_sd" in event:
            size += f" ± {event['magnitude_sd']:.2f} at {event['latitude']:.2f}°, "
            size += f"{event['longitude']:.2f}°, {event['depth_km']:.0f} km"
        size += " against the rake" * (event["mean_slip"]["mean"] < 0)
    return f"{when}, {size}, probability {event['probability']:.2f}"


def _time(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
