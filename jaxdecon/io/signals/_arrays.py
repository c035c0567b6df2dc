"""Files of named arrays: NumPy, MATLAB and HDF5. No pickle is ever run."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon import _limits
from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import Channels, stored_as

_NUMPY = re.compile(rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,300}?\.npy", re.S)
_HDF5 = re.compile(rb"(?:.{512})?\x89HDF\r\n", re.S)
_MATLAB = re.compile(rb"MATLAB 5\.0 MAT-file")
_DATA = ("data", "waveforms", "values", "observed", "traces", "signal", "samples", "strain", "iq")
_NAMES = ("sensors", "names", "stations")
_TIMES = ("t", "time", "times", "time_s")
_RATES = ("sampling_rate", "sample_rate", "samplingrate", "samplerate", "samp_rate", "rate", "fs")
_INTERVALS = ("dt", "delta", "xspacing")
_FEW = 64
"""So few columns beside more rows are channels, whatever the format's custom."""


class _Store(NamedTuple):
    arrays: dict[str, Any]
    """By their paths. Those of HDF5 are read only when they are used."""
    suffix: str
    replaced: Callable[[str, NDArray], bytes]
    """The file's content, with other values under one path."""


def holds_arrays(content: bytes) -> bool:
    return any(mark.match(content) for mark in (_NUMPY, _HDF5, _MATLAB))


def read_arrays(path: Path, content: bytes, column: str | None) -> Channels:
    """The variables that `column` names, or else the one named as data, or else all."""
    kind, opener = next(
        (kind, opener)
        for mark, kind, opener in (
            (_NUMPY, "NumPy", _numpy),
            (_HDF5, "HDF5", _hdf5),
            (_MATLAB, "MATLAB", _matlab),
        )
        if mark.match(content)
    )
    try:
        return _channels(path, opener(content), column)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Damage shows in zipfile, zlib, HDF5 or a header's tokenizer.
        cause = "it holds Python objects" if "allow_pickle" in str(error) else error
        raise InputError(
            f"{path}: this cannot be read as {kind} data ({cause}). Save plain numeric arrays."
        ) from None


def _channels(path: Path, store: _Store, column: str | None) -> Channels:
    arrays = store.arrays
    aside = _called(arrays, *_NAMES, *_TIMES, *_RATES, *_INTERVALS)
    series = [key for key, each in arrays.items() if each.size > 1 and key not in aside]
    series = [key for key in series if arrays[key].dtype.kind not in "SUO"] or series
    asked = [_called(series, part.split(":")[0].strip()) for part in (column or "").split(",")]
    named = all(len(found) == 1 for found in asked)
    keys = list(dict.fromkeys(key for (key,) in asked)) if named else _called(series, *_DATA)
    keys = keys if named or len(keys) == 1 else series
    if not keys:
        raise InputError(f"{path}: there is no series of samples. Check that it is the right file.")
    if len(keys) > 1 and not named and any(max(arrays[k].shape) < arrays[k].size for k in keys):
        raise InputError(
            f"{path}: it is not clear which array holds the samples, among {', '.join(keys[:8])}. "
            "Name it data, or choose it with --column NAME."
        )
    _limits.require_memory(24 * sum(arrays[k].size for k in keys), str(path), "Save a part of it.")
    times = _beside(arrays, keys[0], _TIMES)
    blocks = [_block(path, store, key, times) for key in keys]
    rows = [row for block, _ in blocks for row in block]
    names: list[str] | None = None
    if named or len(keys) > 1:
        labels = [found[0] for found in asked] if named else keys
        spelt = dict(zip(labels, (column or "").split(",") if named else keys, strict=True))
        names = [
            spelt[key].split(":")[0].strip() + (f":{number + 1}" if len(block) > 1 else "")
            for key, (block, _) in zip(keys, blocks, strict=True)
            for number in range(len(block))
        ]
    elif (listed := _beside(arrays, keys[0], _NAMES)) is not None:
        names = [_text(name) for name in np.asarray(listed).ravel().tolist()]
        if len(names) != len(rows):
            raise InputError(
                f"{path}: there are {len(names)} names for {len(rows)} rows. Save the waveforms "
                "with shape (sensor, time), and a name a sensor."
            )

    def encode(values: NDArray) -> bytes:
        values = values.T if blocks[0][1] else values
        return store.replaced(keys[0], values.reshape(arrays[keys[0]].shape))

    rate = _rate(path, arrays, keys[0], times)
    return Channels(rows, names, rate, store.suffix, encode if len(keys) == 1 else None)


def _called(keys: Any, *names: str) -> list[str]:
    """The paths that are one of these names, or end in one, in any case."""
    wanted = {name.casefold().strip("/") for name in names}
    whole = [key for key in keys if key.casefold() in wanted]
    ends = [key for key in keys if re.split(r"[/.]", key)[-1].casefold() in wanted]
    return whole if whole and len(names) == 1 else list(dict.fromkeys(whole + ends))


def _beside(arrays: dict[str, Any], key: str, names: tuple[str, ...]) -> Any:
    """The array of such a name that lies nearest to `key`, and not within another's group."""

    def depth(other: str) -> int:
        group = re.sub(r"[^/.]*$", "", other)
        return len(group) if f"{key}/".startswith(group) else -1

    nearest = max(_called(arrays, *names), key=depth, default=None)
    return None if nearest is None or depth(nearest) < 0 else arrays[nearest]


def _block(path: Path, store: _Store, key: str, times: Any) -> tuple[NDArray, bool]:
    """One array as (channel, time), and whether it was turned for that."""
    stored = store.arrays[key]
    values, attributes = np.asarray(stored).squeeze(), getattr(stored, "attrs", {})
    fields = [name.lower() for name in values.dtype.names or ()]
    if fields in (["real", "imag"], ["r", "i"], ["re", "im"], ["i", "q"]):
        real, imaginary = (values[name] for name in values.dtype.names or ())
        values = real + 1j * imaginary
    if values.dtype.kind not in "iufc" or values.ndim not in (1, 2):
        raise InputError(
            f"{path}: the array is {values.dtype} with shape {values.shape}. Save one series of "
            "numbers, or several with shape (sensor, time)."
        )
    if "_FillValue" in attributes:
        values = np.where(values == attributes["_FillValue"], np.nan, values)
    if "scale_factor" in attributes:
        values = values * attributes["scale_factor"] + attributes.get("add_offset", 0)
    values = np.atleast_2d(values)
    rows, columns = values.shape
    if times is not None and rows != columns and times.size in values.shape:
        turned = times.size == rows
    elif store.suffix in (".npy", ".npz"):
        turned = False
    else:
        turned = rows > columns
        if min(rows, columns) > _FEW:
            warnings.warn(
                f"{path}: {key} is read as {min(rows, columns)} channels of {max(rows, columns)} "
                "samples. If it is the other way round, save the times beside it as t.",
                stacklevel=2,
            )
    return values.T if turned else values, turned


def _rate(path: Path, arrays: dict[str, Any], key: str, times: Any) -> float | None:
    for names, power in ((_RATES, 1), (_INTERVALS, -1)):
        if (found := _beside(arrays, key, names)) is not None:
            value = np.asarray(found)
            if not (value.size == 1 and value.dtype.kind in "iuf" and 0 < value < np.inf):
                what = "sampling rate" if power > 0 else "sampling interval"
                raise InputError(f"{path}: the {what} is {value}. Save one positive number.")
            # With no unit, an interval below 1 is in seconds. Another may be in anything.
            if power > 0 or value < 1:
                return float(f"{float(value.item()) ** power:.{15 if power > 0 else 7}g}")
    if times is None or times.size < 2 or times.dtype.kind not in "iuf":
        return None
    seconds = np.asarray(times, float).ravel()
    step = (seconds[-1] - seconds[0]) / (seconds.size - 1)
    if not (np.abs(np.diff(seconds) - step) < 0.5 * step).all():
        raise InputError(f"{path}: its times are not evenly spaced. Resample the data to one rate.")
    unit = _text(getattr(times, "attrs", {}).get("units", "s" if step < 1 else ""))
    return float(f"{1 / step:.7g}") if re.match(r"s(ec(onds?)?)?\b", unit) else None


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _numpy(content: bytes) -> _Store:
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    single = isinstance(loaded, np.ndarray)
    arrays: dict[str, Any] = {"data": loaded} if single else dict(loaded)

    def replaced(key: str, values: NDArray) -> bytes:
        file, old = io.BytesIO(), arrays[key].dtype
        values = values.astype(old if old.kind == "f" else float)
        changed: dict[str, Any] = arrays | {key: values}
        np.save(file, values) if single else np.savez(file, **changed)
        return file.getvalue()

    return _Store(arrays, ".npy" if single else ".npz", replaced)


def _matlab(content: bytes) -> _Store:
    from scipy.io import loadmat, savemat

    def variables() -> dict[str, Any]:
        loaded = loadmat(io.BytesIO(content), simplify_cells=True)
        return {name: value for name, value in loaded.items() if not name.startswith("__")}

    def leaves(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from leaves(value, f"{prefix}{name}.")
            else:
                yield prefix + name, np.asarray(value, object if isinstance(value, list) else None)

    def replaced(key: str, values: NDArray) -> bytes:
        file, (*structs, name) = io.BytesIO(), key.split(".")
        top = inner = loadmat(io.BytesIO(content))
        for struct in structs:
            inner = inner[struct][0, 0]
        inner[name] = values.reshape(inner[name].shape)
        kept = {name: value for name, value in top.items() if not name.startswith("__")}
        savemat(file, kept, long_field_names=True)
        return file.getvalue()

    return _Store(dict(leaves(variables())), ".mat", replaced)


def _hdf5(content: bytes) -> _Store:
    """An attribute that gives the rate counts as an array within its owner."""
    import h5py

    file, arrays = h5py.File(io.BytesIO(content)), {}

    def visit(name: str, node: Any) -> None:
        if name.startswith("#"):  # MATLAB's own.
            return
        is_text = _text(node.attrs.get("MATLAB_class", "")) == "char"
        is_axis = _text(node.attrs.get("NAME", "")).startswith("This is a netCDF dimension")
        # Samples that are stored outside the file are not followed there.
        inside = isinstance(node, h5py.Dataset) and not node.external and not node.is_virtual
        if inside and node.size and not is_text and not is_axis:
            arrays[name] = node
        for key in _called(node.attrs, *_RATES, *_INTERVALS):
            arrays[f"{name}/{key}".lstrip("/")] = np.asarray(node.attrs[key])

    visit("", file)
    file.visititems(visit)
    return _Store(arrays, ".mat" if content.startswith(b"MATLAB") else ".h5", partial(_in, content))


def _in(content: bytes, key: str, values: NDArray) -> bytes:
    import h5py

    copy = io.BytesIO(content)
    with h5py.File(copy, "r+") as file:
        stored, attributes = file[key], file[key].attrs
        unpacked = (values - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1)
        stored[...] = stored_as(unpacked, stored.dtype)
    return copy.getvalue()
