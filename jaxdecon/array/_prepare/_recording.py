"""From what the user gives to the window of data that is fitted."""

from typing import Any, Literal, NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError, positive
from jaxdecon._numbers import format_number, format_time
from jaxdecon.array._prepare import _checks, _onset, _others, _window
from jaxdecon.array._prepare._traces import _geometry, _quality, _record, _selection, _stream
from jaxdecon.array._prepare._traces._filter import band_pass
from jaxdecon.array._prepare._traces._record import Record

_FAULTS = {
    _stream.CLIPPED: "clipped samples",
    _stream.FLAT: "samples stuck at one value",
    _stream.DISPUTED: "samples where overlapping traces disagree",
    _stream.SPIKE: "spikes",
}
_ODD_GAIN = 30.0


class Recording(NamedTuple):
    observed: NDArray
    """(sensor, time), in the user's units, with NaN in gaps. The first sensor is the reference."""
    rate: float
    sensors: list[str]
    coordinates: NDArray | None
    """(sensor, 2), km east and north."""
    times: NDArray
    """Seconds from the window's start for a Stream, and from the first sample for an array."""
    origin: str | None
    """The ISO time at which `times` is 0; None for an array."""
    window: list[str] | list[float]
    """The first and the last sample: ISO times, or seconds where the data have no date."""
    onset: str | float | None
    band: tuple[float, float] | None
    before: NDArray
    """(sensor, n), the noise ahead of the event, filtered alike, with NaN in gaps. n may be 0."""
    chosen: list[str]
    warnings: list[str]
    faults: tuple[tuple[str, str], ...] = ()
    """The name and the kind of fault, "dead", of each sensor that was left out."""
    record: NDArray = np.zeros((0, 0))
    """(sensor, time): all the samples, unfiltered, in which later phases are sought."""
    span: slice = slice(0)
    """Of the record, that is the window."""
    band_chosen: bool = False


class _Plan(NamedTuple):
    """Times are in samples of the whole record."""

    span: slice
    onset: float | None
    quiet_until: int
    band: tuple[float, float] | None
    """In Hz."""


def prepare(
    data: Any,
    *,
    sampling_rate: Any = None,
    coordinates: Any = None,
    inventory: Any = None,
    sensors: Any = None,
    channel: str | None = None,
    select: Any = None,
    exclude: Any = None,
    onset: Any = None,
    duration: Any = None,
    band: Any = None,
) -> Recording:
    """Check, place, cut and filter a Stream or a (sensor, time) array, which is left as it is.

    An array is taken whole and unfiltered unless `onset`, `duration` or `band` say otherwise. For
    a Stream, those not given are chosen from the data. docs/array-input.md has the rules.
    """
    chosen: list[str] = []
    warnings: list[str] = []
    if coordinates is not None and inventory is not None:
        raise InputError("Both coordinates and inventory are given. Give only one.")
    if sampling_rate is not None:
        sampling_rate = positive("sampling_rate", sampling_rate, "Hz")
    if duration is not None:
        duration = positive("duration", duration, "seconds")
    shared: dict[str, Any] = {
        "sampling_rate": sampling_rate,
        "coordinates": coordinates,
        "inventory": inventory,
        "onset": None if onset is None else _checks.moment(onset),
        "wanted": _selection.checked(select, exclude),
        "warnings": warnings,
    }
    if (stream := _as_stream(data)) is not None:
        if sensors is not None:
            raise InputError("sensors names an array's rows. For a Stream, use Stream.select.")
        record = _record.from_stream(
            stream, channel=channel, duration=duration, chosen=chosen, **shared
        )
    elif channel is not None:
        raise InputError("channel chooses among seismic traces, and these data have none. Omit it.")
    else:
        record = _record.from_array(data, sensors=sensors, **shared)

    plan = _plan(record, duration, _checks.corners(band, record.rate), chosen, warnings)
    record = record.without(_quality.dead(record.values[:, plan.span]), " in the window", warnings)
    observed, before = _cut(record, plan)
    if record.start is not None and (deaf := _quality.deaf(observed, before)):
        record = record.without(deaf, " in the window", warnings)
        observed, before = _cut(record, plan)
    if record.positions is not None:
        _geometry.check_spread(record.positions, record.names, warnings)
        warnings += _geometry.unit_warnings(
            record.positions, observed, record.rate, record.km_source
        )
    warnings += _remarks(record, plan.span, observed) + _other_signals(record, plan)

    first, last = plan.span.start, plan.span.stop - 1
    window = [_time(record, first), _time(record, last)]
    return Recording(
        observed=observed,
        rate=record.rate,
        sensors=record.names,
        coordinates=record.positions,
        times=(np.arange(first, last + 1) - (0 if record.start is None else first)) / record.rate,
        origin=None if record.start is None else str(record.start + first / record.rate),
        window=window,
        onset=None if plan.onset is None else _time(record, plan.onset),
        band=plan.band,
        before=before,
        chosen=chosen,
        warnings=warnings,
        faults=tuple((name, "dead") for name in record.dead),
        record=record.values,
        span=plan.span,
        band_chosen=band is None and plan.band is not None,
    )


def _as_stream(data: Any) -> obspy.Stream | None:
    if isinstance(data, obspy.Trace):
        return obspy.Stream([data])
    if isinstance(data, list | tuple) and data and all(isinstance(t, obspy.Trace) for t in data):
        return obspy.Stream(list(data))
    return data if isinstance(data, obspy.Stream) else None


def _time(record: Record, sample: float) -> Any:
    seconds = sample / record.rate
    if record.start is None or record.undated is not None:
        return seconds + (record.undated or 0)
    return str(record.start + seconds)


def _plan(
    record: Record,
    duration: float | None,
    band: tuple[float, float] | Literal[False] | None,
    chosen: list[str],
    warnings: list[str],
) -> _Plan:
    values, rate, total = record.values, record.rate, record.values.shape[1]
    automatic = record.start is not None
    if band and band[1] * total < rate:
        raise InputError(
            f"The band ends at {band[1]:g} Hz, and the {total / rate:g} s of record hold less than "
            "one period of that. Raise the band, which is in Hz."
        )
    if band and band[0] * total < 0.01 * rate:
        # So low a corner removes nothing from this record, and makes the filter ill-conditioned.
        band = 0.0, band[1]
    size = None if duration is None else round(np.clip(duration * rate, 1, total + 2))
    onset = None if record.onset is None else record.onset * rate
    found = _onset.detect(values) if automatic or onset is not None else None
    if onset is None and found is not None:
        onset = found.sample
        chosen.append(f"onset {format_time(_time(record, onset))} (chosen from the data)")

    if onset is None:
        wanted = size or (_window.LONGEST if automatic else total)
        start, quiet_until = _window.liveliest(values, wanted) if automatic else 0, 0
        if automatic:
            stretch = "the whole record" if wanted >= total else "the liveliest stretch"
            chosen.append(f"no onset stands out, so the window is {stretch}")
            natural = _window.band_of(values[:, start : start + wanted])
    else:
        natural = (
            (band[0] / rate, band[1] / rate) if band else _window.event_band(values, round(onset))
        )
        moveout = 0.0
        if record.positions is not None:
            moveout = _window.moveout(values, round(onset), natural, record.positions * rate)
        near = found is not None and abs(found.sample - onset) < 4 * _window.period(natural)
        measured = found.sample - found.earliest if found and near else 0
        ahead = _window.lead(natural, moveout, measured)
        quiet_until = max(round(onset) - ahead, 0)
        wanted = size or (_window.length(natural, ahead) if automatic else total)
        start = max(round(onset) - min(ahead, wanted // 3 if size else ahead), 0)
        if record.onset is None and total <= (size or 1.25 * wanted):
            start, wanted = 0, size or total

    span = slice(start, min(start + wanted, total))
    count = span.stop - span.start
    if count < _quality.FEWEST_SAMPLES:
        raise InputError(
            f"The window has only {count} samples, and needs at least {_quality.FEWEST_SAMPLES}. "
            f"Give {'a longer duration' if count == wanted else 'an earlier onset or more data'}."
        )
    if size is not None and count < size - 1:
        warnings.append(
            f"The record ends {count / rate:g} s into the window, short of the {duration:g} s "
            "asked for."
        )
    if automatic and size is None:
        chosen.append(f"duration {count / rate:g} s (chosen from the data)")
    if automatic and band is None:
        band = float(f"{natural[0] * rate:.2g}"), float(f"{natural[1] * rate:.2g}")
        chosen.append(f"band {band[0]:g}–{band[1]:g} Hz (chosen from the data)")
    return _Plan(span, onset, quiet_until, band or None)


def _cut(record: Record, plan: _Plan) -> tuple[NDArray, NDArray]:
    """The window, and the noise before it."""
    band = plan.band and (plan.band[0] / record.rate, plan.band[1] / record.rate)
    end = plan.quiet_until
    quiet = slice(max(end - 2 * (plan.span.stop - plan.span.start), 0), end)
    observed = band_pass(record.values, band, plan.span)
    # The noise is filtered on its own, since a zero-phase filter rings ahead of a strong onset.
    before = band_pass(record.values[:, :end], band, quiet)
    if band is None and record.start is not None:
        # A recorder's offset is no part of the wave, and no filter has removed it.
        level = np.nanmean(observed, axis=1, keepdims=True)
        return observed - level, before - level
    return observed, before


def _other_signals(record: Record, plan: _Plan) -> list[str]:
    low, high = plan.band or (0, record.rate / 2)
    found = _others.others(record.values, (low / record.rate, high / record.rate), plan.span)
    if not found:
        return []
    first = format_time(_time(record, found[0]), 0)
    what = (
        "another clear signal,"
        if len(found) == 1
        else f"{len(found)} other clear signals, the first"
    )
    return [
        f"The record holds {what} at about {first}. `jaxdecon scan` (jd.array.scan) finds every "
        "signal, and onset (--onset) chooses the one to fit."
    ]


def _remarks(record: Record, span: slice, observed: NDArray) -> list[str]:
    """What the user should know about the samples in the window."""
    faults, remarks = record.faults[:, span], []

    def counted(found: NDArray) -> str:
        counts = zip(record.names, found.sum(axis=1), strict=True)
        return ", ".join(f"{name} ({count})" for name, count in counts if count)

    for fault, what in _FAULTS.items():
        if where := counted(faults == fault):
            done = "They are treated as gaps."
            if record.start is None and fault != _stream.SPIKE:
                done = "They are fitted as given; set them to NaN to treat them as gaps."
            remarks.append(f"There are {what} on sensor {where}. {done}")
    spiked = np.flatnonzero((record.faults == _stream.SPIKE).any(axis=0))
    if len(outside := spiked[(spiked < span.start) | (spiked >= span.stop)]):
        remarks.append(
            f"There are spikes outside the window, the first at "
            f"{format_time(_time(record, int(outside[0])))}. They are not taken for the event."
        )
    if where := counted(np.isnan(observed) & (faults == 0)):
        remarks.append(f"Samples are missing on sensor {where}. They are treated as gaps.")
    sizes = np.nanstd(observed, axis=1)
    for name, gain in zip(record.names, sizes / np.median(sizes), strict=True):
        if not 1 / _ODD_GAIN < gain < _ODD_GAIN:
            remarks.append(
                f"Sensor {name} has {format_number(gain, 2)} times the amplitude of the median "
                "sensor. Check its gain and unit."
            )
    return remarks
