"""From an ObsPy Stream to one row a sensor, on one time axis."""

from collections import Counter
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._prepare import _quality
from jaxdecon.array._prepare._filter import resample
from jaxdecon.io.geodesy._stations import Code
from jaxdecon.io.signals._seismic import NOTE

_RATE_TOLERANCE = 1e-4
_ON_GRID = 5e-3
"""A sample this near a point of the grid, in samples, is taken to be on it."""
_REACH = 100_000
"""Samples kept on either side of a window whose onset is given."""
_MOST_EMPTY = 1_000_000

CLIPPED, FLAT, DISPUTED = 1, 2, 3


class Sensor(NamedTuple):
    name: str
    code: Code
    traces: list[obspy.Trace]


class Grid(NamedTuple):
    values: NDArray
    """(sensor, time), with NaN in gaps and at faults."""
    faults: NDArray
    """CLIPPED, FLAT or DISPUTED where a sample was removed, and otherwise 0."""
    rate: float
    start: obspy.UTCDateTime


def select(
    stream: obspy.Stream, kept: NDArray, channel: str | None, chosen: list[str], warnings: list[str]
) -> list[Sensor]:
    """One channel of each site, in the order of the Stream."""
    sites: dict[Code, list[obspy.Trace]] = {}
    for number, trace in enumerate(stream, 1):
        stats = trace.stats
        if NOTE in stats:
            warnings.append(stats[NOTE])
        if (
            kept[number - 1]
            and stats.npts
            and stats.sampling_rate > 0
            and trace.data.dtype.kind in "iuf"
        ):
            # Traces made from bare arrays have no codes, and each is a sensor.
            code = Code(stats.network or None, stats.station or str(number), stats.location)
            sites.setdefault(code, []).append(trace)
    if not sites:
        raise InputError("The Stream holds no samples. Check the files, and any trimming.")
    rates = {t.stats.channel: t.stats.sampling_rate for traces in sites.values() for t in traces}
    offered = {code: {t.stats.channel for t in traces} for code, traces in sites.items()}
    count = Counter(name for names in offered.values() for name in sorted(names))
    ranked = sorted(_wanted(offered, channel), key=lambda name: (-count[name], -rates[name], name))
    picked = {}
    for code, traces in sites.items():
        if name := [name for name in ranked if name in offered[code]]:
            mine = [trace for trace in traces if trace.stats.channel == name[0]]
            picked[code._replace(channel=name[0])] = mine
        else:
            warnings.append(
                f"Sensor {code.station} has only channel {', '.join(sorted(offered[code]))}, not "
                f"{' or '.join(ranked)}, and is left out."
            )
    used = sorted({code.channel or "" for code in picked})
    if len(used) < len(count) and (channel is None or len(used) < len(ranked)):
        chosen.append(f"channel {', '.join(used)} (chosen from {', '.join(sorted(count))})")
    repeats = Counter(code.station for code in picked)
    return [
        Sensor(code.station if repeats[code.station] == 1 else traces[0].id, code, traces)
        for code, traces in picked.items()
    ]


def _wanted(offered: dict[Code, set[str]], channel: str | None) -> list[str]:
    names = sorted(set().union(*offered.values()))
    if channel is not None:
        pattern = str(channel).upper()
        pattern = "*" + pattern if len(pattern) == 1 else pattern
        if matches := [name for name in names if fnmatchcase(name.upper(), pattern)]:
            return matches
        raise InputError(f"No trace has channel {channel!r}. Choose one of {', '.join(names)}.")
    if vertical := [name for name in names if name.upper().endswith("Z")]:
        return vertical + [name for name in names if not name]
    components = {name[-1:] for name in names}
    if len(components) > 1 and (components >= {"N", "E"} or max(map(len, offered.values())) > 1):
        raise InputError(
            f"None of the channels {', '.join(names)} is vertical. Choose one with channel "
            "(--channel)."
        )
    return names


def align(sensors: list[Sensor], onset: obspy.UTCDateTime | None, duration: float | None) -> Grid:
    """Put the traces on the grid that most share, over the time when most sensors record."""
    rate = _common_rate(sensors)
    starts = [min(trace.stats.starttime for trace in sensor.traces) for sensor in sensors]
    ends = [max(trace.stats.endtime for trace in sensor.traces) for sensor in sensors]
    begin, end = sorted(starts)[len(sensors) // 2], sorted(ends)[(len(sensors) - 1) // 2]
    if end < begin:
        early, late = ends.index(min(ends)), starts.index(max(starts))
        raise InputError(
            f"The traces share no time: {sensors[early].name} ends at {ends[early]}, and "
            f"{sensors[late].name} starts at {starts[late]}. Give the recordings of one event."
        )
    if onset is not None:
        if not begin <= onset <= end:
            raise InputError(
                f"The onset {onset} is outside the record, which runs from {begin} to {end}. "
                "Give a UTC time within it, or none."
            )
        begin = max(begin, onset - _REACH / rate)
        end = onset + min(end - onset, _REACH / rate + (duration or 0))
    recorded = max(sum(trace.stats.npts for trace in sensor.traces) for sensor in sensors)
    if onset is None and (end - begin) * rate > 2 * recorded + _MOST_EMPTY:
        raise InputError(
            f"The traces run from {begin} to {end} with mostly nothing between, as if of several "
            "events. Give the recordings of one, or its onset."
        )
    offsets = np.array([(start - starts[0]) * rate for start in starts])
    anchor = starts[int(_is_whole(offsets[:, None] - offsets).sum(axis=1).argmax())]
    start = anchor + float(np.ceil((begin - anchor) * rate - 0.5)) / rate
    size = int(np.floor((end - start) * rate + 0.5)) + 1
    rows = [_row(sensor, start, rate, size) for sensor in sensors]
    values, faults = (np.stack(part) for part in zip(*rows, strict=True))
    return Grid(values, faults, rate, start)


def _common_rate(sensors: list[Sensor]) -> float:
    rates = [(t.stats.sampling_rate, sensor.name) for sensor in sensors for t in sensor.traces]
    common = Counter(rate for rate, _ in rates).most_common(1)[0][0]
    for rate, name in rates:
        if abs(rate / common - 1) > _RATE_TOLERANCE:
            other = next(name for rate, name in rates if rate == common)
            raise InputError(
                f"The sampling rates differ: {name} has {rate:g} Hz and {other} has {common:g} Hz. "
                "Resample the traces to one rate (Stream.resample), or leave the sensor out."
            )
    return float(common)


def _is_whole(samples: NDArray | float) -> NDArray | np.bool_:
    return np.abs(samples - np.rint(samples)) < _ON_GRID


def _row(
    sensor: Sensor, start: obspy.UTCDateTime, rate: float, size: int
) -> tuple[NDArray, NDArray]:
    """One sensor's values and faults. Traces on one clock are joined before any resampling."""
    clocks: list[tuple[float, float, list[tuple[int, NDArray]]]] = []
    for trace in sensor.traces:
        own, late = trace.stats.sampling_rate, trace.stats.starttime - start
        first = max(int(-late * own) - 16, 0)
        data = trace.data[first : max(int((size / rate - late) * own) + 16, 0)]
        data, late = np.ma.filled(data.astype(float), np.nan), late + first / own
        for index in np.flatnonzero(np.isinf(data)):
            raise InputError(
                f"Sensor {sensor.name} has an infinite sample at {start + late + index / own}. "
                "Mark a bad sample as NaN, or mask it."
            )
        if not len(data):
            continue
        for clock_rate, zero, pieces in clocks:
            if clock_rate == own and _is_whole((late - zero) * own):
                pieces.append((round((late - zero) * own), data))
                break
        else:
            clocks.append((own, late, [(0, data)]))

    values, faults = np.full(size, np.nan), np.zeros(size, np.int8)
    for own, zero, pieces in clocks:
        joined, flaws, first = _join(pieces)
        positions = (np.arange(size) / rate - zero) * own - first
        inside = np.flatnonzero((positions > -0.5) & (positions < len(joined) - 0.5))
        positions, nearest = positions[inside], np.rint(positions[inside]).astype(int)
        moved = joined[nearest] if _is_whole(positions).all() else resample(joined, positions)
        faults[inside] = np.maximum(faults[inside], flaws[nearest])
        _lay(values, faults, inside, moved)
    return np.where(faults > 0, np.nan, values), faults


def _join(pieces: list[tuple[int, NDArray]]) -> tuple[NDArray, NDArray, int]:
    """The values and faults of pieces that start at given samples, and the first of those."""
    first = min(at for at, _ in pieces)
    size = max(at + len(data) for at, data in pieces) - first
    values, faults = np.full(size, np.nan), np.zeros(size, np.int8)
    for at, data in pieces:
        _lay(values, faults, at - first + np.arange(len(data)), data)
    values[faults > 0] = np.nan
    for fault, find in ((FLAT, _quality.dropouts), (CLIPPED, _quality.clipped)):
        found = find(values)
        values[found], faults[found] = np.nan, fault
    return values, faults, first


def _lay(values: NDArray, faults: NDArray, where: NDArray, data: NDArray) -> None:
    """Write data into place. If an overlap disagrees anywhere, none of it can be trusted."""
    present = values[where]
    both = np.isfinite(present) & np.isfinite(data)
    if both.any() and np.abs(present - data)[both].max() > 1e-6 * np.abs(data[both]).max():
        faults[where[both]] = DISPUTED
    values[where] = np.where(np.isnan(present), data, present)
