"""The figures of a scan."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.figure import Figure, SubFigure

from jaxdecon._numbers import format_number
from jaxdecon.io.report._figures import FigureSpec

_MOST_POINTS, _MOST_NUMBERED, _MOST_SOURCES = 6000, 30, 12
_PLAIN = ticker.FuncFormatter(lambda value, _: format_number(value))


def figures(tree: xr.DataTree, summary: dict[str, Any]) -> list[FigureSpec]:
    specs = [
        FigureSpec(
            "Detections",
            "The strongest beam of each window: blue above the threshold (dashed), and grey below. "
            "Each detection is shaded, and its direction is in red with a 95% interval.",
            partial(_series, tree, summary),
            7.0,
        ),
        FigureSpec(
            "The array and its response",
            "The power that a wave leaves in beams steered off it, over the band. A narrow peak "
            "gives sharp directions, and a high side lobe can give a weak wave a false one.",
            partial(_response, tree, summary),
            4.4,
        ),
    ]
    if "events" in tree and "signal" in tree["events"].dataset:
        count = min(tree["events"].dataset.sizes["event"], _MOST_SOURCES)
        caption = "The deconvolved waveforms of the strongest detections, each scaled by its peak."
        specs.append(
            FigureSpec("Sources", caption, partial(_sources, tree, summary), 1.5 + count / 2)
        )
    return specs


def _series(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    windows = tree["windows"].dataset
    parts = np.array_split(
        np.arange(windows.sizes["time"]), min(windows.sizes["time"], _MOST_POINTS)
    )
    strengths = windows["f_statistic"].values
    windows = windows.isel(time=[part[strengths[part].argmax()] for part in parts])
    top, middle, bottom = panels = figure.subplots(3, sharex=True)

    def clock(seconds: Any) -> Any:
        if summary["origin"] is None:
            return seconds
        return dates.date2num(np.datetime64(summary["origin"].rstrip("Z"))) + seconds / 86400

    times, over = (
        clock(windows["time"].values),
        (windows["f_statistic"] > windows["f_threshold"]).values,
    )
    slowest = summary["max_slowness_s_per_km"]
    speeds = 1 / np.maximum(windows["slowness_s_per_km"].values, slowest / 100)
    series = windows["f_statistic"].values, windows["back_azimuth_deg"].values, speeds
    size = 5 if len(times) < 500 else 2.5
    for axes, values in zip(panels, series, strict=True):
        axes.plot(times[~over], values[~over], ".", color="0.7", markersize=size)
        axes.plot(times[over], values[over], ".", color="C0", markersize=5)
    top.plot(times, windows["f_threshold"].values, "k--", linewidth=0.8)
    for index, each in enumerate(summary["detections"]):
        start, peak, end = (
            clock(tree["detections"].dataset[name].values[index])
            for name in ("start", "peak", "end")
        )
        top.axvspan(start, end, color="C0", alpha=0.15, linewidth=0.5)
        if len(summary["detections"]) <= _MOST_NUMBERED:
            top.text(
                peak, 1.01, index + 1, transform=top.get_xaxis_transform(), ha="center", va="bottom"
            )
        for axes, name in ((middle, "back_azimuth_deg"), (bottom, "velocity_km_s")):
            if (found := each[name]) is not None:
                axes.plot([peak, peak], [found["lower"], found["upper"]], color="C3", linewidth=1)
                axes.plot(peak, found["mean"], "o", color="C3", markersize=5, fillstyle="none")
    top.set(ylabel="F statistic", yscale="log")
    middle.set(ylabel="back-azimuth (°)", ylim=(0, 360), yticks=range(0, 361, 90))
    bottom.set(ylabel="velocity (km/s)", yscale="log", ylim=(0.85 / slowest, 120 / slowest))
    for axes in (top, bottom):
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(_PLAIN)
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    bottom.set_xlabel("time (s)" if summary["origin"] is None else "time (UTC)")
    if summary["origin"] is not None:
        bottom.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        bottom.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _response(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    constants = tree["constant_data"].dataset
    places, frequencies = constants["coordinates"].values, constants["frequencies"].values
    layout, response = figure.subplots(1, 2)
    unit, scale = ("m", 1000) if np.ptp(places, axis=0).max() < 1 else ("km", 1)
    faulty = {each["sensor"]: each["kind"] for each in summary["sensor_faults"]}
    for name, place in zip(summary["sensors"], scale * places, strict=True):
        layout.plot(*place, "^", color="C3" if name in faulty else "k")
        if name in faulty or len(places) <= 20:
            label = f"{name} ({faulty[name]})" if name in faulty else name
            layout.annotate(
                label, place, xytext=(4, 3), textcoords="offset points", fontsize="x-small"
            )
    layout.set(xlabel=f"east ({unit})", ylabel=f"north ({unit})")
    layout.set_aspect("equal", adjustable="datalim")
    layout.margins(0.15)
    lobes = 8 / (frequencies.mean() * np.ptp(places, axis=0).max())
    line = np.linspace(-1, 1, 161) * min(summary["max_slowness_s_per_km"], lobes)
    east, north = (
        np.exp(2j * np.pi * frequencies[:, None, None] * np.outer(line, each)) for each in places.T
    )
    power = (np.abs(north @ east.transpose(0, 2, 1) / len(places)) ** 2).mean(axis=0)
    image = response.pcolormesh(line, line, power, vmin=0, vmax=1, cmap="magma")
    response.set(xlabel="east (s/km)", ylabel="north (s/km)", aspect="equal")
    response.locator_params(nbins=5)
    figure.colorbar(image, ax=response, label="relative power")


def _sources(tree: xr.DataTree, summary: dict[str, Any], figure: Figure | SubFigure) -> None:
    events, axes = tree["events"].dataset, figure.subplots()
    strengths = [summary["detections"][each - 1]["f_statistic"] for each in events["event"].values]
    events = events.isel(event=np.sort(np.argsort(strengths)[-_MOST_SOURCES:]))
    for row, signal in enumerate(events["signal"].values):
        peak = np.abs(np.nan_to_num(signal)).max() or 1
        axes.plot(events["lag"].values, signal / (2.1 * peak) - row, color="C0", linewidth=0.8)
    axes.set_yticks(-np.arange(events.sizes["event"]), events["event"].values.astype(str).tolist())
    axes.set(xlabel="time from the onset (s)", ylabel="detection")
