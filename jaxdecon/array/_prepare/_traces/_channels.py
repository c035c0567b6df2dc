"""Which traces of a Stream are the array's sensors: one channel of one instrument at each site."""

from collections import Counter
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._prepare._traces import _geometry
from jaxdecon.array._prepare._traces._selection import Selection
from jaxdecon.io.geodesy._stations import Code, Stations
from jaxdecon.io.signals._seismic import NOTE

_KINDS = ("?[HLP]Z", "?D[FH]", "?[NG]Z")
"""SEED's vertical seismometers, microphones and accelerometers, whose waveforms do not mix."""
_SAME_SITE = 0.01
"""Of the aperture."""
_MOST_SLOWER = 5.0
"""A sensor sampled more slowly than the median over this would cost the others their band."""


class Sensor(NamedTuple):
    name: str
    code: Code
    traces: list[obspy.Trace]

    @property
    def rate(self) -> float:
        return float(max(self.traces, key=lambda trace: trace.stats.npts).stats.sampling_rate)


def sensors(
    stream: obspy.Stream,
    wanted: Selection,
    channel: str | None,
    stations: Stations | None,
    chosen: list[str],
    warnings: list[str],
) -> list[Sensor]:
    """In the order of the Stream. `stations` tell an array's elements from one site's spares."""
    warnings += [trace.stats[NOTE] for trace in stream if NOTE in trace.stats]
    kept = wanted.among([trace.id for trace in stream], warnings)
    sites: dict[Code, list[obspy.Trace]] = {}
    for number, (trace, keep) in enumerate(zip(stream, kept, strict=True), 1):
        stats = trace.stats
        if keep and stats.npts and stats.sampling_rate > 0 and trace.data.dtype.kind in "iuf":
            # Traces made from bare arrays have no codes, and each is a sensor.
            code = Code(stats.network or None, stats.station or str(number), stats.location)
            sites.setdefault(code, []).append(trace)
    if not sites:
        raise InputError("The Stream holds no samples. Check the files, and any trimming.")
    found = _one_channel(sites, channel, chosen, warnings)
    if stations is not None:
        found = _one_location(found, stations, warnings)
    found = _without_slow(found, warnings)
    repeats = Counter(sensor.code.station for sensor in found)
    return [
        sensor._replace(name=sensor.code.station) if repeats[sensor.code.station] == 1 else sensor
        for sensor in found
    ]


def _one_channel(
    sites: Mapping[Code, list[obspy.Trace]],
    channel: str | None,
    chosen: list[str],
    warnings: list[str],
) -> list[Sensor]:
    rates = {t.stats.channel: t.stats.sampling_rate for traces in sites.values() for t in traces}
    offered = {code: {t.stats.channel for t in traces} for code, traces in sites.items()}
    count = Counter(name for names in offered.values() for name in sorted(names))
    ranked = sorted(_wanted(offered, channel), key=lambda name: (-count[name], -rates[name], name))
    picked = []
    for code, traces in sites.items():
        if name := [name for name in ranked if name in offered[code]]:
            mine = [trace for trace in traces if trace.stats.channel == name[0]]
            picked.append(Sensor(mine[0].id, code._replace(channel=name[0]), mine))
    served = {sensor.code.station for sensor in picked}
    warnings += [
        f"Sensor {code.station} has only channel {', '.join(sorted(offered[code]))}, not "
        f"{' or '.join(ranked)}, and is left out."
        for code in sites
        if code.station not in served
    ]
    used = sorted({sensor.code.channel or "" for sensor in picked})
    if len(used) < len(count) and (channel is None or len(used) < len(ranked)):
        chosen.append(f"channel {', '.join(used)} (chosen from {', '.join(sorted(count))})")
    return picked


def _wanted(offered: Mapping[Code, set[str]], channel: str | None) -> list[str]:
    names = sorted(set().union(*offered.values()))

    def matching(pattern: str) -> list[str]:
        return [name for name in names if fnmatchcase(name.upper(), pattern)]

    if channel is not None:
        pattern = str(channel).upper()
        if matches := matching("*" + pattern if len(pattern) == 1 else pattern):
            return matches
        raise InputError(f"No trace has channel {channel!r}. Choose one of {', '.join(names)}.")
    kinds = [matching(kind) for kind in _KINDS]
    unnamed = [name for name in names if not name]
    # A vertical with a code of the user's own may be of any kind. ?MZ is a mass position.
    own = [name for name in matching("*Z") if not any(name in kind for kind in kinds)]
    kinds[0] += [name for name in own if name[1:] != "MZ"]
    if any(kinds):
        return unnamed + max(
            kinds, key=lambda kind: sum(not has.isdisjoint(kind) for has in offered.values())
        )
    components = {name[-1:] for name in names}
    if len(components) > 1 and (components >= {"N", "E"} or max(map(len, offered.values())) > 1):
        raise InputError(
            f"None of the channels {', '.join(names)} is vertical. Choose one with channel "
            "(--channel)."
        )
    return names


def _one_location(found: list[Sensor], stations: Stations, warnings: list[str]) -> list[Sensor]:
    """Of a station's instruments that stand in one place, that whose location code most share.

    Two would count one site's scattering twice, and make the direction seem surer than it is.
    """
    if len({sensor.code[:2] for sensor in found}) == len(found):
        return found
    time = found[0].traces[0].stats.starttime
    places = _geometry.known_places(stations, [sensor.code for sensor in found], time)
    apart: NDArray = np.linalg.norm(places[:, None] - places, axis=-1)
    together = apart < _SAME_SITE * np.nan_to_num(apart).max()
    count = Counter(sensor.code.location for sensor in found)

    def rank(index: int) -> tuple:
        code, traces = found[index].code, found[index].traces
        silent = not any(np.ptp(trace.data) > 0 for trace in traces)
        return silent, -count[code.location], code.location

    kept: list[int] = []
    for index in sorted(range(len(found)), key=rank):
        station = found[index].code[:2]
        if not any(together[index, other] and found[other].code[:2] == station for other in kept):
            kept.append(index)
    if spare := [sensor for index, sensor in enumerate(found) if index not in kept]:
        doubled = {sensor.code[:2] for sensor in spare}
        used = [found[index] for index in kept if found[index].code[:2] in doubled]
        warnings.append(
            f"Some stations have several instruments in one place. Location code {_codes(used)} is "
            f"used, and not {_codes(spare)}. To choose, give select (--select), as "
            f"'*.*.{spare[0].code.location or '--'}.*'."
        )
    return [found[index] for index in sorted(kept)]


def _codes(found: list[Sensor]) -> str:
    return ", ".join(sorted({sensor.code.location or "--" for sensor in found}))


def _without_slow(found: list[Sensor], warnings: list[str]) -> list[Sensor]:
    usual = sorted(sensor.rate for sensor in found)[(len(found) - 1) // 2]
    least = usual / _MOST_SLOWER * 0.999
    warnings += [
        f"Sensor {sensor.name} is sampled at only {sensor.rate:g} Hz, and most at {usual:g} Hz or "
        "more. It is left out."
        for sensor in found
        if sensor.rate < least
    ]
    return [sensor for sensor in found if sensor.rate >= least]
