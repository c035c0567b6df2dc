"""New samples for a binary file of traces, under its old headers.

In SEG-Y and WAV only the samples' bytes are replaced. ObsPy's own writer would rebuild the
headers, and with them change the text header and some fields.
"""

import io
from collections.abc import Callable

import numpy as np
import obspy
from numpy.typing import NDArray
from obspy.io.segy.header import DATA_SAMPLE_FORMAT_PACK_FUNCTIONS, DATA_SAMPLE_FORMAT_SAMPLE_SIZE

from jaxdecon.io.signals._channels import whole_numbers

_FILE_HEADER, _TRACE_HEADER = 3600, 240
_SAC_VERSION = slice(304, 308)


def _to_segy(content: bytes, stream: obspy.Stream, values: NDArray) -> bytes:
    code, endian = stream.stats.data_encoding, stream.stats.endian
    kind = stream[0].data.dtype
    if kind.kind == "i":
        values = whole_numbers(values, 8 * kind.itemsize)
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
