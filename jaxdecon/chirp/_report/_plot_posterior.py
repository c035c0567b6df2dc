"""The figure of the (α, β) posterior."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from jaxdecon.io.report._figures import FigureSpec

_COLUMNS = 3
_MOST_POINTS = 2000
_COLOURS = ("C3", "C0", "C2", "C1", "C4", "C9", "C6", "C8")


def colour(chirp: int) -> str:
    return _COLOURS[chirp % len(_COLOURS)]


def figures(tree: xr.DataTree, summary: dict[str, Any]) -> list[FigureSpec]:
    if not summary["components"]:
        return []
    panels = len(summary["components"]) + 1
    caption = (
        "First, the draws of every chirp, with a ring on each peak whose area "
        "shows its probability. Then each chirp's likeliest peak, about its mean."
    )
    draw = partial(_posterior, tree, summary)
    return [FigureSpec("Posterior of α and β", caption, draw, 3.0 * -(-panels // _COLUMNS))]


def _posterior(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    components, draws = summary["components"], tree["posterior"].dataset
    panels = len(components) + 1
    grid = figure.add_gridspec(-(-panels // _COLUMNS), min(panels, _COLUMNS))
    whole = figure.add_subplot(grid[0])
    for index, component in enumerate(components):
        alpha, beta, labels = (
            draws[name].values[:, :, index].ravel() for name in ("alpha", "beta", "peak")
        )
        _dots(whole, alpha, beta, index)
        for peak in component["peaks"]:
            size = 250 * peak["probability"]
            whole.scatter(peak["alpha"], peak["beta"], size, fc="none", ec=colour(index))
        close = figure.add_subplot(grid[index + 1])
        if not component["peaks"]:
            close.set_axis_off()
            close.text(0.5, 0.5, f"chirp {index + 1} has no clear peak", ha="center")
            continue
        members = labels == np.bincount(labels[labels >= 0]).argmax()
        (across, xlabel), (up, ylabel) = _about("α", alpha[members]), _about("β", beta[members])
        _dots(close, across, up, index)
        close.set(xlabel=xlabel, ylabel=ylabel)
        close.set_title(f"chirp {index + 1}: {members.mean():.0%} of the draws", fontsize="medium")
    least = -np.pi if "part" in tree["observed_data"].dims else 0
    # No less than the rate at which a chirp sweeps the whole band once.
    top = 1.15 * max(np.abs(draws["beta"].values).max(), np.pi / summary["samples"])
    whole.set(xlim=(least - 0.1, np.pi + 0.1), ylim=(-top, top), xlabel="α", ylabel="β")


def _about(name: str, draws: NDArray) -> tuple[NDArray, str]:
    """Draws as differences from a rounded mean, in a power of ten, and the axis label for that."""
    power = int(np.floor(np.log10(draws.std()))) if draws.std() > 1e-15 * np.abs(draws).max() else 0
    middle = round(draws.mean(), 1 - power)
    shift = f"{'+' if middle < 0 else '−'} {abs(middle):.12g}"
    return (draws - middle) / 10.0**power, f"({name} {shift}) / 1e{power}"


def _dots(axes: Axes, across: NDArray, up: NDArray, chirp: int) -> None:
    every = -(-len(across) // _MOST_POINTS)
    axes.plot(across[::every], up[::every], ".", color=colour(chirp), ms=2.5, alpha=0.35, mew=0)
