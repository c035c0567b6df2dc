"""From files to the arguments of `scan`. Seismic files stay on disk, to be read in pieces."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon.array._prepare import _files
from jaxdecon.array._scan._archive import is_seismic
from jaxdecon.io._input import Input
from jaxdecon.io.geodesy._stations import read_stations


def load(files: Sequence[Path], *, stations: Path | None = None, **options: Any) -> Input:
    reading = {name: options.pop(name, None) for name in ("date_order", "sheet")}
    if not all(path.is_file() for path in files) or not is_seismic(files[0]):
        return _files.load(files, stations=stations, **reading, **options)
    if stations is not None:
        options["inventory"] = read_stations(stations, date_order=reading["date_order"])
    return Input(list(files), options)
