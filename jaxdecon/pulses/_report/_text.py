"""The rows of a result's printed table."""

from typing import Any

from jaxdecon._estimates import format_estimate

_LISTED = 10
"""Indices named in the printed table."""


def one(summary: dict[str, Any], last: float) -> list[tuple[str, str]]:
    """`last` is the time of the last arrival, on the forecast's axis."""
    unit = "" if summary["start"] is None else "s"
    rows = _pattern(summary, unit)
    if summary.get("pattern") != "random":
        total, lost = summary["missing_count"], sum(each["count"] for each in summary["missing"])
        spread = f" (95%: {total['lower']:,.0f} to {total['upper']:,.0f})"
        spurious, pauses = summary["spurious"], summary["pauses"]
        rows += [
            (
                "jitter sd",
                f"{format_estimate(summary['jitter_sd'], unit)}, on each {summary['noise']}",
            ),
            ("missing", f"{lost:,}{spread}{_places(summary['missing'], 'in interval')}"),
            ("spurious", f"{len(spurious):,}{_places(spurious, 'at arrival')}"),
            ("pauses", f"{len(pauses):,}{_places(pauses, 'in interval')}"),
        ]
    if summary["forecast"]:
        wait = {name: value - last for name, value in summary["forecast"][0].items()}
        rows.append(("next pulse", f"{format_estimate(wait, unit)} after the last arrival"))
    return rows


def several(summary: dict[str, Any], last: float) -> list[tuple[str, str]]:
    unit = "" if summary["start"] is None else "s"
    rows = [
        ("emitters", f"{len(summary['emitters'])}, and {summary['unassigned']:,} pulses of none")
    ]
    for number, each in enumerate(summary["emitters"]):
        counts = f"{each['pulses']:,} pulses, and {brief(each)['missing']:,} missing"
        own = [*_pattern(each, unit), ("jitter sd", format_estimate(each["jitter_sd"], unit))]
        own += [(n, f"{v['median']:.6g}") for n, v in each["features"].items() if v is not None]
        rows += [(f"emitter {number}", counts), *((f"  {label}", text) for label, text in own)]
    return rows


def brief(emitter: dict[str, Any]) -> dict[str, Any]:
    """An emitter as one row of a table."""
    return {name: emitter[name] for name in ("pattern", "period", "pulses")} | {
        "missing": sum(each["count"] for each in emitter["missing"]),
        "mean_interval": sum(each["mean"] for each in emitter["levels"]) / emitter["period"],
        "jitter_sd": emitter["jitter_sd"]["mean"],
    }


def _pattern(summary: dict[str, Any], unit: str) -> list[tuple[str, str]]:
    period = summary["period"]
    if not summary.get("parameters"):
        chances = summary["period_probabilities"]
        support = _support(chances[str(period)], len(chances))
        rows = [("period", f"{period} ({'jitter' if period == 1 else 'stagger'}), {support}")]
        return rows + [
            (f"level {i}", format_estimate(v, unit)) for i, v in enumerate(summary["levels"])
        ]
    name, chances, own = summary["pattern"], summary["pattern_probabilities"], summary["parameters"]
    cycle = f", in a cycle of {period:,} intervals" * (period > 1)
    rows = [("pattern", f"{name}{cycle}, {_support(chances[name], len(chances))}")]
    if name == "dwell":
        for index, (level, length) in enumerate(zip(own["levels"], own["lengths"], strict=True)):
            text = f"{format_estimate(level, unit)}, for {length['mean']:.3g} intervals"
            rows.append((f"level {index}", text + " on average" * (period == 1)))
        return rows
    units = {"period": "intervals", "phase_deg": "°"}
    return rows + [
        (key.removesuffix("_deg"), format_estimate(each, units.get(key, unit)))
        for key, each in own.items()
    ]


def _support(probability: float, tried: int) -> str:
    return f"probability {probability:.3f} among {tried} tried" if tried > 1 else "as given"


def _places(entries: list[dict[str, Any]], where: str) -> str:
    if not entries:
        return ""
    more = f" and {len(entries) - _LISTED:,} more" * (len(entries) > _LISTED)
    listed = ", ".join(str(entry["index"]) for entry in entries[:_LISTED])
    return f", {where}{'s' * (len(entries) > 1)} {listed}{more}"
