"""From files to the arguments of `fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.io._input import Input, name_files
from jaxdecon.io.geodesy._stations import read_stations
from jaxdecon.io.signals._waveforms import Table, read_waveforms


def load(
    files: Sequence[Path],
    *,
    stations: Path | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    data = read_waveforms(files, date_order=date_order, sheet=sheet)
    if stations is not None:
        options["inventory"] = read_stations(stations, date_order=date_order)
    if not isinstance(data, Table):
        return Input(data, options)
    found = {"sensors": data.names, "sampling_rate": data.rate}
    options = {name: value for name, value in found.items() if value is not None} | options
    if options.get("sampling_rate") is None:
        raise InputError(
            f"{name_files(files)}: the sampling rate is not in the file. Give it with --rate HZ."
        )
    return Input(data.values, options)
