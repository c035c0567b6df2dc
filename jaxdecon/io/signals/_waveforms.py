"""Waveform files: seismic formats, a table with a column a sensor, or NumPy arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import NUMPY_MARKS, numpy_arrays, read_bytes, take_rate
from jaxdecon.io.signals._seismic import BINARY_FORMATS, TEXT_FORMATS, read_seismic
from jaxdecon.io.signals._sound import is_sound, read_sound
from jaxdecon.io.tables._table import TextTable, parse_table, table_text
from jaxdecon.io.tables._time_axis import find_time_axis, place_samples, sample_columns

_DATA_KEYS = ("data", "waveforms", "values", "observed", "traces")
_NAME_KEYS = ("sensors", "names", "stations")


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
        content = read_bytes(path)
        if is_sound(content):
            tables[path] = Table(*read_sound(path, content)[:3]), None
            continue
        text = table_text(path, content, sheet=sheet, role="waveforms")
        if text is None and content.startswith(NUMPY_MARKS):
            tables[path] = _from_numpy(path, content), None
            continue
        formats = BINARY_FORMATS if text is None else TEXT_FORMATS
        stream = None if content.startswith(NUMPY_MARKS) else read_seismic(path, content, formats)
        if stream is not None:
            streams[path] = stream
        elif text is not None and not text.lstrip().startswith("<"):
            tables[path] = _from_text(
                parse_table(text, str(path), keep_empty=True, date_order=date_order)
            )
        else:
            remedy = "Give" if text is None else "StationXML goes with --stations. Here, give"
            raise InputError(
                f"{path}: this is not a waveform file, or it is damaged. {remedy} miniSEED, SAC "
                "or another seismic format, CSV, .xlsx, .npy or .npz."
            )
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
    names = table.names and [table.names[column] for column in columns]
    for column, name in zip(columns, names or [], strict=False):
        if not name or (names or []).count(name) > 1:
            cause = f"shares the name {name!r} with another" if name else "has no name"
            raise InputError(f"{table.path}: column {column + 1} {cause}. Give it its own.")
    return Table(values, names, axis.rate), axis.start


def _from_numpy(path: Path, content: bytes) -> Table:
    arrays = numpy_arrays(path, content)

    def take(keys: tuple[str, ...]) -> NDArray | None:
        return next((arrays.pop(key) for key in list(arrays) if key.lower() in keys), None)

    values, rate, listed = take(_DATA_KEYS), take_rate(path, arrays), take(_NAME_KEYS)
    if values is None and len(arrays) == 1:
        (values,) = arrays.values()
    if values is None:
        raise InputError(
            f"{path}: it is not clear which array holds the waveforms, among "
            f"{', '.join(arrays) or 'none'}. Save them as data, with shape (sensor, time)."
        )
    if values.dtype.kind not in "iuf" or values.ndim not in (1, 2):
        raise InputError(
            f"{path}: the array is {values.dtype} with shape {values.shape}. Save real numbers "
            "with shape (sensor, time)."
        )
    values = np.atleast_2d(values).astype(float)
    if listed is not None and listed.shape != (len(values),):
        raise InputError(
            f"{path}: there are {listed.size} names for {len(values)} rows. Save the waveforms "
            "with shape (sensor, time), and a name a sensor."
        )
    names = None if listed is None else listed.astype(str).tolist()
    return Table(values, names, rate)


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
