"""SEG-Y and Seismic Unix files, through segyio, or ObsPy where traces differ in length.

In writing back, only the samples' bytes are replaced, so every header stays as it was.
"""

import datetime
import io
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import Channels, stored_as

SUFFIXES = (".sgy", ".segy", ".su")

_FILE_HEADER, _TRACE_HEADER = 3600, 240
_ENDIANS = {">": "big", "<": "little"}
_WIDTHS = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
"""The bytes in a sample, by the code of its format."""
_UNREAD = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte integers"}


class _Form(NamedTuple):
    endian: str
    code: int | None
    """Of the samples' format. SU has none."""

    def field(self, content: bytes, offset: int, kind: str = "H") -> Any:
        return struct.unpack_from(self.endian + kind, content, offset)[0]


def read_segy(path: Path, content: bytes) -> Channels | None:
    """The traces, or None if this is neither SEG-Y nor SU."""
    form = _su_form(content) or _segy_form(content)
    if form is None:
        return None
    if form.code in _UNREAD:
        raise InputError(
            f"{path}: this is SEG-Y with samples in {_UNREAD[form.code]} (format {form.code}), "
            "which are not read. Export it with IEEE floats (format 5)."
        )
    rows: Any
    if places := _uneven_traces(content, form):
        rows, encode = (
            _read_uneven(content, form, places),
            partial(_to_uneven, content, form, places),
        )
        headers = [content[start - _TRACE_HEADER : start] for start, _ in places]
    else:
        try:
            with _opened(content, form, path) as (file, _):
                rows = file.trace.raw[:]
                first, size = _first_trace(content, form), _TRACE_HEADER + rows[0].nbytes
        except (OSError, RuntimeError, IndexError, ValueError) as error:
            if not _has_text_header(content):
                return None
            raise InputError(
                f"{path}: this SEG-Y file is cut short or damaged, as its size does not fit its "
                f"headers ({str(error).split(',')[0]}). Copy or export it again."
            ) from None
        headers = [content[at : at + _TRACE_HEADER] for at in range(first, len(content), size)]
        encode = partial(_to_even, content, form)
    suffix = ".su" if form.code is None else ".segy" if path.suffix.lower() == ".segy" else ".sgy"
    starts = [_start(header, form) for header in headers]
    return Channels(rows, None, _rate(path, content, form, headers), suffix, encode, starts)


def _segy_form(content: bytes) -> _Form | None:
    for endian in _ENDIANS if len(content) >= _FILE_HEADER else ():
        if (code := _Form(endian, None).field(content, 3224)) in (*_WIDTHS, *_UNREAD):
            return _Form(endian, code) if code in _WIDTHS or _has_text_header(content) else None
    return None


def _has_text_header(content: bytes) -> bool:
    """It is mostly blanks, in EBCDIC or ASCII, or else starts with the mark of a card."""
    head = content[:3200]
    blanks = max(head.count(b"\x40"), head.count(b" ")) > len(head) / 4
    return blanks or head.startswith((b"\xc3\x40", b"C 1", b"C01"))


def _su_form(content: bytes) -> _Form | None:
    """SU has no mark, but each trace's header states the one length that divides the file."""
    spreads = {}
    for endian in _ENDIANS if len(content) > _TRACE_HEADER else ():
        count = _Form(endian, None).field(content, 114)
        if count and not len(content) % (size := _TRACE_HEADER + 4 * count):
            traces = np.frombuffer(content, np.uint8).reshape(-1, size)
            if (traces[:, 114:116] == traces[0, 114:116]).all():
                # In the wrong byte order, exponents are random.
                exponents = traces[:, _TRACE_HEADER + 3 * (endian == "<") :: 4] & 0x7F
                spreads[endian] = exponents.std()
    return _Form(min(spreads, key=spreads.__getitem__), None) if spreads else None


def _first_trace(content: bytes, form: _Form) -> int:
    return 0 if form.code is None else _FILE_HEADER + 3200 * max(form.field(content, 3504, "h"), 0)


@contextmanager
def _opened(content: bytes, form: _Form, path: Path | None = None) -> Iterator[tuple[Any, Path]]:
    """The file at `path` if it is stored plainly, or else a copy, in which segyio may write."""
    import segyio

    opener = segyio.su.open if form.code is None else segyio.open
    with tempfile.TemporaryDirectory() as folder:
        mode = "r"
        # segyio cannot open every name that Python can.
        plain = path and str(path).isascii() and path.stat().st_size == len(content)
        if path is None or not plain:
            path, mode = Path(folder, "traces"), "r+"
            path.write_bytes(content)
        with opener(str(path), mode, ignore_geometry=True, endian=_ENDIANS[form.endian]) as file:
            yield file, path


def _to_even(content: bytes, form: _Form, values: NDArray) -> bytes:
    with _opened(content, form) as (file, copy):
        file.trace.raw[:] = np.ascontiguousarray(stored_as(np.nan_to_num(values), file.dtype))
        file.flush()
        return copy.read_bytes()


def _uneven_traces(content: bytes, form: _Form) -> list[tuple[int, int]]:
    """Where each trace's samples start, and their count, if only their own headers tell it."""
    if form.code not in (1, 2, 3, 5):
        return []
    # Before revision 1, the count of further text headers was free for any use.
    for place in dict.fromkeys((_first_trace(content, form), _FILE_HEADER)):
        places, first = [], place
        while place + _TRACE_HEADER < len(content) and (count := form.field(content, place + 114)):
            places.append((place + _TRACE_HEADER, count))
            place += _TRACE_HEADER + count * _WIDTHS[form.code]
        if place == len(content):
            stated = {count for _, count in places} == {form.field(content, 3220)}
            plain = first == _FILE_HEADER + 3200 * form.field(content, 3504, "h")
            return [] if stated and plain else places
    return []


def _read_uneven(content: bytes, form: _Form, places: list[tuple[int, int]]) -> list[NDArray]:
    from obspy.io.segy.header import DATA_SAMPLE_FORMAT_UNPACK_FUNCTIONS

    file, rows = io.BytesIO(content), []
    for start, count in places:
        file.seek(start)
        rows.append(DATA_SAMPLE_FORMAT_UNPACK_FUNCTIONS[form.code](file, count, form.endian))
    return rows


def _to_uneven(
    content: bytes, form: _Form, places: list[tuple[int, int]], values: NDArray
) -> bytes:
    from obspy.io.segy import header

    file = io.BytesIO(content)
    values = stored_as(np.nan_to_num(values), header.DATA_SAMPLE_FORMAT_CODE_DTYPE[form.code])
    for (start, count), row in zip(places, values, strict=True):
        file.seek(start)
        header.DATA_SAMPLE_FORMAT_PACK_FUNCTIONS[form.code](file, row[:count], endian=form.endian)
    return file.getvalue()


def _rate(path: Path, content: bytes, form: _Form, headers: list[bytes]) -> float | None:
    """Writers leave either header's interval at zero. It is in microseconds."""
    own = sorted({form.field(header, 116) for header in headers} - {0})
    stated = 0 if form.code is None else form.field(content, 3216)
    if len(own) > 1:
        raise InputError(
            f"{path}: The traces are sampled at {1e6 / own[-1]:g} and {1e6 / own[0]:g} Hz. "
            "Resample to one rate."
        )
    # Revision 2 can state an interval that is not a whole number.
    if form.code and content[3500] == 2 and 1e-9 < (exact := form.field(content, 3272, "d")) < 1e9:
        return 1e6 / exact
    if own and stated and own[0] != stated:
        warnings.warn(
            f"{path}: the traces' headers give {1e6 / own[0]:g} Hz, which is used, but the file's "
            f"header gives {1e6 / stated:g} Hz. If that is right, give it with --rate.",
            stacklevel=2,
        )
    return 1e6 / interval if (interval := own[0] if own else stated) else None


def _start(header: bytes, form: _Form) -> float:
    """In seconds since 1970, or 0 where the header has no possible date."""
    year, day, hour, minute, second = struct.unpack_from(form.endian + "5h", header, 156)
    with suppress(ValueError):
        if year > 0 and day <= 366:
            year += 0 if year >= 100 else 2000 if year < 30 else 1900
            start = datetime.datetime(year, 1, 1, hour, minute, second, tzinfo=datetime.UTC)
            return start.timestamp() + 86400.0 * max(day - 1, 0)
    return 0.0
