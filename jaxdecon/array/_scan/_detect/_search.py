"""From a source of data to its detections."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._scan import _faults, _windows
from jaxdecon.array._scan._detect import _detections, _merge, _noise, _threshold
from jaxdecon.array._scan._detect._detections import Detection
from jaxdecon.array._scan._plan import Plan
from jaxdecon.array._scan._source import Source
from jaxdecon.array._scan._windows import Windows

_DAY = 86400.0


class Findings(NamedTuple):
    windows: Windows
    p_values: NDArray
    threshold: NDArray
    """For each window, the F above which it is a detection."""
    detections: list[Detection]
    faults: dict[int, dict[str, Any]]
    """By sensor."""
    signs: NDArray
    """-1 for a sensor that was turned over, and 0 for one that was left out."""


def search(source: Source, plan: Plan, false_alarms: float, seed: int, progress: bool) -> Findings:
    alarm = false_alarms * plan.hop / plan.rate / _DAY
    if alarm > 0.2:
        raise InputError(
            f"false_alarms is {false_alarms:g} a day, but a day has only "
            f"{_DAY * plan.rate / plan.hop:.0f} windows. Ask for far fewer."
        )
    beams, signs = _windows.Beams(plan), np.ones(len(source.names), int)
    reader = _noise.Reader(source, plan, signs.copy())
    windows = _windows.scan_all(reader, beams, progress) if plan.blocks else None
    if windows is None or not len(windows.number):
        raise InputError(
            f"In no window of {plan.size / plan.rate:g} s do {min(len(signs), 3)} sensors hold a "
            "signal. Check that the traces share a time and are not constant."
        )
    faults = {
        sensor: {"kind": "dead"}
        for sensor in np.flatnonzero(windows.present.mean(axis=0) < 0.01).tolist()
    }
    faults = _faults.diagnose(plan, beams, windows) | faults
    for sensor, fault in faults.items():
        # A noisy sensor only dilutes the beam, which is not worth a second pass.
        signs[sensor] = {"reversed": -1, "timing": 0}.get(fault["kind"], 1)
    if (signs != 1).any():
        reader = _noise.Reader(source, plan, signs)
        windows = _windows.scan_all(reader, beams, progress)

    sensors = windows.present.sum(axis=1)
    surprise = _threshold.surprise(windows.f_statistic, sensors, plan)
    law = _threshold.learn(surprise, plan)
    p_values, slownesses = law.p_value(surprise), plan.slownesses[windows.point]
    groups = _merge.merged(plan, windows.number, slownesses, p_values, surprise, alarm)
    detections = _detections.examined(reader, beams, windows, groups, seed, progress)
    threshold = _threshold.f_of(law.level(alarm), sensors, plan)
    return Findings(windows, p_values, threshold, detections, faults, signs)
