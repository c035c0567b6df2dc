"""A scan from end to end: open, plan, search, cut, summarise."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxdecon._errors import positive, require_count
from jaxdecon.array._scan import _events, _plan, _source
from jaxdecon.array._scan._detect import _search
from jaxdecon.array._scan._report import _summary
from jaxdecon.array._scan._result import ScanResult
from jaxdecon.inference import _fitting


def scan(
    data: Any,
    *,
    sampling_rate: float | None = None,
    coordinates: Any = None,
    inventory: Any = None,
    sensors: Any = None,
    channel: str | None = None,
    select: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    band: Any = None,
    window: float | None = None,
    max_slowness: float | None = None,
    slowness_step: float | None = None,
    false_alarms: float = 5.0,
    fit: bool = False,
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> ScanResult:
    """Find the waves that cross an array in continuous data, and the direction of each.

    Args:
        data: An ObsPy `Stream`; a (sensor, time) array with NaN in gaps; or the paths of waveform
            files, which are read a piece at a time.
        sampling_rate: In Hz, for an array.
        coordinates: (sensor, 2), km east and north.
        inventory: An ObsPy `Inventory`, or the path of a StationXML or CSV file.
        sensors: Names for the rows of an array.
        channel: Which channel to scan; by default that which most sites have.
        select: Patterns of `NET.STA.LOC.CHA`. Only the traces that match one are used.
        exclude: Patterns of the traces to leave out.
        band: The lowest and highest frequency, in Hz. This and the next three follow by default
            from the array's size.
        window: In seconds. Windows overlap by half.
        max_slowness: Of the waves sought, in s/km.
        slowness_step: The spacing of the beams, in s/km.
        false_alarms: How many detections a day noise alone may give.
        fit: Whether to deconvolve each detection, as `jaxdecon.array.fit` does.
        seed: Of the draws behind the intervals, and of the fits.
        progress: Whether to show, on stderr, what was chosen and how far the scan is.
        device: "cpu", "gpu" or "tpu", or one as "gpu:0". By default JAX's.
        checkpoint: A folder in which the scan keeps its progress, and from which it carries on.

    Returns:
        The `ScanResult`, whose `summary()` lists the detections.

    Raises:
        InputError: The data or an option cannot be used.
    """
    asked = _fitting.arguments(scan, **(locals() | {"data": _with_paths(data)}))
    return _fitting.run("scan", asked, lambda: _run(asked))


def _with_paths(data: Any) -> Any:
    listed = data if isinstance(data, list | tuple) else [data]
    if listed and all(isinstance(each, str | os.PathLike) for each in listed):
        return [Path(each) for each in listed]
    return data


def _run(asked: Mapping[str, Any]) -> ScanResult:
    require_count(0, seed=asked["seed"])
    false_alarms = positive("false_alarms", asked["false_alarms"], "detections a day")
    chosen: list[str] = []
    warnings: list[str] = []
    source = _source.open_source(asked, chosen, warnings)
    plan = _plan.plan(source, asked, chosen, warnings)
    if asked["progress"] and chosen:
        print(*chosen, sep="\n", file=sys.stderr)
    found = _search.search(source, plan, false_alarms, asked["seed"], asked["progress"])
    events = _events.cut(source, plan, found, warnings)
    fits = _events.fit_all(source, plan, found, events, asked, warnings) if asked["fit"] else None
    return _summary.result(source, plan, found, events, fits, false_alarms, warnings)
