"""A Stream, an array or files as one thing: sensors in known places, read a stretch at a time."""

from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError, positive
from jaxdecon.array._prepare import _checks
from jaxdecon.array._prepare._traces import (
    _channels,
    _gains,
    _geometry,
    _quality,
    _record,
    _selection,
    _stream,
)
from jaxdecon.array._scan import _archive
from jaxdecon.io.geodesy._stations import Code
from jaxdecon.io.signals._waveforms import read_waveforms

_MEDIA = {"?DF": "air", "?DH": "water", "?[HLNPG][ZNE123]": "ground"}
_MARGIN = 64
"""Samples either side of a stretch, from which it may be resampled."""


class Source(NamedTuple):
    names: list[str]
    ids: list[str]
    """NET.STA.LOC.CHA, or the names where there are no such codes."""
    positions: NDArray
    rate: float
    start: obspy.UTCDateTime | None
    """Of sample 0. None where the data have no date."""
    spans: NDArray
    """(span, 2): the first sample and one past the last of each trace."""
    medium: str | None
    """What the channel codes say the sensors stand in."""
    km_source: str | None
    read: Callable[[int, int], tuple[NDArray, NDArray]]
    """From a first sample and a count, the values and faults, as in a `_stream.Grid`."""

    def time(self, sample: float) -> str | float:
        return sample / self.rate if self.start is None else str(self.start + sample / self.rate)


def open_source(asked: Mapping[str, Any], chosen: list[str], warnings: list[str]) -> Source:
    data, rate = asked["data"], asked["sampling_rate"]
    if asked["coordinates"] is not None and asked["inventory"] is not None:
        raise InputError("Both coordinates and inventory are given. Give only one.")
    if rate is not None:
        rate = positive("sampling_rate", rate, "Hz")
    listed = isinstance(data, list | tuple) and len(data) > 0
    segments = None
    if listed and all(isinstance(each, Path) for each in data):
        if (segments := _archive.in_files(data)) is None:
            table: Any = read_waveforms(data)
            names = table.names if asked["sensors"] is None else asked["sensors"]
            asked, rate = {**asked, "data": table.values, "sensors": names}, rate or table.rate
    elif isinstance(data, obspy.Trace):
        segments = _archive.in_memory(obspy.Stream([data]))
    elif isinstance(data, obspy.Stream) or (listed and isinstance(data[0], obspy.Trace)):
        segments = _archive.in_memory(obspy.Stream(list(data)))
    if segments is None:
        source = _of_array(asked, rate, warnings)
    else:
        source = _of_traces(segments, asked, chosen, warnings)
    if rate is not None and not np.isclose(rate, source.rate, rtol=1e-4, atol=0):
        raise InputError(
            f"sampling_rate is {rate:g} Hz, but the traces say {source.rate:g} Hz. Leave it out: "
            "it does not resample."
        )
    _geometry.check_spread(source.positions, source.names, warnings)
    return source


def _of_traces(
    segments: list[_archive.Segment],
    asked: Mapping[str, Any],
    chosen: list[str],
    warnings: list[str],
) -> Source:
    if asked["sensors"] is not None:
        raise InputError("sensors names an array's rows. To choose among traces, give select.")
    sensors, stations = _record.stream_sensors(
        obspy.Stream([each.head for each in segments]),
        _selection.checked(asked["select"], asked["exclude"]),
        asked["channel"],
        asked["coordinates"],
        asked["inventory"],
        chosen,
        warnings,
    )
    rate = _stream.common_rate(sensors, warnings)
    gains = _gains.factors(sensors, stations, chosen, warnings)
    by_head = {id(each.head): each for each in segments}
    own = [[by_head[id(trace)] for trace in sensor.traces] for sensor in sensors]
    start = min(each.head.stats.starttime for row in own for each in row)
    spans = [
        np.array([(each.head.stats.starttime - start, each.end - start) for each in row]) * rate
        for row in own
    ]
    reader = _archive.Reader()

    def read(first: int, count: int) -> tuple[NDArray, NDArray]:
        near = [
            (a < first + count + _MARGIN) & (b > first - _MARGIN)
            for a, b in map(np.transpose, spans)
        ]
        traces = reader.traces([list(compress(*each)) for each in zip(own, near, strict=True)])
        return _stream.on_grid(
            [
                _channels.Sensor(*sensor[:2], mine)
                for sensor, mine in zip(sensors, traces, strict=True)
            ],
            [list(compress(*each)) for each in zip(gains, near, strict=True)],
            start + first / rate,
            rate,
            count,
        )[:2]

    names, codes = [each.name for each in sensors], [each.code for each in sensors]
    channel = (codes[0].channel or "").upper()
    return Source(
        names=names,
        ids=[
            sensor.traces[0].id if sensor.traces[0].stats.station else sensor.name
            for sensor in sensors
        ],
        positions=_positions(asked["coordinates"], stations, names, codes, start, warnings),
        rate=rate,
        start=None if _record.is_undated(start) else start,
        spans=np.rint(np.concatenate(spans)).astype(int) + np.array([0, 1]),
        medium=next((name for code, name in _MEDIA.items() if fnmatchcase(channel, code)), None),
        km_source=_geometry.km_source(asked["coordinates"], stations),
        read=read,
    )


def _of_array(asked: Mapping[str, Any], rate: float | None, warnings: list[str]) -> Source:
    data, coordinates = asked["data"], asked["coordinates"]
    if asked["channel"] is not None:
        raise InputError("channel chooses among seismic traces, and these data have none. Omit it.")
    # An array is not copied, so that one mapped from a file need not fit in memory.
    real = isinstance(data, np.ndarray) and data.dtype.kind in "iuf"
    if not (real and data.ndim == 2 and len(data) < data.shape[1]):
        data = _checks.matrix(data)
    if rate is None:
        raise InputError(
            "The data do not say how fast they were sampled. Give sampling_rate in Hz."
        )
    stations = None if asked["inventory"] is None else _geometry.as_stations(asked["inventory"])
    given = asked["sensors"]
    if stations is not None and given is None:
        given = _record.names_by_order(stations, len(data), warnings)
    names = _checks.names(given, len(data))
    kept = _selection.checked(asked["select"], asked["exclude"]).among(names, warnings)
    if coordinates is not None:
        coordinates = _geometry.given(coordinates, names, kept)
    names = list(compress(names, kept))
    _record.require_array(names)

    def read(first: int, count: int) -> tuple[NDArray, NDArray]:
        values = np.full((len(names), count), np.nan)
        part = data[kept, max(first, 0) : max(first + count, 0)]
        part = np.ma.filled(part.astype(float), np.nan)
        values[:, max(-first, 0) :][:, : part.shape[1]] = part
        for sensor, sample in np.argwhere(np.isinf(values)):
            raise InputError(
                f"Sensor {names[sensor]} is infinite at sample {first + sample}. Mark a bad sample "
                "as NaN."
            )
        found = _quality.glitches(values)
        values[found] = np.nan
        return values, found * np.int8(_stream.SPIKE)

    codes = [Code.parse(name) for name in names]
    return Source(
        names=names,
        ids=names,
        positions=_positions(coordinates, stations, names, codes, None, warnings),
        rate=rate,
        start=None,
        spans=np.array([[0, data.shape[1]]]),
        medium=None,
        km_source=_geometry.km_source(coordinates, stations),
        read=read,
    )


def _positions(
    coordinates: Any,
    stations: Any,
    names: list[str],
    codes: list[Code],
    time: obspy.UTCDateTime | None,
    warnings: list[str],
) -> NDArray:
    if coordinates is not None:
        return _geometry.given(coordinates, names, np.ones(len(names), bool))
    if stations is None:
        raise InputError(
            "A scan steers beams, and so needs to know where the sensors are. Give coordinates or "
            "inventory."
        )
    return _geometry.locate(stations, codes, time, warnings)
