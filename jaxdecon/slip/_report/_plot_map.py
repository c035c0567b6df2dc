"""Maps of slip on a fault of rectangular patches."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from jaxdecon.io.report._figures import FigureSpec
from jaxdecon.slip._prepare._green import bearing
from jaxdecon.slip._prepare._record import label

_STAGES = 4
_STEEP_DEG = 70


def figures(tree: Any, summary: dict[str, Any]) -> list[FigureSpec]:
    """The largest event in stages, and the largest few whole. Without any, the whole record."""
    times = tree["estimates"]["time"].values
    events = sorted(summary["events"], key=lambda event: -event["magnitude"])[:_STAGES]
    spans = [np.searchsorted(times, np.array([e["start"], e["end"]], times.dtype)) for e in events]
    whole = [(int(first) - 1, int(last)) for first, last in spans] or [(0, len(times) - 1)]
    note = (
        "Slip along the rake. Triangles are stations. A steep fault is shown from the side, and "
        "any other from above."
    )
    title = "The largest events" if events else "Slip over the whole record"
    specs = [FigureSpec(title, note, partial(_maps, tree, whole))]
    if events and events[0]["kind"] == "slow" and whole[0][1] - whole[0][0] >= _STAGES:
        cuts = np.linspace(*whole[0], _STAGES + 1).round().astype(int).tolist()
        stages = partial(_maps, tree, list(pairwise(cuts)))
        specs.append(FigureSpec("The largest event in stages", note, stages))
    return specs


def _maps(tree: Any, spans: list[tuple[int, int]], figure: Figure | SubFigure) -> None:
    slip, times = tree["estimates"]["slip"].values, tree["estimates"]["time"].values
    changes = [slip[last] - slip[first] for first, last in spans]
    reach = np.abs(changes).max() or 1.0
    outlines, stations, labels = _layout(tree["constant_data"])
    axes = figure.subplots(1, len(spans), squeeze=False)[0]
    for ax, change, (first, last) in zip(axes, changes, spans, strict=True):
        patches = PolyCollection(list(outlines), cmap="RdBu_r", edgecolors="0.7", linewidths=0.3)
        patches.set(array=change, clim=(-reach, reach))
        ax.add_collection(patches)
        ax.plot(*stations.T, "^", color="k", ms=3)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_xlabel(labels[0])
        ax.tick_params(labelleft=ax is axes[0])
        ax.set_title(f"{label(times[first + 1])} to {label(times[last])}", size="small")
    axes[0].set_ylabel(labels[1])
    figure.colorbar(patches, ax=axes, label="slip (mm)", shrink=0.8)


def _layout(constants: Any) -> tuple[NDArray, NDArray, tuple[str, str]]:
    """The patches' corners (patch, 4, 2) and the stations (station, 2), in km, and axis labels."""
    fault = {name: each.values for name, each in constants.data_vars.items()}
    middle = len(fault["latitude"]) // 2
    origin = fault["latitude"][middle], fault["longitude"][middle]

    def flat(latitude: NDArray, longitude: NDArray) -> NDArray:
        """As north + i · east, so that an azimuth is an angle."""
        distance, azimuth = bearing(origin, (latitude, longitude))
        return distance * np.exp(1j * azimuth)

    strike, dip = np.radians([fault["strike_deg"], fault["dip_deg"]])[:, :, None]
    along = fault["length_km"][:, None] * np.array([-0.5, 0.5, 0.5, -0.5])
    down = fault["width_km"][:, None] * np.array([-0.5, -0.5, 0.5, 0.5])
    corners = flat(fault["latitude"], fault["longitude"])[:, None]
    corners = corners + (along + 1j * down * np.cos(dip)) * np.exp(1j * strike)
    stations = flat(fault["station_latitude"], fault["station_longitude"])
    if np.median(fault["dip_deg"]) < _STEEP_DEG:
        outlines, places = (np.stack([z.imag, z.real], axis=-1) for z in (corners, stations))
        place = f"km north of {origin[0]:.2f}°, {origin[1]:.2f}°"
        return outlines, places, ("km east", place)
    turn = np.exp(-1j * strike[middle])
    heights = -(fault["depth_km"][:, None] + down * np.sin(dip))
    places = np.column_stack([(stations * turn).real, np.zeros(len(stations))])
    return (
        np.stack([(corners * turn).real, heights], -1),
        places,
        ("km along strike", "height (km)"),
    )
