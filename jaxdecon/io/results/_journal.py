"""A checkpoint on disk: `request.json`, and a numbered .npz file for each chunk of a fit."""

import json
import os
import re
import shutil
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon import _request
from jaxdecon._errors import InputError
from jaxdecon._version import __version__
from jaxdecon.io.results._output import whole_file

FORMAT_VERSION = 1
_HEADER = "request.json"


class Record(NamedTuple):
    label: str
    arrays: list[NDArray]
    random: Any
    """The state of a NumPy generator afterwards, or None."""


class Journal:
    """The chunks of one fit, in order. Each request has its own folder within `parent`."""

    def __init__(self, parent: Path, request: Mapping[str, Any]) -> None:
        self.folder, self._request = folder_for(parent, request), request
        self._position, self._writable = 0, True
        self._reading = (self.folder / _HEADER).exists()
        if self._reading:
            _header(self.folder)

    def __len__(self) -> int:
        return len(list(self.folder.glob("*.npz")))

    def read(self) -> Record | None:
        """The next record, or None from the first that is missing or damaged onward."""
        path = self._path(self._position)
        self._reading = self._reading and path.exists()
        if not self._reading:
            return None
        self._position += 1
        try:
            with np.load(path, allow_pickle=False) as file:
                notes = json.loads(str(file["notes"]))
                arrays = [file[str(index)] for index in range(len(file.files) - 1)]
            return Record(notes["label"], arrays, notes["random"])
        except Exception as error:  # Damage can show in zipfile, zlib, NumPy's header or JSON.
            warnings.warn(
                f"{path}: is damaged ({error}). The fit goes on from the chunk before.",
                stacklevel=1,
            )
            self.withdraw()
            return None

    def withdraw(self) -> None:
        """Drop the record that was last read, and all that follow it."""
        self._position, self._reading = self._position - 1, False
        for path in sorted(self.folder.glob("*.npz"), reverse=True):
            if path.name >= self._path(self._position).name:
                with suppress(OSError):
                    path.unlink()

    def write(self, record: Record) -> None:
        """A full disk costs the checkpoint from here on, and not the fit."""
        if not self._writable:
            return
        notes = np.array(json.dumps({"label": record.label, "random": record.random}))
        try:
            if not (self.folder / _HEADER).exists():
                header = {"format": "jaxdecon checkpoint", "format_version": FORMAT_VERSION}
                header |= {"version": __version__, "request": self._request}
                with whole_file(self.folder / _HEADER, overwrite=True) as draft:
                    draft.write_text(json.dumps(header, indent=2) + "\n", "utf-8")
            with whole_file(self._path(self._position), overwrite=True) as draft:
                _write_arrays(draft, {"notes": notes} | dict(enumerate(record.arrays)))
        except InputError as error:
            self._writable = False
            warnings.warn(f"{error} The fit goes on without further checkpoints.", stacklevel=1)
        self._position += 1

    def _path(self, position: int) -> Path:
        return self.folder / f"{position:07d}.npz"


def folder_for(parent: Path, request: Mapping[str, Any]) -> Path:
    return parent / _request.digest(request)[:16]


def unfinished(parent: Path, *, discard_damaged: bool = False) -> dict[Path, dict[str, Any]]:
    """The request of each checkpoint in `parent`, by its folder."""
    requests = {}
    for folder in _folders(parent):
        try:
            requests[folder] = _header(folder)["request"]
        except InputError:
            if not discard_damaged:
                raise
            shutil.rmtree(folder, ignore_errors=True)
    return requests


def discard(parent: Path, request: Mapping[str, Any] | None = None) -> None:
    """Remove one request's checkpoint, or every checkpoint, and then `parent` if it is empty."""
    for folder in _folders(parent) if request is None else [folder_for(parent, request)]:
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        os.rmdir(parent)


def _folders(parent: Path) -> list[Path]:
    found = (path.parent for path in parent.glob(f"*/{_HEADER}"))
    return sorted(folder for folder in found if re.fullmatch("[0-9a-f]{16}", folder.name))


def _header(folder: Path) -> dict[str, Any]:
    try:
        header = json.loads((folder / _HEADER).read_bytes())
        newer = header["format_version"] > FORMAT_VERSION
        if not newer:
            header["request"] = dict(header["request"])
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"{folder}: this checkpoint is damaged ({error!r}). To start again, remove it or add "
            "--overwrite."
        ) from None
    if newer:
        raise InputError(
            f"{folder}: is in checkpoint format {header['format_version']}, but jaxdecon "
            f"{__version__} reads only up to format {FORMAT_VERSION}. Upgrade jaxdecon."
        )
    return header


def _write_arrays(path: Path, arrays: Mapping[Any, NDArray]) -> None:
    """As `numpy.savez` does, but whole numbers are compressed: they shrink, and floats do not."""
    with zipfile.ZipFile(path, "w", compresslevel=1) as archive:
        for name, array in arrays.items():
            packed = array.dtype.kind in "biu"
            archive.compression = zipfile.ZIP_DEFLATED if packed else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
