"""Open a file of samples, in whichever format it is. Every command reads the same ones."""

import re
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.io import _kinds
from jaxdecon.io._files import read_bytes
from jaxdecon.io.signals import _arrays, _radio, _segy, _seismic, _sound
from jaxdecon.io.signals._channels import Channels
from jaxdecon.io.tables._cells import joined_complex
from jaxdecon.io.tables._table import TextTable, parse_table, table_text

_READ = (
    "Give a table (CSV, .xlsx), sound (WAV, FLAC, AIFF), miniSEED, SAC, SEG-Y, SU, SEG-2, NumPy, "
    "MATLAB, HDF5, SigMF, or raw I/Q under a name that ends in .cf32, .cs16, .cs8 or .cu8."
)


def open_samples(
    path: Path, column: str | None, *, date_order: str | None, sheet: str | None
) -> TextTable | Channels | Any:
    """A table, channels or an ObsPy `Stream`. `column` may name a variable of the file.

    The content tells the format, but for raw I/Q and SigMF, whose samples have no header.
    """
    if _radio.is_sigmf(path):
        return _radio.read_sigmf(path)
    content = read_bytes(path)
    if _sound.is_sound(content):
        return _sound.read_sound(path, content)
    if _radio.raw_type(path):
        return _radio.read_raw(path, content)
    if _arrays.holds_arrays(content):
        return _arrays.read_arrays(path, content, column)
    text = table_text(path, content, sheet=sheet, role="waveforms", remedy=_READ)
    if text is None:
        return _binary(path, content)
    if _seismic.may_be_text_format(text) and (
        stream := _seismic.read_seismic(path, content, _seismic.TEXT_FORMATS)
    ):
        return stream
    if re.search(r"\d[ijIJ]\b", text[-20_000:]):
        text = joined_complex(text)
    return parse_table(text, str(path), keep_empty=True, date_order=date_order)


def _binary(path: Path, content: bytes) -> Channels | Any:
    if stream := _seismic.read_seismic(path, content, _seismic.MARKED_FORMATS):
        return stream
    try:
        if traces := _segy.read_segy(path, content):
            return traces
        refusal = _kinds.unreadable(path, content, _READ)
        if path.suffix.lower() in _segy.SUFFIXES and not _kinds.seems(content):
            cause = "its headers and its size fit neither SEG-Y nor SU"
            refusal = InputError(f"{path}: {cause}. Copy or export it again.")
    except InputError as error:  # SEG-Y has no mark, so another format can resemble it.
        refusal = error
    if stream := _seismic.read_seismic(path, content, _seismic.OTHER_FORMATS):
        return stream
    raise refusal
