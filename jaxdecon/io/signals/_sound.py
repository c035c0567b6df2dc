"""Sound files, through libsndfile: WAV of every kind, FLAC, AIFF and others."""

import io
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.io.signals._channels import Channels, whole_numbers

_MARK = re.compile(
    rb"(?:RIF[FX]|RF64)....WAVE|riff\.\x91|FORM....AIF|fLaC|OggS\0|caff\0|\.snd\0|NIST_1A\n"
    rb"|ID3[\x02-\x04]|\xff[\xfb\xf3\xe3]",
    re.S,
)
"""libsndfile also knows formats without a mark, and would take other files for those."""
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = ("FLOAT", "DOUBLE")
_SUFFIXES = {"WAVEX": ".wav", "RF64": ".wav", "NIST": ".sph"}
_UNKNOWN_SIZE = 0x7FFF_0000
"""A recorder that writes to a pipe states a size of at least this."""


def is_sound(content: bytes) -> bool:
    return bool(_MARK.match(content))


def read_sound(path: Path, content: bytes) -> Channels:
    """Samples are fractions of full scale."""
    import soundfile

    try:
        with soundfile.SoundFile(io.BytesIO(content)) as sound:
            values = sound.read(sound.frames, always_2d=True).T
            kind, subtype, rate, log = (
                sound.format,
                sound.subtype,
                sound.samplerate,
                sound.extra_info,
            )
    except (soundfile.SoundFileError, ValueError, MemoryError) as error:
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise InputError(
            f"{path}: this sound file cannot be read ({cause}). Export it again as WAV or FLAC."
        ) from None
    if not values.size:
        raise InputError(f"{path}: this sound file holds no samples. Export it again.")
    sizes = re.search(r"^ *(?:data|SSND) : (\d+) \(should be (\d+)\)", log, re.M)
    if sizes and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_SIZE:
        warnings.warn(
            f"{path} is cut short: it holds {int(sizes[2]) / int(sizes[1]):.0%} of the samples "
            "that its header states.",
            stacklevel=2,
        )
    if subtype not in (*_BITS, *_FLOATS):
        # Compressed again, the innovations would be lost.
        anew = partial(_written, rate=rate, kind="WAV", subtype="FLOAT")
        return Channels(values, None, float(rate), ".wav", anew)
    suffix = _SUFFIXES.get(kind, f".{kind.lower()}")
    return Channels(values, None, float(rate), suffix, partial(_encode, content))


def _encode(content: bytes, values: NDArray) -> bytes:
    """Where samples are stored plainly, only their bytes change."""
    import soundfile

    file = io.BytesIO(content)
    with soundfile.SoundFile(file) as sound:
        start, old = file.tell(), sound.read(sound.frames, always_2d=True).T
        write = partial(_written, rate=sound.samplerate, subtype=sound.subtype)
        kind, tags = sound.format, sound.copy_metadata()
    for endian in ("BIG", "LITTLE") if re.match(rb"RIFX|FORM", content) else ("LITTLE", "BIG"):
        if content.startswith(write(old, kind="RAW", endian=endian), start):
            packed = write(values, kind="RAW", endian=endian)
            return content[:start] + packed + content[start + len(packed) :]
    return write(values, kind=kind, tags=tags)


def _written(
    values: NDArray,
    *,
    rate: int,
    kind: str,
    subtype: str,
    endian: str = "FILE",
    tags: dict[str, str] | None = None,
) -> bytes:
    import soundfile

    if bits := _BITS.get(subtype):
        values = (whole_numbers(values * 2.0 ** (bits - 1), bits) << 32 - bits).astype(np.int32)
    file = io.BytesIO()
    with soundfile.SoundFile(file, "w", rate, len(values), subtype, endian, kind) as sound:
        for name, text in (tags or {}).items():
            setattr(sound, name, text)
        sound.write(values.T)
    return file.getvalue()
