"""The waveforms around each detection, all of one length, and their fits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._fit import fit
from jaxdecon.array._scan._detect._search import Findings
from jaxdecon.array._scan._plan import Plan
from jaxdecon.array._scan._source import Source
from jaxdecon.inference import _progress

_MOST_SAMPLES = 20_000_000
_CYCLES = 40
"""Of the band's width, that a fit's window holds beyond a scan's."""
_KEPT = (
    *("back_azimuth_deg", "slowness_s_per_km", "velocity_km_s", "variance_reduction"),
    *("arrivals", "sensor_faults", "phases", "converged", "warnings"),
)


class Events(NamedTuple):
    numbers: NDArray
    """Which detections these are, from 0."""
    onsets: NDArray
    """Samples of the record. Each is the middle of its waveforms."""
    waveforms: NDArray
    """(event, sensor, time), as recorded, with NaN in gaps. Sensors left out are not there."""
    sensors: NDArray

    @property
    def reach(self) -> int:
        """Samples either side of an onset, and also the length of a fit's window."""
        return self.waveforms.shape[2] // 2


class Fits(NamedTuple):
    summaries: dict[int, dict[str, Any]]
    """By detection."""
    signals: NDArray
    """(event, time): each source waveform, on the axis of its event's waveforms."""


def cut(source: Source, plan: Plan, found: Findings, warnings: list[str]) -> Events:
    reach = plan.size + min(plan.size, round(_CYCLES * plan.rate / (plan.band[1] - plan.band[0])))
    sensors = np.flatnonzero((found.signs != 0) & found.windows.present.any(axis=0))
    most = max(_MOST_SAMPLES // (2 * reach * len(sensors)), 1)
    strengths = found.windows.f_statistic[[each.best for each in found.detections]]
    numbers = np.sort(np.argsort(-strengths, kind="stable")[:most])
    if len(numbers) < len(found.detections):
        warnings.append(
            f"Waveforms are kept for the {most:,} strongest detections only. Scan the record in "
            "parts to fit the others."
        )
    chosen = [found.detections[number] for number in numbers]
    # A detection that takes long to swell is fitted where it is strong.
    onsets = np.array(
        [
            each.start if each.peak - each.start < reach / 2 else each.peak - reach // 4
            for each in chosen
        ],
        int,
    )
    waveforms = np.empty((len(onsets), len(sensors), 2 * reach), np.float32)
    for waveform, onset in zip(waveforms, onsets.tolist(), strict=True):
        waveform[:] = source.read(onset - reach, 2 * reach)[0][sensors]
    return Events(numbers, onsets, waveforms, sensors)


def fit_all(
    source: Source,
    plan: Plan,
    found: Findings,
    events: Events,
    asked: Mapping[str, Any],
    warnings: list[str],
) -> Fits:
    """The windows have one length and one band, so that the fits share their compilations."""
    options: dict[str, Any] = {
        "sampling_rate": plan.rate,
        "coordinates": source.positions[events.sensors],
        "sensors": [source.names[sensor] for sensor in events.sensors],
        "onset": events.reach / plan.rate,
        "duration": events.reach / plan.rate,
        "band": plan.band,
        **{name: asked[name] for name in ("seed", "device")},
    }
    fits = Fits({}, np.full((len(events.numbers), 2 * events.reach), np.nan, np.float32))
    signs = found.signs[events.sensors, None]
    with _progress.progress_bar(
        asked["progress"], desc="fitting", total=len(fits.signals), unit=" fits"
    ) as bar:
        for index, number in enumerate(events.numbers.tolist()):
            try:
                result = fit(events.waveforms[index] * signs, progress=False, **options)
            except InputError as error:
                warnings.append(f"Detection {number + 1} cannot be fitted. {error}")
            else:
                summary = result.summary()
                fits.summaries[number] = {key: summary[key] for key in _KEPT if key in summary}
                fits.signals[index, np.rint(result.times * plan.rate).astype(int)] = result.signal
            bar.update()
    if failed := [
        str(number + 1) for number, each in fits.summaries.items() if not each["converged"]
    ]:
        warnings.append(f"The fit of detection {', '.join(failed)} has not converged.")
    return fits
