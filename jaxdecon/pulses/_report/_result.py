"""The result of `jaxdecon.pulses.fit`: its printed table, its CSV tables and its figures."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon import _result
from jaxdecon._result import FigureSpec
from jaxdecon.pulses._report import _text
from jaxdecon.pulses._report._repair import KINDS


class Result(_result.Result):
    """A fitted pulse train."""

    @property
    def repaired(self) -> pd.DataFrame:
        """The most probable train, with a row for each arrival and each lost pulse, in order.

        `time` is on the input's axis, and `elapsed` is since the first arrival. `kind` is
        "observed", "missing" or "spurious", with that `probability`. `index` is the arrival's, or
        for a missing pulse its interval's. `position` is that in `levels` of the interval that the
        pulse begins, or −1. `emitter` is the index of the one that sent it, or −1.
        """
        table = self.tree["repaired"].to_dataset().to_dataframe().reset_index(drop=True)
        table["kind"] = pd.Categorical.from_codes(table["kind"], KINDS)
        if "emitter" not in table:  # In a file from before emitters were labelled.
            table["emitter"] = np.where(table["kind"] == "spurious", -1, 0)
        columns = ["time", "elapsed", "kind", "index", "position", "probability", "emitter"]
        return table.assign(time=self._times(table["elapsed"]))[columns]

    @property
    def labels(self) -> NDArray:
        """For each arrival the index of its emitter in the summary's `emitters`, or −1."""
        table = self.repaired.query("kind != 'missing'")
        known = "labels" in self.tree.children
        labels = np.full(
            self.tree["labels"].attrs["rows"] if known else table["index"].max() + 1, -1
        )
        labels[table["index"]] = table["emitter"]
        return labels

    @property
    def label_probabilities(self) -> NDArray:
        """(arrival, emitter): that each sent it. What is left of 1 is the chance that none did."""
        found = np.zeros((len(self.labels), len(self._summary.get("emitters", [None]))))
        if "labels" in self.tree.children:
            found[self.tree["labels"]["row"]] = self.tree["labels"]["probability"]
        else:
            pattern = self.tree["pattern"]
            found[pattern["arrival"], 0] = 1 - pattern["spurious_probability"]
        return found

    @property
    def _separated(self) -> bool:
        return "total_log_evidence" in self._summary

    def _times(self, elapsed: Any) -> Any:
        if self._summary["start"] is None:
            return self.tree["observed_data"].attrs["origin"] + elapsed
        return pd.Timestamp(self._summary["start"]) + pd.to_timedelta(elapsed, unit="s")

    def _rows(self) -> list[tuple[str, str]]:
        observed = self.tree["labels" if self._separated else "observed_data"]
        last = self.tree["observed_data"].attrs["origin"] + float(
            np.asarray(observed["elapsed"])[-1]
        )
        return (_text.several if self._separated else _text.one)(self._summary, last)

    def _tables(self) -> dict[str, pd.DataFrame]:
        summary = self._summary
        scales = self.tree["posterior"]["jitter_scales"].median(("chain", "draw")).values
        periods = {
            "period": np.array(list(summary["log_evidence"]), int),
            "log_evidence": list(summary["log_evidence"].values()),
            "probability": list(summary["period_probabilities"].values()),
        }
        tables = {
            "levels": pd.DataFrame(summary["levels"])
            .assign(jitter_scale=scales)
            .rename_axis("position"),
            "periods": pd.DataFrame(periods),
            "repaired": self.repaired,
        }
        if summary["forecast"]:
            steps = pd.RangeIndex(1, len(summary["forecast"]) + 1, name="step")
            tables["forecast"] = pd.DataFrame(summary["forecast"], steps)
        if self._separated:
            labels, chances = self.labels, self.label_probabilities
            rows, elapsed = (np.asarray(self.tree["labels"][name]) for name in ("row", "elapsed"))
            chances = np.column_stack([chances, 1 - chances.sum(axis=1)])[rows, labels[rows]]
            columns = {
                "time": self._times(elapsed),
                "emitter": labels[rows],
                "probability": chances,
            }
            tables["labels"] = pd.DataFrame({"index": rows} | columns)
            tables["emitters"] = pd.DataFrame(map(_text.brief, summary["emitters"])).rename_axis(
                "emitter"
            )
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.pulses._report import _plot

        whose = " of emitter 0" * self._separated
        by_emitter = FigureSpec(
            "Pulses by emitter",
            "Top: the first pulses as received, and sorted by emitter. Below: the time since the "
            "same emitter's last pulse, and any features. Grey pulses belong to none.",
            partial(_plot.emitters, self.tree, self._summary),
            height=5.0 + 1.5 * min(len(self._summary.get("features", ())), 4),
        )
        figures = [
            FigureSpec(
                f"Intervals{whose}",
                "Each observed interval, coloured by what the most probable pattern makes of it. "
                "Grey lines are the fitted intervals. Below: how far each gap between genuine "
                "pulses is from the sum of its levels.",
                partial(_plot.intervals, self.tree, self._summary),
                height=5.0,
            ),
            FigureSpec(
                f"The cycle{whose}",
                "Left: the levels from the first pulse on, with 95% intervals, over the observed "
                "intervals that hold no fault. Right: those intervals less their level.",
                partial(_plot.cycle, self.tree, self._summary),
                height=3.4,
            ),
            FigureSpec(
                f"Evidence{whose}",
                "How far each candidate's log marginal likelihood lies below the best. A gap of 5 "
                "is odds of 150 to 1.",
                partial(_plot.evidence, self._summary),
                height=3.0,
            ),
        ]
        if self._summary.get("parameters") and self._summary["period"] == 1:
            del figures[1]  # It has no cycle of whole intervals.
        return [by_emitter] * self._separated + figures
