"""What a fit was asked, in plain values: two fits with one request give one result.

Checkpoints and sweeps find their earlier work by it, so its form is part of their formats.
"""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_IDLE = ("progress", "device", "checkpoint")
"""Options that do not decide what is computed."""
_LONGEST_LIST = 64


def describe(analysis: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Options that are None are left out, so one that a later release adds changes no request."""
    given = {name: each for name, each in options.items() if each is not None and name not in _IDLE}
    return {"analysis": analysis} | {name: plain(given[name]) for name in sorted(given)}


def digest(request: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    """The names of what differs between two requests."""
    return ", ".join(
        sorted(name for name in {*first, *second} if first.get(name) != second.get(name))
    )


def plain(value: Any) -> Any:
    """A value in JSON's types. Anything large is replaced by a digest of its content."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if np.isfinite(value) else repr(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, os.PathLike):
        return file_digest(value)
    found = _parts(value)
    if isinstance(found, list | dict) and len(text := json.dumps(found)) > 8 * _LONGEST_LIST:
        return _hashed(text.encode())
    return found


def file_digest(path: str | os.PathLike[str]) -> str:
    """Of a file's content. One that cannot be read is left for its reader to complain of."""
    try:
        with open(path, "rb") as file:
            return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except (OSError, ValueError):
        return f"unreadable:{os.fspath(path)}"


def _parts(value: Any) -> Any:
    library = type(value).__module__.partition(".")[0]
    if library == "obspy":
        return _of_obspy(value)
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if dataclasses.is_dataclass(value):
        compared = (field.name for field in dataclasses.fields(value) if field.compare)
        return [plain(getattr(value, name)) for name in compared]
    if hasattr(value, "__array__"):
        return _of_array(value)
    if isinstance(value, Iterable):
        return [plain(each) for each in (sorted(value) if isinstance(value, set) else value)]
    if library == "numpyro":
        return [type(value).__name__, plain(dict(sorted(vars(value).items())))]
    if type(value).__repr__ is object.__repr__:  # Its address would differ in every process.
        return [type(value).__name__, plain(getattr(value, "__dict__", None))]
    return str(value)


def _of_array(value: Any) -> Any:
    array = np.asarray(value)
    mask = np.ma.getmaskarray(value).tobytes() if np.ma.is_masked(value) else b""
    if array.dtype.kind == "O":
        return _hashed(repr(array.tolist()).encode() + mask)
    if array.size <= _LONGEST_LIST and array.dtype.kind in "biufU" and not mask:
        return plain(array.tolist())
    return _hashed(f"{array.dtype.str}{array.shape}".encode() + array.tobytes() + mask)


def _of_obspy(value: Any) -> Any:
    if hasattr(value, "stats"):
        stats = value.stats
        places = [stats.get("sac", {}).get(name) for name in ("stla", "stlo")]
        places += [dict(stats.get("coordinates", {}))]
        return plain([value.id, str(stats.starttime), stats.delta, stats.calib, places, value.data])
    if hasattr(value, "traces") or hasattr(value, "networks") or hasattr(value, "code"):
        names = ("code", "location_code", "latitude", "longitude", "start_date", "end_date")
        own = [str(getattr(value, name, "")) for name in names]
        return [own, [plain(each) for each in value] if hasattr(value, "__getitem__") else []]
    return str(value)


def _hashed(content: bytes) -> str:
    return "sha256:" + hashlib.sha256(content).hexdigest()[:32]
