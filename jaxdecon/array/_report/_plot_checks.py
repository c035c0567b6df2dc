"""Whether to believe the fit: predictive checks, the choice of order, and the chains."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from jaxdecon.array._report import _summary
from jaxdecon.io.report._figures import FigureSpec

_BOX = ("whislo", "q1", "med", "q3", "whishi")


def figures(tree: xr.DataTree, summary: dict[str, Any]) -> list[FigureSpec]:
    specs = [
        FigureSpec(
            "Predictive checks",
            "The recording's values (grey) beside those of recordings simulated with a new source "
            "and new noise (blue), period by period: quartiles, with whiskers that hold 95%. Above "
            "each pair is the share of simulations with more power. A share near 0 or 1 on the "
            "right means that the model misjudges the power in that period.",
            partial(_predictive, tree),
            3.4,
        )
    ]
    if "orders" in summary:
        caption = "How far each order's score lies below the best, ± 2 Monte Carlo errors."
        specs.append(FigureSpec("Order", caption, partial(_orders, summary), 3.0))
    caption = "One colour a chain. Chains that have converged overlap, and none drifts."
    return [*specs, FigureSpec("Chains", caption, partial(_chains, tree, summary), 5.0)]


def _predictive(tree: xr.DataTree, figure: Figure | SubFigure) -> None:
    checks = tree["predictive_checks"].dataset
    starts = checks["start"].values
    places = np.arange(len(starts))
    for axes, kind in zip(figure.subplots(1, 2), ("prior", "posterior"), strict=True):
        for name, offset, colour in (("observed", -0.18, "0.75"), (kind, 0.18, "lightsteelblue")):
            axes.bxp(
                [dict(zip(_BOX, box, strict=True)) for box in checks[name].values],
                places + offset,
                widths=0.3,
                showfliers=False,
                patch_artist=True,
                boxprops={"facecolor": colour},
                medianprops={"color": "k"},
            )
        axes.set_xticks(places, [f"{start:.3g}" for start in starts])
        shares = [f"{share:.2f}" for share in checks[f"{kind}_tail"].values]
        axes.secondary_xaxis("top").set_xticks(places, shares, fontsize="small")
        axes.yaxis.set_major_formatter("{x:.3g}")  # A common factor would print over the shares.
        axes.set(xlabel="start of period (s)", ylabel=f"data, and {kind} predictive")


def _orders(summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    name, scores, errors = _summary.order_scores(summary)
    values, axes = np.array([*scores.values()]), figure.subplots()
    axes.errorbar(
        [*scores], values - values.max(), 2 * np.array([*errors.values()]), marker="o", capsize=3
    )
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xticks=[*scores], xlabel="AR order", ylabel=f"{name} less the best")


def _chains(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    posterior = tree["posterior"].dataset
    last = posterior["sensor"].values[-1]
    panels = {
        "log-likelihood": tree["sample_stats"].dataset["log_likelihood"].values,
        "first AR coefficient": posterior["ar"].values[:, :, 0, 0],
        "echoes": posterior["echoes"].values.sum(axis=(2, 3)),
        f"delay at {last} (s)": posterior["delays_s"].values[:, :, 0, -1],
    }
    if not panels["echoes"].any():
        del panels["echoes"]
        panels["last AR coefficient"] = posterior["ar"].values[:, :, 0, summary["order"] - 1]
    if "back_azimuth_deg" in posterior:
        panels["back-azimuth (°)"] = posterior["back_azimuth_deg"].values[:, :, 0]
        panels["slowness (s/km)"] = posterior["slowness_s_per_km"].values[:, :, 0]
    grid = figure.subplots(len(panels) // 2, 2, sharex=True)
    for axes, (label, draws) in zip(grid.ravel(), panels.items(), strict=True):
        axes.plot(draws.T, linewidth=0.4, alpha=0.8)
        axes.set_title(label, fontsize="medium")
        axes.margins(x=0)
    for axes in grid[-1]:
        axes.set_xlabel("draw")
