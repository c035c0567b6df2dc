"""From files to the arguments of `fit`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.io._input import Input
from jaxdecon.io.geodesy._gnss import read_network
from jaxdecon.slip._prepare._fault import read_fault


def load(
    files: Sequence[Path],
    *,
    stations: Path | None = None,
    fault: Any = None,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    if fault is None:
        raise InputError("the fault is missing. Give a table of its patches with --fault FILE.")
    options["fault"] = read_fault(fault) if isinstance(fault, str | os.PathLike) else fault
    return Input(
        read_network(files, stations=stations, date_order=date_order, sheet=sheet), options
    )
