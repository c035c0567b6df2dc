"""The figures of a slip fit that run along time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from jaxdecon.io.report._figures import FigureSpec
from jaxdecon.slip._report import _plot_map

_OURS, _BASELINE = "tab:blue", "tab:orange"
_SERIES_SHOWN = 6


def figures(tree: Any, summary: dict[str, Any]) -> list[FigureSpec]:
    specs = [
        FigureSpec(
            "Slip and rate",
            "Summed over patches, with 95% bands, beside the network inversion filter's estimates. "
            "Events are shaded.",
            partial(_totals, tree, summary),
            5.0,
        ),
        FigureSpec(
            "Regimes",
            "The probability of an event at each time, and of each regime. A regime's size is that "
            "of a typical patch's motion in it.",
            partial(_regimes, tree),
            4.5,
        ),
    ]
    if _has_fault(tree):
        specs += _plot_map.figures(tree, summary)
    else:
        caption = "Each patch's slip over time, by the mixture and by the baseline."
        specs.append(FigureSpec("Slip on the fault", caption, partial(_patches, tree), 3.2))
    caption = "The series that slip moves most, with the fit of slip and station terms together."
    if _has_fault(tree):
        caption += " Each is shown less its steady motion."
    return [*specs, FigureSpec("Station fits", caption, partial(_stations, tree), 5.5)]


def _totals(tree: Any, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    times, axes = tree["estimates"]["time"].values, figure.subplots(2, sharex=True)
    units = (" (mm)", " (mm/day)") if _has_fault(tree) else ("", "")
    lines = (("baseline", "baseline", _BASELINE), ("estimates", "mixture", _OURS))
    for ax, name, unit in zip(axes, ("total_slip", "total_rate"), units, strict=True):
        for group, label, colour in lines:
            mean, reach = tree[group][name].values, 1.96 * tree[group][f"{name}_sd"].values
            ax.fill_between(times, mean - reach, mean + reach, color=colour, alpha=0.2, lw=0)
            ax.plot(times, mean, color=colour, lw=1.2, label=label)
        for event in summary["events"]:
            ax.axvspan(
                *np.array([event["start"], event["end"]], times.dtype), color="0.9", zorder=0
            )
        ax.set_ylabel(name.replace("_", " ") + unit)
    # With free station velocities the baseline's band on slip would dwarf all else.
    mean, sd = (tree["estimates"][name].values for name in ("total_slip", "total_slip_sd"))
    shown = np.r_[mean - 2 * sd, mean + 2 * sd, tree["baseline"]["total_slip"].values]
    room = 0.15 * np.ptp(shown) or 1.0
    axes[0].set_ylim(shown.min() - room, shown.max() + room)
    axes[0].legend(frameon=False)
    _time_axis(axes[1], times)


def _regimes(tree: Any, figure: Figure | SubFigure) -> None:
    estimates = tree["estimates"]
    times, kinds, sizes = (estimates[name].values for name in ("time", "kind", "size"))
    chances = estimates["regime_probability"].values
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    top.plot(times, estimates["event_probability"].values, color=_OURS, label="any event")
    if (kinds == "jump").any():
        top.plot(times, chances[:, kinds == "jump"].sum(axis=1), color="tab:red", label="a jump")
    top.set(ylabel="probability", ylim=(-0.05, 1.05))
    top.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    shown = ~np.isin(kinds, ("rest", "jump", "afterslip", "noise"))
    levels, level = np.unique(sizes[shown], return_inverse=True)
    table = (chances[:, shown] @ np.eye(len(levels))[level]).T
    edges = np.geomspace(levels[0], levels[-1], 2 * len(levels) - 1)[1::2]
    edges = np.r_[levels[0] ** 2 / edges[0], edges, levels[-1] ** 2 / edges[-1]]
    top_chance = max(table.max(), 0.1)
    mesh = bottom.pcolormesh(_edges(times), edges, table, cmap="Blues", vmin=0, vmax=top_chance)
    name = "acceleration" if kinds[0] == "acceleration" else "speed"
    bottom.set(yscale="log", ylabel=name + " (mm/day)" * (_has_fault(tree) and name == "speed"))
    figure.colorbar(mesh, cax=bottom.inset_axes((1.02, 0, 0.02, 1)), label="probability")
    _time_axis(bottom, times)


def _patches(tree: Any, figure: Figure | SubFigure) -> None:
    times, axes = tree["estimates"]["time"].values, figure.subplots(1, 2, sharey=True)
    slips = [tree[group]["slip"].values.T for group in ("estimates", "baseline")]
    reach, rows = np.abs(slips).max() or 1.0, np.arange(len(slips[0]) + 1) - 0.5
    for ax, slip, title in zip(axes, slips, ("mixture", "baseline"), strict=True):
        mesh = ax.pcolormesh(_edges(times), rows, slip, cmap="RdBu_r", vmin=-reach, vmax=reach)
        ax.set_title(title)
        _time_axis(ax, times)
    axes[0].set(ylabel="patch", ylim=(rows[-1], rows[0]))
    axes[0].locator_params(axis="y", integer=True)
    figure.colorbar(mesh, ax=axes, label="slip")


def _stations(tree: Any, figure: Figure | SubFigure) -> None:
    data = tree["observed_data"]
    times, observed, outlier = (data[name].values for name in ("time", "observed", "outlier"))
    fitted, kept = tree["estimates"]["fitted"].values, np.where(outlier, np.nan, observed)
    signal = tree["estimates"]["slip"].values @ tree["constant_data"]["green"].values.T
    counts, misfit = np.isfinite(kept).sum(axis=0), np.nansum((kept - fitted) ** 2, axis=0)
    clarity = signal.var(axis=0) * counts**2 / np.where(misfit > 0, misfit, np.inf)
    chosen = np.argsort(-clarity, kind="stable")[:_SERIES_SHOWN]
    axes = figure.subplots((len(chosen) + 1) // 2, 2, sharex=True, squeeze=False)
    progress = (times - times[0]) / (times[-1] - times[0])
    for ax, series in zip(axes.flat, chosen, strict=False):
        rest = fitted[:, series] - signal[:, series]
        drift = np.polyval(np.polyfit(progress, rest, 1), progress) * _has_fault(tree)
        ax.plot(times, kept[:, series] - drift, ".", color="0.65", ms=2, label="data")
        other = tree["baseline"]["fitted"].values[:, series]
        ax.plot(times, other - drift, color=_BASELINE, lw=1, label="baseline")
        ax.plot(times, fitted[:, series] - drift, color=_OURS, lw=1.2, label="mixture")
        left_out = np.where(outlier[:, series], observed[:, series] - drift, np.nan)
        left_out = np.clip(left_out, *ax.get_ylim())
        ax.plot(times, left_out, "x", color="tab:red", ms=4, label="outlier")
        name = str(data["observation"].values[series])
        ax.set_title(f"{name} (mm)" if _has_fault(tree) else f"observation {name}", size="medium")
    for ax in axes.flat[len(chosen) :]:
        ax.set_visible(False)
    axes[0, 0].legend(frameon=False, fontsize="small", ncols=2)
    for ax in axes[-1]:
        _time_axis(ax, times)


def _has_fault(tree: Any) -> bool:
    return "depth_km" in tree["constant_data"]


def _edges(times: NDArray) -> NDArray:
    half = np.diff(times) / 2
    return np.concatenate([times[:1] - half[:1], times[:-1] + half, times[-1:] + half[-1:]])


def _time_axis(ax: Axes, times: NDArray) -> None:
    if times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        ax.set_xlabel("time")
