"""The figures of a fitted pulse train."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

_BLUE, _ORANGE, _GREY = "#0072b2", "#e69f00", "#9aa3ad"
_COLOURS = (_BLUE, _ORANGE, "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#6a3d9a", "#8c6d31")
_RASTER = 120
_MOST_POINTS = 20_000
"""Of one kind. More are thinned evenly."""


def intervals(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(2.4, 1))
    pattern, values = tree["pattern"], np.asarray(tree["observed_data"]["intervals"])
    index, lost, spurious = (np.asarray(pattern[name]) for name in ("interval", "lost", "spurious"))
    pause = np.asarray(pattern["pause"])
    split = (spurious[:-1] | spurious[1:]) & ~pause
    plain = ~split & ~pause
    kinds = [
        ("nothing lost", plain & (lost == 0), _BLUE, "o"),
        ("1 lost", plain & (lost == 1), _ORANGE, "s"),
        ("2 lost", plain & (lost == 2), "#d55e00", "^"),
        ("3 or more lost", plain & (lost > 2), "#cc79a7", "D"),
        ("beside a spurious pulse", split, "#009e73", "X"),
        ("pause", pause, "black", "v"),
    ]
    size = _marker_size(len(values))
    if summary.get("parameters"):
        alone = np.flatnonzero(plain & (lost == 0))
        fitted = (values - np.asarray(pattern["residual"])[1:])[alone]
        above.plot(index[alone], fitted, color=_GREY, linewidth=0.6, zorder=0)
    else:
        for level in summary["levels"]:
            above.axhline(level["mean"], color=_GREY, linewidth=0.6, zorder=0)
    for label, chosen, colour, marker in kinds:
        if chosen.any():
            shown = _thin(np.flatnonzero(chosen))
            own = max(size, 5) if chosen.sum() < 30 else size
            name = f"{label} ({chosen.sum():,})"
            above.plot(index[shown], values[shown], marker, color=colour, ms=own, mew=0, label=name)
    if np.nanmax(values) > 12 * np.nanmedian(values):
        above.set_yscale("log")
    above.set_ylabel(_label("interval", summary))
    legend = above.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=6,
        frameon=False,
        fontsize=9,
        handletextpad=0.1,
        columnspacing=1,
    )
    for handle in legend.get_lines():
        handle.set_markersize(6)
    shown = _thin(np.arange(len(index)))
    below.axhline(0, color=_GREY, linewidth=0.6)
    below.plot(
        index[shown],
        np.asarray(pattern["residual"])[1:][shown],
        "o",
        color=_BLUE,
        ms=0.7 * size,
        mew=0,
    )
    below.set(xlabel="observed interval", ylabel=_label("residual", summary))


def cycle(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    left, right = figure.subplots(1, 2, sharex=True)
    table = tree["repaired"]
    own = np.asarray(table["emitter"]) == 0 if "total_log_evidence" in summary else slice(None)
    kind, position, elapsed = (np.asarray(table[n])[own] for n in ("kind", "position", "elapsed"))
    pattern, arrivals = tree["pattern"], np.flatnonzero(kind != 1)
    clean = (np.diff(arrivals) == 1) & (kind[arrivals[:-1]] == 0)
    shown = _thin(arrivals[:-1][clean & np.isfinite(np.asarray(pattern["residual"])[1:])])
    places, values = position[shown], elapsed[shown + 1] - elapsed[shown]
    mean, lower, upper = (
        np.array([level[name] for level in summary["levels"]])
        for name in ("mean", "lower", "upper")
    )
    # Spread sideways in order of time, so that a drift shows.
    across = places + 0.5 * (shown / len(kind) - 0.5)
    style: dict[str, Any] = {
        "color": _BLUE,
        "ms": _marker_size(len(shown)),
        "mew": 0,
        "alpha": 0.45,
    }
    left.plot(across, values, "o", **style)
    right.plot(across, values - mean[places], "o", **style)
    positions = np.arange(len(mean))
    for axes, zero in ((left, 0), (right, mean)):
        axes.vlines(positions, lower - zero, upper - zero, color=_ORANGE, linewidth=3, zorder=3)
        axes.hlines(
            mean - zero, positions - 0.35, positions + 0.35, color="black", linewidth=1, zorder=4
        )
        axes.set_xlabel("position in the cycle")
    left.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    left.set(xlim=(-0.6, len(mean) - 0.4), ylabel=_label("interval", summary))
    right.set_ylabel(_label("interval less level", summary))


def evidence(summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    patterns = summary.get("pattern_log_evidence", {})
    if set(patterns) <= {"jitter", "stagger"}:
        _by_period(summary, figure.subplots())
        return
    # The periods have nothing to show beside a pattern that is no stagger.
    left, *right = figure.subplots(1, 1 if summary["parameters"] else 2, squeeze=False)[0]
    _stems(left, list(patterns), patterns, summary["pattern"], summary["pattern_probabilities"])
    left.set_xlabel("pattern")
    for axes in right:
        _by_period(summary, axes)


def emitters(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    labels, elapsed = (np.asarray(tree["labels"][name]) for name in ("label", "elapsed"))
    names, count = list(summary["features"])[:4], len(summary["emitters"])
    raster, gaps, *others = figure.subplots(
        2 + len(names), height_ratios=[1, 1.6] + [1] * len(names)
    )
    first = elapsed <= elapsed[:_RASTER][-1]
    raster.vlines(elapsed[first], -1.35, -0.65, color="black", linewidth=0.8)
    size, intervals = _marker_size(len(labels)), []
    for label in (-1, *range(count)):
        own, colour = np.flatnonzero(labels == label), _COLOURS[label % 8] if label >= 0 else _GREY
        row, shown = label % (count + 1), _thin(own)
        raster.vlines(elapsed[own[first[own]]], row - 0.35, row + 0.35, color=colour, linewidth=1)
        for column, axes in enumerate(others):
            values = np.asarray(tree["labels"]["features"])[shown, column]
            axes.plot(elapsed[shown], values, "o", color=colour, ms=size, mew=0)
        if label >= 0:
            intervals.append(np.diff(elapsed[own]))
            later = _thin(np.arange(len(own) - 1))
            gaps.plot(
                elapsed[own[1:][later]], intervals[-1][later], "o", color=colour, ms=size, mew=0
            )
    kinds = [f"{number}: {each['pattern']}" for number, each in enumerate(summary["emitters"])]
    raster.set_yticks(range(-1, count + 1), ["received", *kinds, "none"])
    raster.set_ylim(count + 0.6, -1.6)
    if np.concatenate(intervals).max() > 12 * np.median(intervals[0]):
        gaps.set_yscale("log")
    gaps.set_ylabel(_label("interval", summary))
    for name, axes in zip(names, others, strict=True):
        axes.set_ylabel(name, parse_math=False)
        axes.sharex(gaps)
    (others or [gaps])[-1].set_xlabel(_label("time since the first pulse", summary))


def _by_period(summary: dict[str, Any], axes: Any) -> None:
    periods = sorted(summary["log_evidence"], key=int)
    _stems(
        axes,
        periods,
        summary["log_evidence"],
        str(summary["period"]),
        summary["period_probabilities"],
    )
    axes.set_xlabel("period")


def _stems(axes: Any, names: list[str], evidence: dict, best: str, probabilities: dict) -> None:
    places, values = np.arange(len(names)), np.array([evidence[name] for name in names], float)
    below, chosen = values - np.nanmax(values), np.array(names) == best
    axes.vlines(places, below, 0, color=_GREY, linewidth=1)
    axes.plot(places[~chosen], below[~chosen], "o", color=_BLUE)
    axes.plot(places[chosen], below[chosen], "o", color=_ORANGE, markersize=10)
    text, side = f"probability {probabilities[best]:.3f}", names.index(best) / len(names)
    align = "left" if side < 0.15 else "right" if side > 0.75 else "center"
    axes.annotate(text, (names.index(best), 0), (0, 9), textcoords="offset points", ha=align)
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}".replace("-", "−"))
    decades = 1 + np.log10(max(-np.nanmin(below), 10) / 10)
    axes.set_ylim(min(1.6 * np.nanmin(below), -10), min(2.2 * decades, 9.9))
    stride = -(-len(names) // 24)
    axes.set_xticks(places[::stride], names[::stride], fontsize=9)
    axes.set(xlim=(-0.7, len(names) - 0.3), ylabel="log evidence less the best")


def _label(name: str, summary: dict[str, Any]) -> str:
    return name if summary["start"] is None else f"{name} (s)"


def _marker_size(points: int) -> float:
    return float(np.clip(70 / max(points, 1) ** 0.45, 1.8, 5.5))


def _thin(indices: NDArray) -> NDArray:
    """Without a fixed stride, which could keep step with the cycle."""
    if len(indices) <= _MOST_POINTS:
        return indices
    return np.sort(np.random.default_rng(0).choice(indices, _MOST_POINTS, replace=False))
