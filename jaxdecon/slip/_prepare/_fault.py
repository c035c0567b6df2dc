"""A fault as rectangular patches, and its file."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxdecon._errors import InputError
from jaxdecon.io.tables._table import read_table

_OTHER_NAMES = {
    "latitude": "lat",
    "longitude": "lon",
    "strike_deg": "strike",
    "dip_deg": "dip",
    "rake_deg": "rake",
}
_ROUNDING_KM = 0.01
"""A top edge may be this far above ground, as rounded numbers leave one that reaches it."""


@dataclass(frozen=True, eq=False)
class Fault:
    """A value for each patch, or one for all. Position and depth are those of its centre.

    Strike is clockwise from north, with the dip to its right. Width is down dip. Rake is as in
    Aki and Richards: 0 is left-lateral, and 90 is thrust.
    """

    latitude: Any
    longitude: Any
    depth_km: Any
    strike_deg: Any
    dip_deg: Any
    length_km: Any
    width_km: Any
    rake_deg: Any

    def __repr__(self) -> str:
        return f"Fault({np.broadcast(*vars(self).values()).size} patches)"


def read_fault(path: str | os.PathLike[str]) -> Fault:
    """Read a table with a row for each patch, and a column for each field of `Fault`."""
    table = read_table(os.fspath(path), role="fault")
    names = [field.name for field in fields(Fault)]
    columns = {name: table.find(name, _OTHER_NAMES.get(name, name)) for name in names}
    values = {name: table.numbers(at) for name, at in columns.items() if at is not None}
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"{path}: there is no column {', '.join(missing)}. A fault needs {', '.join(names)}."
        )
    return checked(Fault(**values), lambda patch: f"{path}, row {table.lines[patch]}: ")


def checked(fault: Fault, place: Callable[[int], str] = lambda _: "") -> Fault:
    """The fault as arrays of one length, if every patch is possible."""
    try:
        arrays = np.broadcast_arrays(*(np.array(v, float, ndmin=1) for v in vars(fault).values()))
    except (TypeError, ValueError):
        arrays = ()
    if not arrays or arrays[0].ndim != 1 or not arrays[0].size:
        raise InputError("each field of the fault must hold one number, or one for each patch.")
    fault = Fault(*arrays)
    rules = [(name, np.isfinite(value), "a number") for name, value in vars(fault).items()]
    rules += [
        ("latitude", np.abs(fault.latitude) <= 90, "between -90 and 90"),
        ("dip_deg", (fault.dip_deg >= 0) & (fault.dip_deg <= 90), "between 0 and 90"),
        ("length_km", fault.length_km > 0, "above zero"),
        ("width_km", fault.width_km > 0, "above zero"),
        ("longitude", np.abs(fault.longitude) <= 360, "between -360 and 360"),
        ("depth_km", fault.depth_km <= 800, "in km, and at most 800"),
        ("length_km", fault.length_km <= 2000, "in km, and at most 2000"),
        ("width_km", fault.width_km <= 1000, "in km, and at most 1000"),
    ]
    for name, sound, rule in rules:
        for patch in np.flatnonzero(~sound).tolist():
            value = getattr(fault, name)[patch]
            raise InputError(
                f"{place(patch)}{name} of patch {patch} must be {rule}, not {value:g}."
            )
    top = fault.depth_km - fault.width_km / 2 * np.sin(np.radians(fault.dip_deg))
    for patch in np.flatnonzero((top < -_ROUNDING_KM) | (fault.depth_km <= 0)).tolist():
        raise InputError(
            f"{place(patch)}patch {patch} reaches {abs(top[patch]):.3g} km above ground. depth_km "
            "is that of the centre, positive down: at least half the width times sin(dip)."
        )
    return fault
