"""Recordings of software-defined radios: SigMF, and raw pairs of I and Q."""

import re
import warnings
from pathlib import Path

import numpy as np

from jaxdecon._errors import InputError
from jaxdecon.io._files import read_bytes
from jaxdecon.io.signals._channels import Channels

_RAW_TYPES = {
    name: np.dtype(kind)
    for kind, names in {
        "<f8": "cf64 fc64",
        "<f4": "cf32 fc32 cfile 32fc",
        "<i2": "cs16 ci16 sc16 16sc",
        "i1": "cs8 ci8 sc8",
        "u1": "cu8",
    }.items()
    for name in names.split()
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc\.raw")
_RTL_433 = re.compile(r".*_[\d.]+M_([\d.]+\d|\d)k\..*")


def raw_type(path: Path) -> np.dtype | None:
    """That of I and of Q, if the file's name gives it."""
    suffix = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower()).rpartition(".")[2]
    return _RAW_TYPES.get("cf32" if _GQRX.fullmatch(path.name) else suffix)


def read_raw(path: Path, content: bytes) -> Channels:
    """Whole numbers become fractions of full scale. Gqrx and rtl_433 put the rate in the name."""
    kind = raw_type(path)
    assert kind is not None
    count, spare = divmod(len(content), 2 * kind.itemsize)
    if spare:
        warnings.warn(f"{path} ends inside a sample, which is left out.", stacklevel=2)
    with np.errstate(invalid="ignore"):
        parts = np.frombuffer(content, kind, 2 * count).astype(float)
    if kind.kind == "u":
        parts = parts / 127.5 - 1
    elif kind.kind == "i":
        parts /= 2.0 ** (8 * kind.itemsize - 1)
    elif not _are_floats(parts[:: count // 5000 + 1]):
        raise InputError(
            f"{path}: these are not {8 * kind.itemsize}-bit floats. If they are whole numbers, "
            "end the file's name in .cs16, .cs8 or .cu8."
        )
    rate = None
    for pattern, unit in ((_GQRX, 1.0), (_RTL_433, 1e3)):
        if found := pattern.fullmatch(path.name):
            rate = unit * float(found[1])
    return Channels([parts.view(complex)], None, rate)


def _are_floats(parts: np.ndarray) -> bool:
    """Other bytes, read as floats, spread over every order of magnitude."""
    sizes = np.log10(np.nan_to_num(np.abs(parts[parts != 0]), nan=1e300))
    return not sizes.size or bool(np.ptp(np.quantile(sizes, [0.25, 0.75])) < 15)


def is_sigmf(path: Path) -> bool:
    return bool(re.search(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", path.name))


def read_sigmf(path: Path) -> Channels:
    """Either file of a recording, or its archive."""
    from sigmf import sigmffile

    if "-" in path.suffix and path.is_file() and not path.with_suffix(".sigmf-meta").is_file():
        raise InputError(f"{path}: its .sigmf-meta file is missing. Put it in the same folder.")
    if not path.is_file():
        read_bytes(path)  # It says what is wrong with the path.
    try:
        recording = sigmffile.fromfile(str(path))
        samples = recording.read_samples()
        rate = float(recording.get_global_field("core:sample_rate") or 0)
        tunings = {capture.get("core:frequency") for capture in recording.get_captures()} - {None}
    except MemoryError:
        raise
    except Exception as error:  # It passes on the errors of JSON, tarfile and NumPy.
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise InputError(
            f"{path}: this SigMF recording cannot be read ({cause}). It needs its .sigmf-meta and "
            ".sigmf-data files, whole and in one folder."
        ) from None
    if len(tunings) > 1:
        warnings.warn(
            f"{path} has captures at {len(tunings)} centre frequencies, which are read as one.",
            stacklevel=2,
        )
    return Channels(list(np.atleast_2d(samples.T)), None, rate or None)
