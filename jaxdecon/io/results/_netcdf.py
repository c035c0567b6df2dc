"""The result file: netCDF-4 in ArviZ's groups, with the summary as JSON in a root attribute."""

import io
import json
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from jaxdecon._errors import InputError
from jaxdecon._version import __version__

FORMAT_VERSION = 1
"""Raised only for a change that an older jaxdecon would misread."""

_OWN_ATTRIBUTES = ("format", "format_version", "summary", "summary_crc32", "tables")
_SUMMARY_TYPES = {"analysis": str, "version": str, "converged": bool, "warnings": list}
_OTHER_FILES = ("deconvolved", "event-", "picks")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write(
    path: Path, tree: xr.DataTree, summary: Mapping[str, Any], tables: Sequence[str] = ()
) -> None:
    """Write a result file. `tables` names the CSV files that go with it in an output folder."""
    tree, text = tree.copy(), json.dumps(summary, allow_nan=False)
    tree.attrs = tree.attrs | {
        "format": "jaxdecon",
        "format_version": FORMAT_VERSION,
        "summary": text,
        "summary_crc32": _checksum(text),
        "tables": json.dumps(list(tables)),
    }
    # Checksums make damaged numbers an error when they are read.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, variable in node.variables.items()
            if variable.ndim and variable.size and variable.dtype.kind in "biuf"
        }
        for node in tree.subtree
    }
    # Built in memory, as HDF5 does not recover from a full disk. ArviZ reads each group alone,
    # so each gets its own copy of the coordinates that it inherits.
    buffer = io.BytesIO()
    tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding, write_inherited_coords=True)
    path.write_bytes(buffer.getbuffer())


def read(path: Path) -> tuple[xr.DataTree, dict[str, Any]]:
    """The tree and the summary, wholly in memory. The file is closed again."""
    try:
        with open(path, "rb") as file:
            if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
                raise _foreign(path)
            contents = _HDF5_SIGNATURE + file.read()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    try:
        with h5py.File(io.BytesIO(contents)) as file:
            summary = _summary(path, file.attrs)
        with xr.open_datatree(io.BytesIO(contents), engine="h5netcdf") as opened:
            tree = opened
            # DataTree.load passes over a variable that has the name of a group.
            for node in tree.subtree:
                for variable in node.variables.values():
                    variable.load()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through errors of half a dozen types.
        raise InputError(
            f"{path}: is damaged or was copied only in part ({error}). "
            "Copy it again, or repeat the fit."
        ) from error
    tree.attrs = {key: value for key, value in tree.attrs.items() if key not in _OWN_ATTRIBUTES}
    return tree, summary


def table_files(path: Path) -> list[str]:
    """The tables and traces that were written with this result file; none if it cannot be read."""
    try:
        with open(path, "rb") as raw, h5py.File(raw) as file:
            names = json.loads(file.attrs["tables"])
            return [n for n in names if n.endswith(".csv") or n.startswith(_OTHER_FILES)]
    except Exception:  # A damaged result may be overwritten too.
        return []


def _summary(path: Path, attributes: Any) -> dict[str, Any]:
    if _text(attributes.get("format", "")) != "jaxdecon":
        raise _foreign(path)
    version = np.asarray(attributes["format_version"]).item()
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: is in result format {version}, but jaxdecon {__version__} reads only up to "
            f"format {FORMAT_VERSION}. Upgrade jaxdecon."
        )
    text = _text(attributes["summary"])
    # The first release wrote no checksum.
    if _text(attributes.get("summary_crc32", _checksum(text))) != _checksum(text):
        raise ValueError("its summary does not match its checksum")
    summary = json.loads(text)
    for key, kind in _SUMMARY_TYPES.items():
        if not isinstance(summary.get(key), kind):
            raise ValueError(f"its summary has no valid {key!r}")
    return summary


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _text(attribute: Any) -> str:
    """Other netCDF tools, in copying a file, turn its strings into bytes."""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path}: is not a jaxdecon result file. Give the result.nc of an --out folder, or a file "
        "written by Result.save."
    )
