"""Traces for `blind`, with the means to write others back in the same form."""

import csv
import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import find, require_real, stack
from jaxdecon.io.signals._open import open_samples
from jaxdecon.io.signals._seismic import as_channels, from_stream
from jaxdecon.io.tables._cells import inert
from jaxdecon.io.tables._table import TextTable
from jaxdecon.io.tables._time_axis import NO_SAMPLES, place_samples, sample_columns, series_axis

__all__ = ["TraceFile", "from_stream", "read_traces"]


class TraceFile(NamedTuple):
    values: NDArray
    """(trace, time), with NaN in gaps and after the end of a shorter trace."""
    rate: float | None
    suffix: str
    encode: Callable[[NDArray], bytes]
    """The file's content, with other values of the same shape in place of these."""


def read_traces(
    path: str | Path,
    column: str | None = None,
    *,
    date_order: str | None = None,
    sheet: str | None = None,
) -> TraceFile:
    """Read all a file's traces, or the one that `column` names, by name or by number from 1.

    `encode` leaves the traces that were not chosen as they are.
    """
    path = Path(path)
    found = open_samples(path, column, date_order=date_order, sheet=sheet)
    if isinstance(found, TextTable):
        # A workbook is written back as CSV.
        with open(path, "rb") if path.is_file() else io.BytesIO() as file:
            workbook = file.read(4) == b"PK\x03\x04"
        return _from_text(path, replace(found, delimiter=",") if workbook else found, column)
    rows, names, rate, suffix, write, _ = as_channels(path, found)
    require_real(path, rows)
    if write is None:
        raise InputError(
            f"{path}: it is not clear which array holds the traces"
            f"{', among ' + ', '.join(names[:8]) if names else ''}. Choose it with --column NAME."
        )
    whole = stack(rows)
    if column is None:
        return TraceFile(whole, rate, suffix, write)
    chosen = find(path, column, names or [""] * len(whole))

    def encode(values: NDArray) -> bytes:
        changed = whole.copy()
        changed[chosen] = values
        return write(changed)

    return TraceFile(whole[chosen], rate, suffix, encode)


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
        columns = find(path, column, names)
    if not columns or columns[0] in axis.columns:
        raise InputError(f"{path}: {NO_SAMPLES}")
    values, samples = place_samples(table, axis, columns), axis.samples
    require_real(path, values)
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
