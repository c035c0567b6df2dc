"""Seismic formats, through ObsPy's readers.

`obspy.read` takes a name for a pattern or a URL, and lists pickles among its formats. Calling the
readers themselves keeps a name a name, and never runs code from a file.
"""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import Channels, stack

Stream = Any
"""ObsPy's, which is imported only for a file that may be seismic."""

TEXT_FORMATS = ("SLIST", "TSPAIR", "SACXY", "GSE2", "GSE1", "SH_ASC", "Q", "KNET", "CSS")
MARKED_FORMATS = ("MSEED", "SAC", "SEG2")
OTHER_FORMATS = ("SEISAN", "Y", "AH", "PDAS", "KINEMETRICS_EVT", "GCF", "DMX", "REFTEK130", "RG16")
_TEXT_MARK = re.compile(
    r"TIMESERIES|WID[12]|XW01|DELTA:|43981|Origin Time"
    r"|.*(?:-12345|\nWID[12])|[^\n]{283}\r?(?:\n|$)",
    re.S,
)
NOTE = "reader_warning"
"""The key in a trace's `stats` for what was wrong with its file."""


def may_be_text_format(text: str) -> bool:
    return bool(_TEXT_MARK.match(text[:4000]))


def read_seismic(path: Path, content: bytes, formats: tuple[str, ...]) -> Stream | None:
    """The traces of a file in one of `formats`, or None if it is in none of them."""
    if path.is_file() and path.stat().st_size == len(content):
        # In place, since some formats keep their samples in a file beside the header.
        return _read(str(path), str(path), formats)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, "unpacked")
        unpacked.write_bytes(content)
        return _read(str(unpacked), str(path), formats)


def _plugin(kind: str, name: str) -> Callable:
    from obspy.core.util.misc import buffered_load_entry_point

    return buffered_load_entry_point("obspy", f"obspy.plugin.waveform.{kind}", name)


def _is(kind: str, file: str) -> bool:
    try:
        return bool(_plugin(kind, "isFormat")(file))
    except Exception:  # A format's test can trip over a file of another format.
        return False


def _read(file: str, shown: str, formats: tuple[str, ...]) -> Stream | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kind = next((kind for kind in formats if _is(kind, file)), None)
    if kind is None:
        return None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            stream = _plugin(kind, "readFormat")(file)
        except Exception as error:  # ObsPy's readers raise every kind, bare Exception included.
            raise InputError(
                f"{shown}: this seems to be {kind}, but cannot be read ({_line(error)}). If it is "
                "whole, convert it to miniSEED."
            ) from None
    if not any(trace.stats.npts for trace in stream):
        raise InputError(f"{shown}: this {kind} file holds no samples. Copy or export it again.")
    for trace in stream:
        trace.stats._format = kind
    if kind == "MSEED":
        # libmseed skips what it cannot read and goes on, which can lose whole sensors.
        causes = [_line(w.message) for w in caught if issubclass(w.category, UserWarning)]
        if Path(file).stat().st_size % min(t.stats.mseed.record_length for t in stream):
            causes.insert(0, "it ends inside a record")
        if causes:
            stream[0].stats[NOTE] = f"{shown} may be damaged, and data may be lost: {causes[0]}."
    return stream


def from_stream(data: Any) -> tuple[NDArray, float]:
    """The samples and their rate. Each trace of a `Stream` is a row, from its own start."""
    single = not hasattr(data, "traces")
    traces = [data] if single else list(data)
    rates = sorted({float(f"{trace.stats.sampling_rate:.7g}") for trace in traces})
    if not traces or any(trace.data.dtype.kind not in "iuf" for trace in traces):
        raise InputError("The stream has no traces, or one that is not numbers, such as a log.")
    if len(rates) > 1:
        raise InputError(
            f"The traces are sampled at {rates[0]:g} and {rates[-1]:g} Hz. Resample to one rate."
        )
    rows = stack([np.ma.filled(trace.data.astype(float), np.nan) for trace in traces])
    return rows[0] if single else rows, rates[0]


def as_channels(path: Path, found: Channels | Stream) -> Channels:
    """SAC is written back as SAC, and every other seismic format as miniSEED."""
    if isinstance(found, Channels):
        return found
    try:
        values, rate = from_stream(found)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in (trace.stats[NOTE] for trace in found if NOTE in trace.stats):
        warnings.warn(note, stacklevel=2)
    rows = [row[: len(trace)] for row, trace in zip(values, found, strict=True)]
    names = [trace.id if trace.id.strip(".") else "" for trace in found]
    suffix = ".sac" if found[0].stats._format == "SAC" else ".mseed"
    return Channels(rows, names, rate, suffix, partial(_written, found))


def _written(stream: Stream, values: NDArray) -> bytes:
    """As floating point, since compressed whole numbers would round the innovations."""
    copy, file, sac = stream.copy(), io.BytesIO(), stream[0].stats._format == "SAC"
    for trace, row in zip(copy, values, strict=True):
        trace.data = np.ascontiguousarray(row[: len(trace)], np.float32 if sac else float)
    if sac:
        copy.write(file, format="SAC", byteorder=stream[0].data.dtype.str[0])
    else:
        copy.write(file, format="MSEED", encoding="FLOAT64")
    return file.getvalue()


def _line(message: object) -> str:
    return " ".join(str(message).split())[:200].rstrip(".")
