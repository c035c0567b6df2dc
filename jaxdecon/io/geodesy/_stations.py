"""Where the sensors stand: StationXML, or a table of stations."""

import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy

from jaxdecon._errors import InputError
from jaxdecon.io._files import read_bytes
from jaxdecon.io._kinds import seems
from jaxdecon.io.geodesy import _layouts
from jaxdecon.io.tables._table import TextTable, parse_table, table_text

_NAMES = ("station", "station_code", "station_name", "station_id", "sta", "sensor", "code", "site")
_DEGREES = ("", "deg", "degrees", "°", "dd", "n", "e")
_KM_PER_UNIT = {"km": 1.0, "m": 1e-3}


class Code(NamedTuple):
    """The parts of a SEED identifier. None is a part that is not known, and matches any."""

    network: str | None
    station: str
    location: str | None = None
    channel: str | None = None

    @classmethod
    def parse(cls, name: str) -> "Code":
        """From STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA."""
        parts = name.split(".")
        return cls(parts[0] or None, *parts[1:]) if 2 <= len(parts) <= 4 else cls(None, name)


class Sensitivity(NamedTuple):
    counts: float
    """For one unit. Negative for a vertical that points down."""
    unit: str


# A field that is not compared is no part of a request, by which saved work is found again.
@dataclass(frozen=True)
class Site:
    code: Code
    position: tuple[float, float]
    start: obspy.UTCDateTime | None = None
    end: obspy.UTCDateTime | None = None
    sensitivity: Sensitivity | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Stations:
    source: str
    """What to call these in a message."""
    sites: list[Site]
    geographic: bool
    """Positions are latitude and longitude if so, and otherwise km east and north."""
    km_columns: tuple[str, ...] = field(default=(), compare=False)
    """The names of a table's columns, if they say that they are in km."""


def read_stations(path: str | Path, *, date_order: str | None = None) -> Stations:
    """Read StationXML, dataless SEED, or a table with a row a station (FDSN text is one)."""
    content = read_bytes(path)
    text = table_text(path, content, role="stations", remedy=None)
    text = None if seems(content) == "JSON" else text
    if text is not None and not text.lstrip().startswith("<"):
        published = _layouts.find_layout(text, str(path), _layouts.STATIONS)
        return _from_table(
            published[1] if published else parse_table(text, str(path), date_order=date_order)
        )
    if text is not None:
        # An editor that changes the encoding leaves the declaration as it was.
        content = re.sub(r"^<\?xml.*?\?>", "", text.lstrip()).encode()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inventory = obspy.read_inventory(io.BytesIO(content))
    except Exception as error:  # ObsPy's readers raise every kind, bare Exception included.
        cause = "" if isinstance(error, TypeError) else f" ({error})"
        if text is None or "XML" not in (seems(content) or "XML"):
            cause = f", and seems to be {seems(content) or 'binary data'}"
        raise InputError(
            f"{path}: this cannot be read as StationXML{cause}. Give a whole StationXML file, or "
            "a CSV file with the columns station, latitude and longitude."
        ) from None
    return from_inventory(inventory, str(path))


def from_inventory(inventory: obspy.Inventory, source: str = "the inventory") -> Stations:
    """A site for each epoch of each station and channel."""
    sites = []
    for network in inventory:
        for station in network:
            places = [(station, None, None), *((c, c.location_code, c.code) for c in station)]
            for place, location, channel in places:
                code = Code(network.code or None, station.code, location, channel)
                position = float(place.latitude), float(place.longitude)
                start, end = (
                    place.start_date or station.start_date,
                    place.end_date or station.end_date,
                )
                sites.append(Site(code, position, start, end, _sensitivity(place)))
    return Stations(source, sites, geographic=True)


def _sensitivity(channel: Any) -> Sensitivity | None:
    stated = getattr(getattr(channel, "response", None), "instrument_sensitivity", None)
    if stated is None or not stated.value or not np.isfinite(stated.value):
        return None
    sign = -1 if channel.code.endswith("Z") and channel.dip == 90 else 1
    return Sensitivity(sign * float(stated.value), str(stated.input_units).upper())


def _from_table(table: TextTable) -> Stations:
    name = table.find(*_NAMES, "name", "id")
    axes = _position_columns(table)
    if name is None or axes is None:
        found = f"the columns are {', '.join(table.names)}" if table.names else "there is no header"
        raise InputError(
            f"{table.path}: {found}. A station table needs a header with station, and either "
            "latitude and longitude or east_km and north_km."
        )
    columns, km_per_unit = axes
    positions = np.column_stack([table.numbers(column) for column in columns])
    if km_per_unit is None:
        for row, axis in np.argwhere(np.abs(positions) > (90, 360)).tolist():
            cause = f"{positions[row, axis]:g} is not a {('latitude', 'longitude')[axis]}"
            remedy = "Give degrees, and check that the two columns are not swapped."
            raise table.error(row, columns[axis], f"{cause}. {remedy}")
    network, channel = table.find("network", "net"), table.find("channel", "cha")
    # On its own, a column named "location" is more often a place name than a SEED code.
    location = table.find("location_code", "loc", *(() if network is None else ("location",)))
    starts, ends = _epochs(table, "start_time"), _epochs(table, "end_time")
    sites = []
    for row, cells in enumerate(table.cells.tolist()):
        if not cells[name]:
            raise table.error(row, name, "the station has no name. Name it, or remove the row.")
        code = Code.parse(cells[name])
        code = Code(
            code.network if network is None else cells[network] or None,
            code.station,
            code.location if location is None else cells[location].strip("-"),
            code.channel if channel is None else cells[channel] or None,
        )
        first, second = positions[row] * (km_per_unit or 1.0)
        sites.append(Site(code, (float(first), float(second)), starts[row], ends[row]))
    in_km = tuple((table.names or [])[column] for column in columns if km_per_unit == 1)
    return Stations(table.path, sites, geographic=km_per_unit is None, km_columns=in_km)


def _position_columns(table: TextTable) -> tuple[tuple[int, int], float | None] | None:
    """The two columns, and km per unit of theirs, which is None for degrees."""
    first, second = (
        table.find(*(f"{name} {unit}" for name in names for unit in _DEGREES))
        for names in (("latitude", "lat", "stla"), ("longitude", "lon", "long", "lng", "stlo"))
    )
    if first is not None and second is not None:
        return (first, second), None
    for unit, scale in _KM_PER_UNIT.items():
        first = table.find(*(f"{name} {unit}" for name in ("east", "easting", "x")))
        second = table.find(*(f"{name} {unit}" for name in ("north", "northing", "y")))
        if first is not None and second is not None:
            return (first, second), scale
    return None


def _epochs(table: TextTable, name: str) -> list[obspy.UTCDateTime | None]:
    column = table.find(name)
    if column is None:
        return [None] * len(table)
    return [
        None if np.isnat(date) else obspy.UTCDateTime(str(date)) for date in table.dates(column)
    ]
