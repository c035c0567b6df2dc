"""Opening a user's file: its bytes, and its text."""

import bz2
import codecs
import gzip
import io
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxdecon._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = frozenset(map(chr, range(32))) - set("\t\n\r\f")


def read_bytes(path: str | Path) -> bytes:
    """The content of one local file, unpacked if it is gzip or bzip2. A name is never a pattern."""
    try:
        content = Path(path).read_bytes()
    except FileNotFoundError:
        remedy = "Download it first." if ":/" in str(path)[2:8] else "Check the path."
        raise InputError(f"{path}: there is no such file. {remedy}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name the files in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the file cannot be opened ({error}).") from None
    try:
        if content.startswith(b"\x1f\x8b\x08"):
            content = gzip.decompress(content)
        elif content.startswith(b"BZh") and content[4:10] == b"1AY&SY":
            content = bz2.decompress(content)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: the archive is damaged ({error}). Copy it again.") from None
    if not content.strip():
        raise InputError(f"{path}: the file is empty. Check that it was written whole.")
    return content


def decode(content: bytes) -> str | None:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252, or None for a binary file."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not encodings and head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        return text if _CONTROLS.isdisjoint(text) else None
    return None


def numpy_arrays(path: str | Path, content: bytes) -> dict[str, NDArray]:
    """The arrays of an .npz file by name, or that of an .npy file as "data". No pickle is run."""
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"data": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # A damaged header can fail in the tokenizer, zlib or zipfile.
        cause = "it holds Python objects" if "allow_pickle" in str(error) else error
        raise InputError(
            f"{path}: this cannot be read as NumPy data ({cause}). Save plain numeric arrays."
        ) from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise InputError(f"{path}: this is a zip archive, not NumPy data. Unpack it first.")
    return arrays
