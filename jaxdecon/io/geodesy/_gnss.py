"""A GNSS network: the positions of its stations over time, and where they stand."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.geodesy._gnss_formats import Records, read_records

_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Network:
    """Positions on one time axis. Components are east, north and up; NaN is a gap."""

    stations: list[str]
    coordinates: NDArray
    """(station, 2): latitude and longitude, in degrees."""
    times: NDArray
    """(time): datetime64, increasing."""
    positions: NDArray
    """(time, station, 3), in mm from any origin."""
    sigmas: NDArray | None = None
    """(time, station, 3): stated errors. Only their changes over time are used."""

    def __repr__(self) -> str:
        return f"Network({len(self.stations)} stations, {len(self.times)} epochs)"


def read_network(
    positions: _Path | Iterable[_Path],
    *,
    stations: _Path | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Network:
    """Read one or more files of positions: a long table, NGL .tenv3, or PBO .pos or .csv.

    `stations` is a table of station, latitude and longitude, or StationXML. It is needed for files
    that hold no coordinates, and overrides those that do. Each series starts from zero.

    `date_order` is "dmy", "mdy" or "ymd", for dates such as 01/02/2020 where a file does not show
    which comes first. `sheet` names the sheet of positions in a workbook that has several.

    Raises:
        InputError: A file cannot be read, a row is repeated, or a station has no coordinates.
    """
    paths = [positions] if isinstance(positions, str | os.PathLike) else list(positions)
    if not paths:
        raise InputError("there are no files of positions.")
    files = [read_records(os.fspath(path), date_order=date_order, sheet=sheet) for path in paths]
    station, names = _stations([name for file in files for name in file.stations])
    times, epoch = np.unique(np.concatenate([file.dates for file in files]), return_inverse=True)
    for row in np.flatnonzero(pd.Index(epoch * len(names) + station).duplicated()).tolist():
        first = int(np.argmax((epoch == epoch[row]) & (station == station[row])))
        date = np.datetime_as_string(times[epoch[row]], "auto")
        raise InputError(
            f"{_place(files, row)}: station {names[station[row]]} has a second position for "
            f"{date}; the first is in {_place(files, first)}. Remove one."
        )
    values, sigmas = np.full((2, len(times), len(names), 3), np.nan)
    values[epoch, station] = np.concatenate([file.positions for file in files])
    sigmas[epoch, station] = np.concatenate([file.sigmas for file in files])
    values -= np.take_along_axis(values, np.isfinite(values).argmax(axis=0)[None], axis=0)

    rows = pd.DataFrame(np.concatenate([file.coordinates for file in files]))
    coordinates = rows.groupby(station).median().to_numpy(copy=True)
    listed = {} if stations is None else _listed(os.fspath(stations), date_order)
    for index, name in enumerate(names):
        coordinates[index] = listed.get(_folded(name), coordinates[index])
        source = _place(files, int(np.argmax(station == index)))
        if np.isnan(coordinates[index]).any():
            remedy = (
                "Give a table of station, latitude and longitude (--stations FILE, or stations=)."
                if stations is None
                else f"Add its latitude and longitude to {stations}."
            )
            raise InputError(f"{source}: station {name} has no coordinates. {remedy}")
        if abs(coordinates[index, 0]) > 90:
            raise InputError(
                f"{source}: station {name} has a latitude of {coordinates[index, 0]:g}."
            )
    coordinates[:, 1] = (coordinates[:, 1] + 180) % 360 - 180
    return Network(names, coordinates, times, values, sigmas)


def _stations(written: list[str]) -> tuple[NDArray, list[str]]:
    """Each row's station, whatever its case, and the commonest spelling of each."""
    counts = Counter(written)
    spellings: dict[str, list[str]] = {}
    for name in counts:
        spellings.setdefault(_folded(name), []).append(name)
    index = {name: number for number, names in enumerate(spellings.values()) for name in names}
    names = [max(names, key=counts.__getitem__) for names in spellings.values()]
    return np.array([index[name] for name in written]), names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _listed(path: str, date_order: str | None) -> dict[str, tuple[float, float]]:
    from jaxdecon.io.geodesy._stations import read_stations  # It imports ObsPy, which is slow.

    table = read_stations(path, date_order=date_order)
    if not table.geographic:
        raise InputError(f"{path}: GNSS stations need latitude and longitude, not east and north.")
    listed: dict[str, tuple[float, float]] = {}
    for site in table.sites:
        first = listed.setdefault(_folded(site.code.station), site.position)
        if np.abs(np.subtract(first, site.position)).max() > 0.01:
            raise InputError(f"{path}: station {site.code.station} is listed at two places.")
    return listed


def _place(files: list[Records], row: int) -> str:
    """The file and line of a row, counted through all files."""
    for file in files:
        if row < len(file.stations):
            break
        row -= len(file.stations)
    return f"{file.table.path}, row {file.table.lines[row]}"
