"""Traces from a file, with the means to write others back in the same form."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._files import NUMPY_MARKS, numpy_arrays, read_bytes
from jaxdecon.io.signals import _traces_binary
from jaxdecon.io.signals._seismic import NOTE, read_seismic
from jaxdecon.io.signals._sound import is_sound, read_sound
from jaxdecon.io.signals._waveforms import Table, read_waveforms
from jaxdecon.io.tables._cells import inert
from jaxdecon.io.tables._table import TextTable, parse_table, table_text
from jaxdecon.io.tables._time_axis import place_samples, sample_columns, series_axis

_SUFFIXES = {"MSEED": ".mseed", "SAC": ".sac", "SEGY": ".sgy"}


class TraceFile(NamedTuple):
    values: NDArray
    """(trace, time), with NaN in gaps and after the end of a shorter trace."""
    rate: float | None
    suffix: str
    encode: Callable[[NDArray], bytes]
    """The file's content, with other values of the same shape in place of these."""
    warnings: tuple[str, ...] = ()


def read_traces(
    path: str | Path,
    column: str | None = None,
    *,
    date_order: str | None = None,
    sheet: str | None = None,
) -> TraceFile:
    """Read all a file's traces, or the one that `column` names, by name or by number from 1.

    The content tells the format. `encode` leaves the traces that were not chosen as they are.
    """
    path, content = Path(path), read_bytes(path)
    if is_sound(content):
        values, names, rate, suffix, write = read_sound(path, content)
        assert write is not None
        whole = TraceFile(values, rate, suffix, write)
    elif (text := table_text(path, content, sheet=sheet)) is not None:
        table = parse_table(text, str(path), keep_empty=True, date_order=date_order)
        # A workbook is written back as CSV.
        workbook = content.startswith(NUMPY_MARKS)
        return _from_text(path, replace(table, delimiter=",") if workbook else table, column)
    elif content.startswith(NUMPY_MARKS):
        whole, names = _from_numpy(path, content)
    else:
        whole, names = _from_seismic(path, content)
    if column is None:
        return whole
    row = _find(path, column, names or [""] * len(whole.values))

    def encode(values: NDArray) -> bytes:
        rows = whole.values.copy()
        rows[row] = values[0]
        return whole.encode(rows)

    return whole._replace(values=whole.values[row, None], encode=encode)


def from_stream(data: obspy.Stream | obspy.Trace) -> tuple[NDArray, float]:
    """The samples and their rate. Each trace of a `Stream` is a row, from its own start."""
    traces = [data] if isinstance(data, obspy.Trace) else list(data)
    rates = sorted({float(f"{trace.stats.sampling_rate:.7g}") for trace in traces})
    if not traces or any(trace.data.dtype.kind not in "iuf" for trace in traces):
        raise InputError("The stream has no traces, or one that is not numbers, such as a log.")
    if len(rates) > 1:
        raise InputError(
            f"The traces are sampled at {rates[0]:g} and {rates[-1]:g} Hz. Resample to one rate."
        )
    rows = stack([np.ma.filled(trace.data.astype(float), np.nan)[None] for trace in traces])
    return rows[0] if isinstance(data, obspy.Trace) else rows, rates[0]


def stack(parts: Sequence[NDArray]) -> NDArray:
    """(trace, time) arrays as one, with NaN after the end of the shorter."""
    length = max(part.shape[1] for part in parts)
    return np.concatenate(
        [np.pad(p, ((0, 0), (0, length - p.shape[1])), constant_values=np.nan) for p in parts]
    )


def _find(path: Path, column: str, names: list[str]) -> int:
    key, keys = column.strip().casefold(), [name.strip().casefold() for name in names]
    if key and keys.count(key) == 1:
        return keys.index(key)
    if key not in keys and key.isdecimal() and 1 <= int(key) <= len(keys):
        return int(key) - 1
    listed = "".join(f"{name}, " for name in list(dict.fromkeys(filter(None, names)))[:8])
    cause = "several traces are" if key and key in keys else "no column or trace is"
    raise InputError(
        f"{path}: {cause} named {column!r}. Choose {listed}{'or ' if listed else ''}a number from "
        f"1 to {len(names)}."
    )


def _from_text(path: Path, table: TextTable, column: str | None) -> TraceFile:
    names = table.names or [""] * table.width
    if table.width > max(len(table), 32) and len(table) < 32:
        raise InputError(
            f"{path}: there are {table.width} columns and only {len(table)} rows. Give a "
            "column a trace, and a row a sample."
        )
    axis = series_axis(table)
    columns = sample_columns(table, axis) if table.width > 1 else [0]
    if column is not None:
        columns = [_find(path, column, names)]
    if not columns or columns[0] in axis.columns:
        raise InputError(f"{path}: there is no column of samples, only of times or words.")
    values, samples = place_samples(table, axis, columns), axis.samples
    if table.width == 1:
        samples = np.arange(values.size)
        table = replace(table, cells=np.full((values.size, 1), ""), delimiter=",")
    return TraceFile(values, axis.rate, ".csv", partial(_to_text, table, columns, samples))


def _to_text(table: TextTable, columns: list[int], samples: NDArray, values: NDArray) -> bytes:
    commas = table.delimiter == ";" and (np.strings.find(table.cells, ",") >= 0).any()
    mark = "," if commas else "."
    text = io.StringIO()
    writer = csv.writer(text, delimiter=table.delimiter, lineterminator="\n")
    writer.writerows(map(inert, row) for row in (table.names, table.units) if row)
    for row, sample in zip(table.cells, samples, strict=True):
        cells = [inert(cell) for cell in row.tolist()]
        if sample >= 0:
            for column, value in zip(columns, values[:, sample].tolist(), strict=True):
                cells[column] = "NaN" if np.isnan(value) else repr(value).replace(".", mark)
        writer.writerow(cells)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _from_numpy(path: Path, content: bytes) -> tuple[TraceFile, list[str] | None]:
    table = read_waveforms([path])
    assert isinstance(table, Table)
    single = not content.startswith(b"PK")
    arrays = numpy_arrays(path, content)
    key = next(
        name
        for name, array in arrays.items()
        if array.dtype.kind in "iuf"
        and np.array_equal(np.atleast_2d(array), table.values, equal_nan=True)
    )

    def encode(values: NDArray) -> bytes:
        old, buffer = arrays[key], io.BytesIO()
        new = values.reshape(old.shape).astype(old.dtype if old.dtype.kind == "f" else float)
        if single:
            np.save(buffer, new)
        else:
            replaced: dict[str, Any] = arrays | {key: new}
            np.savez(buffer, **replaced)
        return buffer.getvalue()

    return TraceFile(table.values, table.rate, ".npy" if single else ".npz", encode), table.names


def _from_seismic(path: Path, content: bytes) -> tuple[TraceFile, list[str]]:
    for kind, suffix in _SUFFIXES.items():
        if (stream := read_seismic(path, content, (kind,))) is None:
            continue
        try:
            values, rate = from_stream(stream)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        encode = partial(_traces_binary.ENCODERS[kind], content, stream)
        notes = tuple(trace.stats[NOTE] for trace in stream if NOTE in trace.stats)
        own = path.suffix if kind == "SEGY" and path.suffix.lower() == ".segy" else suffix
        names = [trace.id if trace.id.strip(".") else "" for trace in stream]
        return TraceFile(values, rate, own, encode, notes), names
    raise InputError(
        f"{path}: this is not a file of traces, or it is damaged. Give CSV, .xlsx, NumPy, WAV, "
        "miniSEED, SAC or SEG-Y."
    )
