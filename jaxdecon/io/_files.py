"""Opening a user's file: its bytes, and its text."""

import bz2
import codecs
import gzip
import io
import re
import warnings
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
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0e-\x1f]")
_FOREIGN = re.compile(
    rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}|[\xa3\xa5\xb3\xb9][a-z\xe0-\xff]"
)
"""Bytes that Western European words seldom have."""
_CODE_PAGES = {
    "cp932": "[\u3040-\u30ff\u4e00-\u9fff]*[\u3040-\u30ff][\u3040-\u30ff\u4e00-\u9fff]*",
    "euc-kr": "[\uac00-\ud7a3]+",
    "cp1251": "(?: ?(?:[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+)(?= |$))+",
    "gbk": "[\u4e00-\u9fff]+|[à-ü]",
    "cp1250": "[\u00c0-\u017f]{1,4}",
}
"""Other code pages, each with what a run of its letters looks like."""
_RATE_KEYS = ("sampling_rate", "rate", "fs")

NUMPY_MARKS = (b"\x93NUMPY", b"PK\x03\x04")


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


def decode(content: bytes, path: str | Path = "the file") -> str | None:
    """The text in UTF-8, UTF-16, UTF-32 or a Windows code page, or None for a binary file."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    head = content[:400]
    if not encodings and head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    try:
        text = content.decode(encodings[0] if encodings else "utf-8")
    except UnicodeDecodeError:
        if encodings or _CONTROLS.search(content.decode("latin-1").rstrip("\x1a")):
            return None
        text = _from_code_page(content, path)
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    return None if _CONTROLS.search(text) else text


def _from_code_page(content: bytes, path: str | Path) -> str:
    """Nothing marks a code page, but only names depend on it: a wrong guess changes no number."""
    mixed = content.decode("utf-8", "surrogateescape")
    clustered = re.search("[^\x00-\x7f][\udc80-\udcff]|[\udc80-\udcff][^\x00-\x7f]", mixed)
    if not clustered and re.search("[\x80-\ud7ff]", mixed):
        # UTF-8, into which another editor has put a letter or two.
        return re.sub(
            "[\udc80-\udcff]",
            lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"),
            mixed,
        )
    text = content.decode("cp1252", "replace")
    if "\ufffd" not in text and not _FOREIGN.search(content):
        return text
    guess = "cp1252"
    for encoding, letters in _CODE_PAGES.items():
        other = content.decode(encoding, "replace")
        runs = set(re.findall(r"[^\x00-\x7f°µ№]+", other))
        if runs and all(re.fullmatch(letters, run) for run in runs):
            guess, text = encoding, other
            break
    example = re.findall(r"\w*[^\x00-\x7f]+\w*", text)[0]
    warnings.warn(
        f"{path} is not UTF-8, and is read in the code page {guess}. If {example!r} is misspelt, "
        "save the file as UTF-8.",
        stacklevel=2,
    )
    return text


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


def take_rate(path: str | Path, arrays: dict[str, NDArray]) -> float | None:
    """Remove the sampling rate from the arrays of an .npz file, and return it in Hz."""
    rate = next((arrays.pop(key) for key in list(arrays) if key.lower() in _RATE_KEYS), None)
    if rate is None:
        return None
    if not (rate.size == 1 and rate.dtype.kind in "iuf" and 0 < rate < np.inf):
        raise InputError(f"{path}: the sampling rate is {rate}. Save one positive number, in Hz.")
    return float(rate.item())
