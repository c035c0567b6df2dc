"""The result of a fit: the reports of its emitters, and each arrival's label."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from jaxdecon._tree import Tree
from jaxdecon.pulses._infer._posterior import Emitters
from jaxdecon.pulses._prepare._problem import Problem
from jaxdecon.pulses._report import _emitter
from jaxdecon.pulses._report._emitter import Report
from jaxdecon.pulses._report._repair import KINDS
from jaxdecon.pulses._report._result import Result


def result(problem: Problem, found: Emitters) -> Result:
    """The first emitter fills the usual groups and keys. Later ones' groups carry their number."""
    train, reports = problem.train, [_emitter.report(each) for each in found.emitters]
    groups = dict(reports[0].groups)
    for number, report in enumerate(reports[1:], 1):
        groups[f"posterior_{number}"] = report.groups["posterior"]
    repaired = {
        name: ("pulse", values) for name, values in _merged(problem, found, reports).items()
    }
    flags = {"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": " ".join(KINDS)}
    groups["repaired"] = repaired | {"kind": (*repaired["kind"], flags)}
    groups["labels"] = {
        "label": ("row", found.labels),
        "probability": (("row", "emitter"), found.probabilities),
        "elapsed": ("row", train.elapsed),
    }
    if problem.measured:
        values = np.column_stack(list(problem.measured.values()))
        groups["labels"]["features"] = ("row", "feature"), values
    rows = found.emitters[0].problem.train.rows
    labels = {"arrival": rows, "interval": rows[:-1], "row": train.rows, "pulse": None}
    attributes: dict[str, dict] = {
        "observed_data": {"origin": train.zero},
        "labels": {"rows": train.length},
    }
    tree = Tree(groups, labels, ("step",), attributes)
    return Result(tree, _summary(problem, found, [each.summary for each in reports]))


def _summary(problem: Problem, found: Emitters, emitters: list[dict[str, Any]]) -> dict[str, Any]:
    origin, warnings = problem.train.origin, list(found.warnings)
    for number, each in enumerate(emitters):
        each["pulses"] = int((found.labels == number).sum())
        each["features"] = {
            name: _spread(values[found.labels == number])
            for name, values in problem.measured.items()
        }
        warnings += [
            f"Emitter {number}: " * (len(emitters) > 1) + text for text in each["warnings"]
        ]
    summary = {"preset": problem.options.preset, **emitters[0]} | {
        "converged": all(each["converged"] for each in emitters),
        "warnings": warnings + _of_input(problem),
        "max_r_hat": max(each["max_r_hat"] for each in emitters),
        "min_ess": min(each["min_ess"] for each in emitters),
        "start": str(origin) if isinstance(origin, np.datetime64) else None,
        "unassigned": int((found.labels < 0).sum()),
        "emitters": emitters,
    }
    if len(found.emitters[0].problem.train.rows) < len(found.labels):
        left, duration = summary["unassigned"], problem.train.elapsed[-1]
        total = sum(each["log_evidence"][each["period"]] for each in emitters)
        # Each emitter's first pulse is anywhere in its first interval.
        total -= sum(np.log(each["levels"][0]["mean"]) for each in emitters[1:])
        summary["total_log_evidence"] = total + xlogy(left, left / duration) - left
    if counts := [each["divergences"] for each in emitters if "divergences" in each]:
        summary["divergences"] = sum(counts)
    return summary


def _spread(values: NDArray) -> dict[str, float] | None:
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
    return {"median": median, "lower": lower, "upper": upper}


def _merged(problem: Problem, found: Emitters, reports: list[Report]) -> dict[str, NDArray]:
    """The emitters' repaired trains and the arrivals of none, in order of time."""
    train, parts = problem.train, []
    whole = len(found.emitters[0].problem.train.rows) == len(train.rows)
    for number, report in enumerate(reports):
        table = dict(report.repaired)
        arrival, seen = np.searchsorted(train.rows, table["index"]), table["kind"] != 1
        table["emitter"] = np.where(seen, found.labels[arrival], number)
        if whole:
            return table
        belongs = np.where(table["kind"] == 0, found.probabilities[arrival, number], 1)
        parts.append(table | {"probability": table["probability"] * belongs})
    left = np.flatnonzero(found.labels < 0)
    parts.append(
        {
            "elapsed": train.elapsed[left],
            "kind": np.full(len(left), 2, np.int8),
            "index": train.rows[left],
            "position": np.full(len(left), -1),
            "probability": 1 - found.probabilities[left].sum(axis=1),
            "emitter": np.full(len(left), -1),
        }
    )
    table = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    order = np.argsort(table["elapsed"], kind="stable")
    return {name: values[order] for name, values in table.items()}


def _of_input(problem: Problem) -> list[str]:
    train, warnings = problem.train, []
    if skipped := int(train.rows[-1] + 1 - len(train.rows)):
        warnings.append(
            f"{skipped} arrival time{' is' if skipped == 1 else 's are'} NaN and left out. Indices "
            "still count them, and an interval has the index of the arrival that begins it."
        )
    if unknown := int(np.isnan(train.intervals).sum()):
        warnings.append(
            f"{unknown} interval{' is' if unknown == 1 else 's are'} NaN. The cycle may resume "
            "anywhere after one, and the times given count it as zero."
        )
    if problem.measured and problem.options.emitters == 1:
        warnings.append(
            "The features are not used, as they serve only to separate emitters. Ask for "
            "emitters='auto' (--emitters auto)."
        )
    return warnings
