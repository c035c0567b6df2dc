"""The waveforms of one recording, for `array`: seismic traces, or a row a sensor."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import Channels, require_real, stack
from jaxdecon.io.signals._open import open_samples
from jaxdecon.io.tables._table import TextTable
from jaxdecon.io.tables._time_axis import find_time_axis, place_samples, sample_columns


class Table(NamedTuple):
    values: NDArray
    """(sensor, time), with NaN in gaps."""
    names: list[str] | None
    rate: float | None
    """In Hz, where the file gives it."""


def read_waveforms(
    paths: str | Path | Sequence[str | Path],
    *,
    date_order: str | None = None,
    sheet: str | None = None,
) -> obspy.Stream | Table:
    """Read the files of one recording. Each file's content says what it is, not its name."""
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if not files:
        raise InputError("No waveform file is given. Name at least one.")
    streams: dict[Path, obspy.Stream] = {}
    tables: dict[Path, tuple[Table, float | None]] = {}
    for path in dict.fromkeys(files):
        found = open_samples(path, None, date_order=date_order, sheet=sheet)
        if isinstance(found, TextTable):
            tables[path] = _from_text(found)
        elif not isinstance(found, Channels):
            streams[path] = found
        elif found.starts and found.rate:
            streams[path] = obspy.Stream(
                [
                    obspy.Trace(row, {"sampling_rate": found.rate, "starttime": start})
                    for row, start in zip(found.rows, found.starts, strict=True)
                ]
            )
        else:
            tables[path] = _from_channels(path, found), None
    if streams and tables:
        raise InputError(
            f"{next(iter(tables))} is a table and {next(iter(streams))} is a seismic file, so they "
            "share no clock. Give waveforms of one kind; a station table goes with --stations."
        )
    if streams:
        return obspy.Stream([trace for stream in streams.values() for trace in stream])
    return _stack(tables)


def _from_text(table: TextTable) -> tuple[Table, float | None]:
    """The table's sensors, and the time of their first sample where it has one."""
    if table.find("latitude", "east_km") is not None:
        raise InputError(f"{table.path}: this is a table of stations. Give it with --stations.")
    if table.width > max(len(table), 32):
        raise InputError(
            f"{table.path}: there are {table.width} columns and only {len(table)} rows. "
            "Give a column a sensor, and a row a sample."
        )
    axis = find_time_axis(table)
    columns = sample_columns(table, axis)
    if not columns:
        raise InputError(
            f"{table.path}: there is no column of samples. Add a column for each sensor."
        )
    values = place_samples(table, axis, columns)
    require_real(table.path, values)
    names = table.names and [table.names[column] for column in columns]
    for column, name in zip(columns, names or [], strict=False):
        if not name or (names or []).count(name) > 1:
            cause = f"shares the name {name!r} with another" if name else "has no name"
            raise InputError(f"{table.path}: column {column + 1} {cause}. Give it its own.")
    return Table(values, names, axis.rate), axis.start


def _from_channels(path: Path, channels: Channels) -> Table:
    require_real(path, channels.rows)
    if channels.encode is None and len(set(map(len, channels.rows))) > 1:
        raise InputError(
            f"{path}: it is not clear which array holds the waveforms, among "
            f"{', '.join(channels.names or [])}. Save them as data, with shape (sensor, time)."
        )
    return Table(stack(channels.rows), channels.names, channels.rate)


def _stack(tables: dict[Path, tuple[Table, float | None]]) -> Table:
    """Tables of different sensors over the same time, as one."""
    first, (model, start) = next(iter(tables.items()))
    if len(tables) == 1:
        return model
    for path, (table, own_start) in tables.items():
        for what, ours, theirs in (
            ("number of samples", table.values.shape[1], model.values.shape[1]),
            ("sampling rate", table.rate, model.rate),
            ("first time", own_start, start),
        ):
            if ours != theirs:
                raise InputError(
                    f"{path}: its {what} is {ours}, but that of {first} is {theirs}. Tables given "
                    "together must cover the same samples."
                )
    parts = [table for table, _ in tables.values()]
    names = [name for table in parts for name in table.names or []]
    values = np.concatenate([table.values for table in parts])
    if len(set(names)) == len(values):
        return Table(values, names, model.rate)
    stems = [path.stem for path in tables]
    return Table(values, stems if len(set(stems)) == len(values) else None, model.rate)
