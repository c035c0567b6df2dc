"""Sensor positions in km east and north, from whatever the user has."""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike, fspath
from typing import Any

import numpy as np
import obspy
from numpy.typing import NDArray
from obspy.geodetics import gps2dist_azimuth
from scipy import fft

from jaxdecon._errors import InputError
from jaxdecon._numbers import format_number
from jaxdecon.io.geodesy._stations import (
    Code,
    Sensitivity,
    Site,
    Stations,
    from_inventory,
    read_stations,
)

_SAME_PLACE_KM = 1e-3
_KM_PER_DEGREE = 111.2
_WIDEST_KM = 1000.0
_FASTEST_KM_S = 120.0
"""Only a core phase near the antipode crosses an array faster. Sound, in metres, seems to."""


def as_stations(inventory: Any) -> Stations:
    if isinstance(inventory, Stations):
        return inventory
    if isinstance(inventory, obspy.Inventory):
        return from_inventory(inventory)
    if isinstance(inventory, str | PathLike):
        return read_stations(fspath(inventory))
    raise InputError(
        "inventory must be an ObsPy Inventory or the path of a station file, not a "
        f"{type(inventory).__name__}. Give positions in km as coordinates."
    )


def from_headers(traces: Sequence[obspy.Trace], codes: Sequence[Code]) -> Stations | None:
    """Positions in SAC headers, or in `stats.coordinates` as ObsPy's array tools take them."""
    degrees, km = [], []
    for trace, code in zip(traces, codes, strict=True):
        sac, attached = trace.stats.get("sac", {}), trace.stats.get("coordinates", {})
        if "latitude" in attached and "longitude" in attached:
            degrees.append(Site(code, (float(attached["latitude"]), float(attached["longitude"]))))
        elif "x" in attached and "y" in attached:
            km.append(Site(code, (float(attached["x"]), float(attached["y"]))))
        elif -12345 not in (place := (sac.get("stla", -12345), sac.get("stlo", -12345))):
            degrees.append(Site(code, (float(place[0]), float(place[1]))))
    # Some converters fill the header with zeros.
    if all(site.position == (0, 0) for site in degrees + km):
        return None
    return Stations("the trace headers", degrees or km, geographic=bool(degrees))


def given(coordinates: Any, names: Sequence[str], live: NDArray) -> NDArray:
    """The rows of the user's own coordinates for the live sensors."""
    try:
        positions = np.array(coordinates, float)
    except (TypeError, ValueError):
        raise InputError(
            "coordinates must be numbers: km east and north, a row a sensor."
        ) from None
    if positions.shape != (len(names), 2):
        raise InputError(
            f"coordinates has shape {positions.shape}, but {len(names)} sensors need "
            f"({len(names)}, 2). Give km east and north, a row a sensor."
        )
    for sensor in np.flatnonzero(live & ~np.isfinite(positions).all(axis=1)).tolist():
        raise InputError(
            f"Sensor {names[sensor]} has the coordinates {positions[sensor].tolist()}. Give it a "
            "finite position, or leave it out."
        )
    return positions[live]


def locate(
    stations: Stations, codes: Sequence[Code], time: obspy.UTCDateTime | None, warnings: list[str]
) -> NDArray:
    """Look the sensors up. Degrees become km from the array's centre."""
    found = [_candidates(stations.sites, code) for code in codes]
    if lost := [code.station for code, sites in zip(codes, found, strict=True) if not sites]:
        raise InputError(
            f"There are no coordinates in {stations.source} for station {', '.join(lost)}. Add "
            "them, or leave out the sensor's data."
        )
    positions, expired = [], []
    for code, sites in zip(codes, found, strict=True):
        current = [site for site in sites if time is None or _is_open(site, time)]
        if not current:
            expired.append(code.station)
        positions.append(_one_position(stations, current or sites, code, time))
    if expired:
        warnings.append(
            f"No epoch of {', '.join(expired)} in {stations.source} covers {time}; the position "
            "of the other epochs is used."
        )
    return (
        _project(np.array(positions), stations.source)
        if stations.geographic
        else np.array(positions)
    )


def known_places(stations: Stations, codes: Sequence[Code], time: obspy.UTCDateTime) -> NDArray:
    """As `locate`, but NaN for a sensor that has no one position, and without complaint."""
    places = np.full((len(codes), 2), np.nan)
    for index, code in enumerate(codes):
        if sites := _candidates(stations.sites, code):
            current = [site for site in sites if _is_open(site, time)]
            with suppress(InputError):
                places[index] = _one_position(stations, current or sites, code, time)
    known = np.isfinite(places).all(axis=1)
    if stations.geographic and known.any():
        places[known] = _project(places[known], stations.source)
    return places


def sensitivity(stations: Stations, code: Code, time: obspy.UTCDateTime) -> Sensitivity | None:
    sites = (site for site in _candidates(stations.sites, code) if site.code[2:] == code[2:])
    return next((site.sensitivity for site in sites if _is_open(site, time)), None)


def km_source(coordinates: Any, stations: Stations | None) -> str | None:
    """What to call positions that the user has given in km, and so may have given in metres."""
    if stations is not None and stations.km_columns:
        return f"the columns {' and '.join(stations.km_columns)} of {stations.source}"
    return None if coordinates is None else "coordinates"


def unit_warnings(
    positions: NDArray, observed: NDArray, rate: float, source: str | None
) -> list[str]:
    """A warning if the wave that (sensor, time) data share is too fast for positions in km."""
    if source is None:
        return []
    # Differences, so that an offset or a slow drift does not decide the lag.
    steps = np.nan_to_num(np.diff(observed / np.nanmax(np.abs(observed), axis=1, keepdims=True)))
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
    size = fft.next_fast_len(2 * steps.shape[1], real=True)
    spectra = fft.rfft(steps, size)
    match = np.abs(fft.fftshift(fft.irfft(spectra * spectra[0].conj(), size), axes=1))
    alike = match.max(axis=1) > 0.3
    if alike.sum() < max(3, len(alike) / 2):
        return []
    crossing = (np.ptp(match[alike].argmax(axis=1)) + 1) / rate
    return speed_warnings(float(np.hypot(*np.ptp(positions[alike], axis=0))) / crossing, source)


def speed_warnings(km_s: float, source: str | None) -> list[str]:
    if source is None or km_s < _FASTEST_KM_S:
        return []
    return [
        f"The wave crosses the array at about {format_number(km_s, 1)} km/s, which hardly any "
        f"does. Check that {source} hold km, and not metres."
    ]


def check_spread(positions: NDArray, names: Sequence[str], warnings: list[str]) -> None:
    """Refuse an array without extent, and warn of one too wide for a plane wave."""
    if not np.ptp(positions, axis=0).any():
        raise InputError(
            f"All {len(names)} sensors have the same position, so they give no direction. Correct "
            "the coordinates, or give none."
        )
    distances = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    if distances.max() > _WIDEST_KM / 2:
        warnings.append(
            f"Sensor {names[distances.argmax()]} is {distances.max():.0f} km from the array's "
            "middle, too far for a plane wave. Check its position, and that the unit is km."
        )


def _candidates(sites: list[Site], code: Code) -> list[Site]:
    def agree(ours: str | None, theirs: str | None) -> bool:
        return ours is None or theirs is None or ours.casefold() == theirs.casefold()

    return [
        site
        for site in sites
        if agree(code.station, site.code.station)
        and agree(code.network, site.code.network)
        and (agree(code.location, site.code.location) or site.code.location == "")
        and np.isfinite(site.position).all()
    ]


def _is_open(site: Site, time: obspy.UTCDateTime) -> bool:
    return (site.start is None or site.start <= time) and (site.end is None or time < site.end)


def _one_position(
    stations: Stations, sites: list[Site], code: Code, time: obspy.UTCDateTime | None
) -> tuple[float, float]:
    """The position of the sites that match most closely: a channel's before its station's."""

    def closeness(site: Site) -> tuple[bool, ...]:
        return (
            code.location is not None and site.code.location == code.location,
            site.code.channel == code.channel,
            site.code == code,
        )

    closest = max(map(closeness, sites))
    positions = [site.position for site in sites if closeness(site) == closest]
    spread = np.ptp(positions, axis=0).max() * (_KM_PER_DEGREE if stations.geographic else 1)
    if spread > _SAME_PLACE_KM:
        raise InputError(
            f"Station {code.station} has several positions in {stations.source}, "
            f"{min(positions)} and {max(positions)}, and "
            + ("an array has no date to choose by" if time is None else f"no single one at {time}")
            + ". Keep only the position at the time of the recording."
        )
    return positions[0]


def _project(degrees: NDArray, source: str) -> NDArray:
    """An azimuthal equidistant map. Its centre is a mean of vectors, so 180° is no edge."""
    if (np.abs(degrees[:, 0]) > 90).any():
        raise InputError(f"A latitude in {source} is beyond 90°. Check it against the longitude.")
    latitude, longitude = np.radians(degrees).T
    across, up = (np.cos(latitude) * np.exp(1j * longitude)).mean(), np.sin(latitude).mean()
    centre = np.degrees([np.arctan2(up, abs(across)), np.angle(across)])
    paths = np.array([gps2dist_azimuth(*centre, *place) for place in degrees])
    km, azimuth = paths[:, 0] / 1000, np.radians(paths[:, 1])
    return np.column_stack([km * np.sin(azimuth), km * np.cos(azimuth)])
