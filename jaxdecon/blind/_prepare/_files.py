"""From files to the arguments of `fit`, and from innovations back to files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io._input import Input
from jaxdecon.io.signals._channels import stack
from jaxdecon.io.signals._traces import read_traces


def load(
    files: Sequence[Path],
    *,
    column: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    read = [read_traces(path, column, date_order=date_order, sheet=sheet) for path in files]
    for path, file in zip(files, read, strict=True):
        if file.rate != read[0].rate and options.get("sampling_rate") is None:
            raise InputError(
                f"{path}: its sampling rate is {file.rate or 'not given'}, but that of "
                f"{files[0]} is {read[0].rate or 'not given'}. Give traces of one rate."
            )
    values = stack([row for file in read for row in file.values])
    data = values[0] if len(values) == 1 else values
    return Input(data, {"sampling_rate": read[0].rate} | options, read)


def encoded(files: Sequence[Path], read: Sequence[Any], innovations: NDArray) -> dict[str, bytes]:
    """Each file with its innovations in place of its samples, by its name in the output folder."""
    rows = innovations.reshape(-1, innovations.shape[-1])
    stems = [path.stem for path in files]
    written = {}
    for place, file in enumerate(read):
        count, length = file.values.shape
        label = stems[place] if len(set(stems)) == len(stems) else str(place + 1)
        name = "deconvolved" + (f"-{label}" if len(read) > 1 else "") + file.suffix
        written[name], rows = file.encode(rows[:count, :length]), rows[count:]
    return written
