"""A Stream or an array as one thing: the whole record of the live sensors, and their positions."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._prepare import _checks
from jaxdecon.array._prepare._traces import _channels, _gains, _geometry, _quality, _stream
from jaxdecon.array._prepare._traces._selection import Selection
from jaxdecon.io.geodesy._stations import Code, Stations


class Record(NamedTuple):
    values: NDArray
    faults: NDArray
    rate: float
    start: obspy.UTCDateTime | None
    """None for an array."""
    names: list[str]
    positions: NDArray | None
    onset: float | None
    """The user's, in seconds from the first sample."""
    dead: tuple[str, ...] = ()
    """The names of the sensors that were left out."""
    undated: float | None = None
    """For a Stream without a date, the seconds from its earliest sample to `start`."""
    km_source: str | None = None
    """What to call the positions, if the user gave them in km."""

    def without(self, reasons: dict[int, str], where: str, warnings: list[str]) -> "Record":
        """The record without some sensors, so long as two are left."""
        keep = _survivors(self.names, reasons, where, warnings)
        return self._replace(
            values=self.values[keep],
            faults=self.faults[keep],
            names=[name for name, kept in zip(self.names, keep, strict=True) if kept],
            positions=None if self.positions is None else self.positions[keep],
            dead=(*self.dead, *(self.names[sensor] for sensor in reasons)),
        )


def from_stream(
    stream: obspy.Stream,
    *,
    sampling_rate: Any,
    coordinates: Any,
    inventory: Any,
    channel: str | None,
    onset: obspy.UTCDateTime | float | None,
    duration: float | None,
    wanted: Selection,
    chosen: list[str],
    warnings: list[str],
) -> Record:
    sensors, inventory = stream_sensors(
        stream, wanted, channel, coordinates, inventory, chosen, warnings
    )
    names, codes = [sensor.name for sensor in sensors], [sensor.code for sensor in sensors]
    first = min(trace.stats.starttime for sensor in sensors for trace in sensor.traces)
    if isinstance(onset, float):
        last = max(trace.stats.endtime for sensor in sensors for trace in sensor.traces)
        onset = first + _inside(onset, last - first)
    gains = _gains.factors(sensors, inventory, chosen, warnings)
    grid = _stream.align(sensors, gains, _stream.common_rate(sensors, warnings), onset, duration)
    if sampling_rate is not None and not np.isclose(sampling_rate, grid.rate, rtol=1e-4, atol=0):
        raise InputError(
            f"sampling_rate (--rate) is {sampling_rate:g} Hz, but the traces say {grid.rate:g} Hz. "
            "Leave it out: it does not resample."
        )
    seconds = None if onset is None else onset - grid.start
    record = Record(*grid, names, None, seconds)
    if is_undated(first):
        record = record._replace(undated=grid.start - first)
    return _place(record, codes, coordinates, inventory, warnings)


def stream_sensors(
    stream: obspy.Stream,
    wanted: Selection,
    channel: str | None,
    coordinates: Any,
    inventory: Any,
    chosen: list[str],
    warnings: list[str],
) -> tuple[list[_channels.Sensor], Stations | None]:
    """The array's sensors, and the stations to look them up in: the user's, or the headers'."""
    stations = None if inventory is None else _geometry.as_stations(inventory)
    if stations is None and coordinates is None:
        found = _channels.sensors(stream, wanted, channel, None, [], [])
        stations = _geometry.from_headers([s.traces[0] for s in found], [s.code for s in found])
    sensors = _channels.sensors(stream, wanted, channel, stations, chosen, warnings)
    require_array([sensor.name for sensor in sensors])
    return sensors, stations


def is_undated(first: obspy.UTCDateTime) -> bool:
    """ObsPy starts a trace that has no date on the first day of 1970."""
    return bool(0 <= first.timestamp < 86400)


def from_array(
    data: Any,
    *,
    sampling_rate: float | None,
    coordinates: Any,
    inventory: Any,
    sensors: Any,
    wanted: Selection,
    onset: obspy.UTCDateTime | float | None,
    warnings: list[str],
) -> Record:
    values = _checks.matrix(data)
    if sampling_rate is None:
        raise InputError(
            "The data do not say how fast they were sampled. Give sampling_rate (--rate) in Hz."
        )
    if inventory is not None and sensors is None:
        inventory = _geometry.as_stations(inventory)
        sensors = names_by_order(inventory, len(values), warnings)
    names = _checks.names(sensors, len(values))
    kept = wanted.among(names, warnings)
    if coordinates is not None and not kept.all() and len(coordinates) == len(names):
        coordinates = list(compress(coordinates, kept))
    values, names = values[kept], list(compress(names, kept))
    require_array(names)
    for sensor, sample in np.argwhere(np.isinf(values)):
        raise InputError(
            f"Sensor {names[sensor]} is infinite at sample {sample}. Mark a bad sample as NaN."
        )
    if isinstance(onset, obspy.UTCDateTime):
        raise InputError(
            f"The onset {onset} is a date, but these data have no clock. Give it in seconds from "
            "the first sample."
        )
    if onset is not None:
        _inside(onset, (values.shape[1] - 1) / sampling_rate)
    faults = np.stack([_quality.clipped(trace) for trace in values]) * np.int8(_stream.CLIPPED)
    found = _quality.glitches(values)
    values[found], faults[found] = np.nan, _stream.SPIKE
    record = Record(values, faults, sampling_rate, None, names, None, onset)
    return _place(record, [Code.parse(name) for name in names], coordinates, inventory, warnings)


def _inside(onset: float, length: float) -> float:
    if not 0 <= onset <= length:
        raise InputError(
            f"The onset at {onset:g} s is outside the record, which is {length:g} s long. Give "
            "seconds from the first sample, or no onset."
        )
    return onset


def require_array(names: list[str]) -> None:
    if len(names) < 2:
        found = f"only one sensor ({names[0]})" if names else "no sensor"
        raise InputError(f"There is {found}. An array needs at least two: give the others' data.")


def names_by_order(stations: Stations, count: int, warnings: list[str]) -> list[str]:
    """Rows without names can only be matched with a list of just as many stations."""
    names = list(dict.fromkeys(site.code.station for site in stations.sites))
    if len(names) != count:
        raise InputError(
            f"The {count} sensors have no names to look up among the {len(names)} stations in "
            f"{stations.source}. Name them (sensors, or a header row), or list only theirs."
        )
    warnings.append(
        f"The sensors have no names, and are taken to be in the order of {stations.source}."
    )
    return names


def _place(
    record: Record, codes: list[Code], coordinates: Any, inventory: Any, warnings: list[str]
) -> Record:
    """Leave out the dead sensors, which need no position, and find the others'."""
    if record.values.shape[1] < _quality.FEWEST_SAMPLES:
        raise InputError(
            f"The record has only {record.values.shape[1]} samples a sensor. Give at least "
            f"{_quality.FEWEST_SAMPLES}."
        )
    dead = _quality.dead(record.values)
    for sensor in dead:
        if (record.faults[sensor] == _stream.DISPUTED).mean() > 0.5:
            dead[sensor] = "has several traces that disagree"
    live = np.array([sensor not in dead for sensor in range(len(codes))])
    kept = record.without(dead, "", warnings)
    stations = None if inventory is None else _geometry.as_stations(inventory)
    kept = kept._replace(km_source=_geometry.km_source(coordinates, stations))
    if coordinates is not None:
        return kept._replace(positions=_geometry.given(coordinates, record.names, live))
    if stations is None:
        return kept
    time = None if record.start is None else record.start + (record.onset or 0)
    codes = [code for code, alive in zip(codes, live, strict=True) if alive]
    return kept._replace(positions=_geometry.locate(stations, codes, time, warnings))


def _survivors(
    names: list[str], reasons: dict[int, str], where: str, warnings: list[str]
) -> NDArray:
    faults = [f"{names[sensor]} {reason}{where}" for sensor, reason in reasons.items()]
    if len(names) - len(faults) < 2:
        more = f", and {len(faults) - 3} more are dead" if len(faults) > 3 else ""
        raise InputError(
            f"Fewer than two sensors hold a signal: sensor {', '.join(faults[:3])}{more}. Check "
            f"the data{' and the onset' if where else ''}."
        )
    warnings.extend(f"Sensor {fault}, and is left out as dead." for fault in faults)
    return np.array([sensor not in reasons for sensor in range(len(names))])
