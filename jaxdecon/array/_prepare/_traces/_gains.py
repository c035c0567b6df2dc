"""Put the sensors' counts on one scale, by their StationXML sensitivities or their `calib`."""

import numpy as np
import obspy

from jaxdecon._numbers import format_number
from jaxdecon.array._prepare._traces import _geometry
from jaxdecon.array._prepare._traces._channels import Sensor
from jaxdecon.io.geodesy._stations import Stations

_MOST_WORSE = 0.1
"""How much the gains may widen the scatter of the sensors' log amplitudes."""
_SAMPLES = 100_000


def factors(
    sensors: list[Sensor], stations: Stations | None, chosen: list[str], warnings: list[str]
) -> list[list[float]]:
    """What to multiply each trace of each sensor by. The median sensor keeps its own counts."""
    plain = [[1.0] * len(sensor.traces) for sensor in sensors]
    gains, source = None, "calib"
    if stations is not None and (gains := _stated(sensors, stations, warnings)):
        source = f"the sensitivities in {stations.source}"
    gains = gains or [[_calib(trace) for trace in sensor.traces] for sensor in sensors]
    first = np.array([each[0] for each in gains])
    usual = np.sort(np.abs(first))[(len(first) - 1) // 2] * (np.sign(np.sign(first).sum()) or 1)
    gains = [[float(gain / usual) for gain in each] for each in gains]
    every = np.concatenate(gains)
    if np.allclose(every, 1, rtol=1e-6):
        return plain
    if _doubtful(sensors) and _widens(sensors, first):
        warnings.append(
            f"The sensors' amplitudes agree less after scaling by {source}, so the data are taken "
            "to be corrected already, and are used as they are."
        )
        return plain
    chosen.append(
        f"gains {format_number(every.min())} to {format_number(every.max())} (from {source})"
    )
    return gains


def _calib(trace: obspy.Trace) -> float:
    calib = float(trace.stats.calib)
    return calib if np.isfinite(calib) and calib else 1.0


def _stated(
    sensors: list[Sensor], stations: Stations, warnings: list[str]
) -> list[list[float]] | None:
    """Ground units a count, if the stations give them for every trace, and in one unit."""
    found = [
        [_geometry.sensitivity(stations, sensor.code, t.stats.starttime) for t in sensor.traces]
        for sensor in sensors
    ]
    known = [[each for each in row if each is not None] for row in found]
    if not any(known):
        return None
    units = sorted({each.unit for row in known for each in row})
    lacking = [sensor.name for sensor, row in zip(sensors, found, strict=True) if None in row]
    if lacking or len(units) > 1:
        cause = f"{', '.join(lacking)} has none" if lacking else f"they are in {', '.join(units)}"
        warnings.append(f"The sensitivities in {stations.source} are not used, as {cause}.")
        return None
    return [[1 / each.counts for each in row] for row in known]


def _doubtful(sensors: list[Sensor]) -> bool:
    """Whole numbers are counts. Others may be corrected, or have SAC's `scale`, often inverted."""
    return any(sensor.traces[0].data.dtype.kind == "f" for sensor in sensors)


def _widens(sensors: list[Sensor], gains: np.ndarray) -> bool:
    steps = (np.diff(sensor.traces[0].data[:_SAMPLES].astype(float)) for sensor in sensors)
    sizes = np.array([np.ma.filled(np.ma.masked_invalid(each).std(), 0.0) for each in steps])
    live = sizes > 0
    if live.sum() < 2:
        return False
    before, after = np.log(sizes[live]), np.log(np.abs(sizes * gains)[live])
    return bool(after.std() > before.std() + _MOST_WORSE)
