"""The result of `jaxdecon.pulses.fit`: its printed table, its CSV tables and its figures."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxdecon import _result
from jaxdecon._estimates import format_estimate
from jaxdecon._result import FigureSpec
from jaxdecon.pulses._report._repair import KINDS

_LISTED = 10
"""Indices named in the printed table."""


class Result(_result.Result):
    """A fitted pulse train."""

    @property
    def repaired(self) -> pd.DataFrame:
        """The most probable train, with a row for each arrival and each lost pulse, in order.

        `time` is on the input's axis, and `elapsed` is since the first arrival. `kind` is
        "observed", "missing" or "spurious", with that `probability`. `index` is the arrival's, or
        for a missing pulse its interval's. `position` is that in `levels` of the interval that the
        pulse begins, or −1.
        """
        table = self.tree["repaired"].to_dataset().to_dataframe().reset_index(drop=True)
        table["kind"] = pd.Categorical.from_codes(table["kind"], KINDS)
        if self._summary["start"] is None:
            time = self.tree["observed_data"].attrs["origin"] + table["elapsed"]
        else:
            time = pd.Timestamp(self._summary["start"]) + pd.to_timedelta(
                table["elapsed"], unit="s"
            )
        return table.assign(time=time)[
            ["time", "elapsed", "kind", "index", "position", "probability"]
        ]

    def _rows(self) -> list[tuple[str, str]]:
        summary, period = self._summary, self._summary["period"]
        unit = "" if summary["start"] is None else "s"
        probability, tried = (
            summary["period_probabilities"][str(period)],
            len(summary["log_evidence"]),
        )
        support = f"probability {probability:.3f} among {tried} tried" if tried > 1 else "as given"
        rows = [("period", f"{period} ({'jitter' if period == 1 else 'stagger'}), {support}")]
        for position, level in enumerate(summary["levels"]):
            rows.append((f"level {position}", format_estimate(level, unit)))
        total, lost = summary["missing_count"], sum(each["count"] for each in summary["missing"])
        spread = f" (95%: {total['lower']:,.0f} to {total['upper']:,.0f})"
        rows += [
            (
                "jitter sd",
                f"{format_estimate(summary['jitter_sd'], unit)}, on each {summary['noise']}",
            ),
            ("missing", f"{lost:,}{spread}{_places(summary['missing'], 'in interval')}"),
            (
                "spurious",
                f"{len(summary['spurious']):,}{_places(summary['spurious'], 'at arrival')}",
            ),
            ("pauses", f"{len(summary['pauses']):,}{_places(summary['pauses'], 'in interval')}"),
        ]
        if summary["forecast"]:
            observed = self.tree["observed_data"]
            last = observed.attrs["origin"] + float(np.asarray(observed["elapsed"])[-1])
            wait = {name: value - last for name, value in summary["forecast"][0].items()}
            rows.append(("next pulse", f"{format_estimate(wait, unit)} after the last arrival"))
        return rows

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
        return tables

    def _figures(self) -> list[FigureSpec]:
        from jaxdecon.pulses._report import _plot

        return [
            FigureSpec(
                "Intervals",
                "Each observed interval, coloured by what the most probable pattern makes of it. "
                "Grey lines are the levels of the cycle. Below: how far each gap between genuine "
                "pulses is from the sum of its levels.",
                partial(_plot.intervals, self.tree, self._summary),
                height=5.0,
            ),
            FigureSpec(
                "The cycle",
                "Left: the levels from the first pulse on, with 95% intervals, over the observed "
                "intervals that hold no fault. Right: those intervals less their level.",
                partial(_plot.cycle, self.tree, self._summary),
                height=3.4,
            ),
            FigureSpec(
                "Evidence by period",
                "How far each candidate's log marginal likelihood lies below the best. A gap of 5 "
                "is odds of 150 to 1.",
                partial(_plot.evidence, self._summary),
                height=3.0,
            ),
        ]


def _places(entries: list[dict[str, Any]], where: str) -> str:
    if not entries:
        return ""
    more = f" and {len(entries) - _LISTED:,} more" * (len(entries) > _LISTED)
    listed = ", ".join(str(entry["index"]) for entry in entries[:_LISTED])
    return f", {where}{'s' * (len(entries) > 1)} {listed}{more}"
