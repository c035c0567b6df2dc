"""A scan's summary and arrays."""

import numpy as np

from jaxdecon._numbers import format_number
from jaxdecon._tree import Tree
from jaxdecon.array._prepare._traces import _geometry
from jaxdecon.array._scan._detect import _threshold
from jaxdecon.array._scan._detect._detections import back_azimuth
from jaxdecon.array._scan._detect._search import Findings
from jaxdecon.array._scan._events import Events, Fits
from jaxdecon.array._scan._plan import Plan, is_flat
from jaxdecon.array._scan._result import ScanResult
from jaxdecon.array._scan._source import Source

_NOTABLE_SHARE = 0.15
_DONE = {
    "dead": "holds no signal, and is left out",
    "reversed": "has its polarity reversed, and has been turned over",
    "timing": "has a clock that is off by {size} s, and is left out",
    "noisy": "does not record the waves that the others share, and only weakens the beams",
}


def result(
    source: Source,
    plan: Plan,
    found: Findings,
    events: Events,
    fits: Fits | None,
    false_alarms: float,
    warnings: list[str],
) -> ScanResult:
    windows = found.windows
    detections = [
        {name: source.time(getattr(each, name)) for name in ("start", "peak", "end")}
        | each.direction
        | {"f_statistic": windows.f_statistic[each.best], "p_value": found.p_values[each.best]}
        | {"windows": each.windows}
        | ({} if fits is None else {"fit": fits.summaries.get(number)})
        for number, each in enumerate(found.detections)
    ]
    summary = {
        "precision": 32,
        "sensors": source.names,
        "sampling_rate_hz": plan.rate,
        "origin": None if source.start is None else str(source.start),
        "record": [source.time(int(source.spans.min())), source.time(int(source.spans.max()) - 1)],
        "band_hz": plan.band,
        "window_s": plan.size / plan.rate,
        "max_slowness_s_per_km": plan.max_slowness,
        "beams": len(plan.slownesses),
        "false_alarms_per_day": false_alarms,
        "windows": len(windows.number),
        "f_threshold": np.median(found.threshold),
        "coherent_noise": _coherent_noise(plan, found),
        "detections": detections,
        "sensor_faults": [
            {"sensor": source.names[sensor]} | found.faults[sensor]
            for sensor in sorted(found.faults)
        ],
        "converged": fits is None or all(each["converged"] for each in fits.summaries.values()),
        "warnings": warnings + _warnings(source, plan, found),
    }
    return ScanResult(_tree(source, plan, found, events, fits), summary)


def _coherent_noise(plan: Plan, found: Findings) -> dict[str, float] | None:
    """That of the block whose noise is of median coherence."""
    shares = found.windows.noise_share
    block = np.argsort(shares)[len(shares) // 2]
    if shares[block] < _NOTABLE_SHARE or is_flat(plan.offsets):
        return None
    slowness = plan.slownesses[found.windows.noise_point[block]]
    return {
        "back_azimuth_deg": float(back_azimuth(slowness)),
        "slowness_s_per_km": float(np.hypot(*slowness)),
        "share": float(min(shares[block], 1)),
    }


def _warnings(source: Source, plan: Plan, found: Findings) -> list[str]:
    windows = found.windows
    warnings = [
        f"Sensor {source.names[sensor]} "
        f"{_DONE[fault['kind']].format(size=format_number(fault.get('size_s', 0), 2))}."
        for sensor, fault in sorted(found.faults.items())
    ]
    absent = 1 - windows.present.mean(axis=0)
    if gappy := [
        f"{name} ({absent[sensor]:.0%})"
        for sensor, name in enumerate(source.names)
        if absent[sensor] > 0.02 and sensor not in found.faults
    ]:
        warnings.append(f"Some windows are scanned without sensor {', '.join(gappy)}.")
    whole = (int(np.ptp(source.spans)) - plan.size) // plan.hop + 1
    if (lost := whole - len(windows.number)) > 2:
        warnings.append(
            f"For {format_number(lost * plan.hop / plan.rate)} s of the record, too few sensors "
            "have data to scan."
        )
    if len(windows.number) < _threshold.FEWEST_WINDOWS:
        warnings.append(
            f"The record has only {len(windows.number)} windows, too few to learn its noise well. "
            "The p-values are rough, and noise that crosses the array may be among the detections."
        )
    if is_flat(plan.offsets):
        warnings.append("There is no direction or velocity, as the sensors lie on one line.")
    elif np.median(windows.present.sum(axis=1)) == 3:
        warnings.append(
            "Any delays fit a plane through three sensors, so an error in a clock or a position "
            "would not show, and the intervals do not allow for a large one."
        )
    sizes = [each.direction["slowness_s_per_km"] for each in found.detections]
    if known := [each for each in sizes if each is not None]:
        speed = 1 / np.median([each["upper"] for each in known])
        warnings += _geometry.speed_warnings(float(speed), source.km_source)
        if edge := sum(each["mean"] > 0.98 * plan.max_slowness for each in known):
            warnings.append(
                f"{edge} of the detections are as slow as any wave sought, and may be slower. Try "
                "a larger max_slowness (--max-slowness)."
            )
    return warnings


def _tree(source: Source, plan: Plan, found: Findings, events: Events, fits: Fits | None) -> Tree:
    windows = found.windows
    slownesses = plan.slownesses[windows.point]
    series = {
        "f_statistic": windows.f_statistic,
        "f_threshold": found.threshold,
        "p_value": found.p_values,
        "back_azimuth_deg": np.where(slownesses.any(axis=1), back_azimuth(slownesses), np.nan),
        "slowness_s_per_km": np.hypot(*slownesses.T),
        "sensors": windows.present.sum(axis=1),
    }
    moments = {
        name: (
            ("detection",),
            np.array([getattr(each, name) for each in found.detections], float) / plan.rate,
        )
        for name in ("start", "peak", "end")
    }
    cuts: dict[str, tuple] = {
        "onset": (("event",), events.onsets / plan.rate),
        "waveforms": (("event", "used_sensor", "lag"), events.waveforms),
    }
    if fits is not None:
        cuts["signal"] = (("event", "lag"), fits.signals)
    return Tree(
        {
            "windows": {name: (("time",), values) for name, values in series.items()},
            "detections": moments if found.detections else {},
            "events": cuts if found.detections else {},
            "constant_data": {
                "coordinates": (("sensor", "component"), source.positions),
                "id": (("sensor",), np.array(source.ids)),
                "frequencies": (("bin",), plan.frequencies),
            },
        },
        labels={
            "time": (windows.number + 1) * plan.hop / plan.rate,
            "sensor": source.names,
            "used_sensor": [source.names[sensor] for sensor in events.sensors],
            "component": ["east", "north"],
            "event": events.numbers + 1,
            "lag": np.arange(-events.reach, events.reach) / plan.rate,
        },
        from_one=("detection",),
    )
