"""A fit's later phases and depth, as keys of its summary and a group of its tree."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._estimates import estimate
from jaxdecon._numbers import format_number
from jaxdecon.array._phases import _depth, _search
from jaxdecon.array._prepare._options import Options
from jaxdecon.array._prepare._recording import Recording
from jaxdecon.array._prepare._traces._filter import band_pass

_WIDENING = 2.0
"""Of a band that was chosen for the first arrival. Later ones have lost their high frequencies."""


class Found(NamedTuple):
    keys: dict[str, Any]
    warnings: list[str]
    times: NDArray | None = None
    """On the axis of the recording's."""
    beam: NDArray | None = None
    """With a peak of 1."""
    first: float = 0.0
    """The time of the first arrival's peak."""


def find(recording: Recording, summary: Mapping[str, Any], options: Options, shared: bool) -> Found:
    """Unless more is asked for, only the fit's own window is searched. `shared` is whether the fit
    found a wave.
    """
    keys: dict[str, Any] = {"phases": [], "ripple": None, "depth_km": None}
    asked = bool(options.phases or options.depth)
    plain = options.preset != "paper" and options.sources == 1 and options.phases is None
    if not (asked or plain):
        return Found(keys, [])
    rate, window = recording.rate, recording.span
    latest = options.phases or (_depth.LONGEST_DELAY if asked else len(recording.times) / rate)
    reach = window.stop - window.start
    span = slice(max(window.start - reach, 0), window.stop + round(min(latest * rate, 1e9)) * asked)
    within = slice(window.start - span.start, window.stop - span.start)
    low, high = recording.band or (0.0, rate / 2)
    if recording.band_chosen:
        low, high = low / _WIDENING, min(high * _WIDENING, max(high, 0.4 * rate))
    traces = _traces(recording, summary, span, within, (low / rate, high / rate))
    random = np.random.default_rng(options.seed)
    later = _search.later(traces, rate, (low, high), within, latest, random) if shared else None
    if later is None:
        cause = "There are no later phases or depth, as the sensors share too little of the first."
        return Found(keys, [cause] * asked)
    warnings = []
    if options.phases and later.span < 0.9 * options.phases:
        warnings.append(
            f"Later phases were sought for only {format_number(later.span)} s past the first "
            f"arrival, and not the {format_number(options.phases)} s asked for."
        )
    names: dict[int, tuple[str, float]] = {}
    if options.depth:
        slowness = (summary["slowness_s_per_km"] or {}).get("mean")
        shots = len(later.ripple.phases) if later.ripple else 0
        read = _depth.depth(later.phases[shots:], later.span, options.distance, slowness, random)
        keys |= {"depth_km": read.estimate, "distance_deg": read.distance}
        names = {index + shots: each for index, each in read.names.items()}
        warnings += read.warnings
    for index, phase in enumerate(later.phases):
        name, probability = names.get(index, (None, 0.0))
        if name or phase.probability >= _search.LIKELY:
            keys["phases"].append(
                {"delay_s": estimate(phase.delay), "amplitude": estimate(phase.amplitude)}
                | {"probability": max(phase.probability, probability)}
                | {"attenuation_s": phase.attenuation}
                | ({"name": name} if options.depth else {})
            )
    if ripple := later.ripple:
        keys["ripple"] = {"spacing_s": estimate(ripple.spacing), "shots": ripple.shots}
        keys["ripple"]["probability"] = ripple.probability
    beam, start = traces.mean(axis=0), recording.times[0] - within.start / rate
    times = start + np.arange(len(beam)) / rate
    shown = slice(within.start, round((later.first + later.span) * rate) + reach // 10)
    return Found(
        keys, warnings, times[shown], beam[shown] / np.abs(beam).max(), start + later.first
    )


def _traces(
    recording: Recording,
    summary: Mapping[str, Any],
    span: slice,
    within: slice,
    band: tuple[float, float],
) -> NDArray:
    """The sound sensors, on the time and with the polarity of the reference."""
    kinds = {each["sensor"]: each["kind"] for each in summary["sensor_faults"]}
    signs = np.array([-1 if kinds.get(name) == "reversed" else 1 for name in recording.sensors])
    sound = np.array([kinds.get(name) != "noisy" for name in recording.sensors])
    sound |= sound.sum() < 2
    values = band_pass(recording.record, band, span) * (signs * signs[0])[:, None]
    values = values[sound] - np.nanmean(values[sound], axis=1, keepdims=True)
    delays = np.array([each["mean"] for each in summary["delays_s"]])[sound]
    return _search.aligned(values / np.nanmax(np.abs(values)), delays * recording.rate, within)
