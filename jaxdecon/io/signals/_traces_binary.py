"""New samples for a binary file of traces, under its old headers.

In SEG-Y and WAV only the samples' bytes are replaced. ObsPy's own writer would rebuild the
headers, and with them change the text header and some fields.
"""

import io
import struct
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import obspy
from numpy.typing import NDArray
from obspy.io.segy.header import DATA_SAMPLE_FORMAT_PACK_FUNCTIONS, DATA_SAMPLE_FORMAT_SAMPLE_SIZE

_FILE_HEADER, _TRACE_HEADER = 3600, 240
_SAC_VERSION = slice(304, 308)
_WAV_FLOAT, _WAV_EXTENSIBLE = 3, 0xFFFE


class WavLayout(NamedTuple):
    endian: str
    floating: bool
    channels: int
    width: int
    """Of a sample, in bytes."""
    start: int


def wav_layout(content: bytes) -> WavLayout:
    """Where the samples lie, in a file that SciPy has already read."""
    endian, place, header = ">" if content.startswith(b"RIFX") else "<", 12, b""
    while (name := content[place : place + 4]) != b"data":
        (size,) = struct.unpack_from(endian + "I", content, place + 4)
        header = content[place + 8 : place + 8 + size] if name == b"fmt " else header
        place += 8 + size + size % 2
    code, channels, _, _, frame = struct.unpack_from(endian + "HHIIH", header)
    if code == _WAV_EXTENSIBLE:
        (code,) = struct.unpack_from(endian + "I", header, 24)
    return WavLayout(endian, code == _WAV_FLOAT, channels, frame // channels, place + 8)


def to_wav(content: bytes, layout: WavLayout, values: NDArray) -> bytes:
    """`values` are fractions of full scale."""
    samples = values.T.ravel()
    if layout.floating:
        packed = samples.astype(f"{layout.endian}f{layout.width}").tobytes()
    else:
        full = 2 ** (8 * layout.width - 1)
        whole = _whole(samples * full, 8 * layout.width) + (full if layout.width == 1 else 0)
        octets = whole.astype("<i8").view(np.uint8).reshape(-1, 8)[:, : layout.width]
        packed = octets[:, :: 1 if layout.endian == "<" else -1].tobytes()
    return content[: layout.start] + packed + content[layout.start + len(packed) :]


def _to_segy(content: bytes, stream: obspy.Stream, values: NDArray) -> bytes:
    code, endian = stream.stats.data_encoding, stream.stats.endian
    kind = stream[0].data.dtype
    if kind.kind == "i":
        values = _whole(values, 8 * kind.itemsize)
    file, place = io.BytesIO(content), _FILE_HEADER
    for trace, row in zip(stream, values, strict=True):
        file.seek(place + _TRACE_HEADER)
        samples = np.nan_to_num(row[: len(trace)]).astype(kind)
        DATA_SAMPLE_FORMAT_PACK_FUNCTIONS[code](file, samples, endian=endian)
        place += _TRACE_HEADER + len(trace) * DATA_SAMPLE_FORMAT_SAMPLE_SIZE[code]
    return file.getvalue()


def _to_sac(content: bytes, stream: obspy.Stream, values: NDArray) -> bytes:
    """ObsPy updates the least, largest and mean sample in the header."""
    little = int.from_bytes(content[_SAC_VERSION], "little") < 256
    return _written(stream, values.astype(np.float32), "SAC", byteorder="<" if little else ">")


def _to_mseed(content: bytes, stream: obspy.Stream, values: NDArray) -> bytes:
    """As floating point, since compressed whole numbers would round the innovations."""
    return _written(stream, values, "MSEED", encoding="FLOAT64")


ENCODERS: dict[str, Callable[[bytes, obspy.Stream, NDArray], bytes]] = {
    "SEGY": _to_segy,
    "SAC": _to_sac,
    "MSEED": _to_mseed,
}


def _written(stream: obspy.Stream, values: NDArray, kind: str, **options: str) -> bytes:
    copy, file = stream.copy(), io.BytesIO()
    for trace, row in zip(copy, values, strict=True):
        trace.data = np.ascontiguousarray(row[: len(trace)])
    copy.write(file, format=kind, **options)
    return file.getvalue()


def _whole(values: NDArray, bits: int) -> NDArray:
    """Rounded, and all scaled down together where some would overflow."""
    values = np.nan_to_num(values)
    top = 2.0 ** (bits - 1)
    excess = max(values.max() / np.floor(np.nextafter(top, 0)), -values.min() / top)
    if excess > 1:
        warnings.warn(
            f"The deconvolved traces are divided by {excess:.4g}, to fit {bits}-bit samples.",
            stacklevel=2,
        )
    return np.rint(values / max(excess, 1.0)).astype(np.int64)
