"""From files to the arguments of `fit`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.io._input import Input
from jaxdecon.io.geodesy._gnss import read_network
from jaxdecon.slip._prepare import _steps
from jaxdecon.slip._prepare._fault_files import read_fault


def load(
    files: Sequence[Path],
    *,
    stations: Path | None = None,
    fault: Any = None,
    elements: Path | None = None,
    rake: float | None = None,
    slip_azimuth: float | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Input:
    if fault is None:
        raise InputError("the fault is missing. Give its patches, mesh or slab with --fault FILE.")
    if isinstance(fault, str | os.PathLike):
        fault = read_fault(fault, rake=rake, slip_azimuth=slip_azimuth, elements=elements)
    options["fault"] = fault
    if options.get("steps") is not None:
        options["steps"] = _steps.pairs(options["steps"])
    return Input(
        read_network(files, stations=stations, date_order=date_order, sheet=sheet), options
    )
