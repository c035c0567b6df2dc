"""Opening a user's file: its bytes, and its text."""

import bz2
import codecs
import gzip
import lzma
import re
import warnings
import zlib
from pathlib import Path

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
_LATIN = {
    "cp1254": "(?=.*(?-i:[ğışĞİŞ]))[çğıİöşüâîû]+",
    "cp1250": "(?=.*[ěšžý])(?=.*[čďěňřťů])[áčďéěíňóřšťúůýž]+",
}
"""Turkish and Czech, whose bytes are all Western letters too, with the letters that tell them."""


def read_bytes(path: str | Path) -> bytes:
    """The content of one local file, unpacked from gzip, bzip2 or xz. A name is no pattern."""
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
        elif content.startswith(b"\xfd7zXZ\0"):
            content = lzma.decompress(content)
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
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
    text, guess = content.decode("cp1252", "replace"), "cp1252"
    if "\ufffd" in text or _FOREIGN.search(content):
        for encoding, letters in _CODE_PAGES.items():
            runs = set(re.findall(r"[^\x00-\x7f°µ№]+", content.decode(encoding, "replace")))
            if runs and all(re.fullmatch(letters, run) for run in runs):
                guess = encoding
                break
    elif all(content.decode(other, "replace") == text for other in _LATIN):
        return text
    if re.search(rb"[a-zA-Z][\x80-\xff]|[\x80-\xff][a-z]", content):
        foreign = "".join(re.findall(r"[^\x00-\x7f°µ]", content.decode("latin-1"))).encode(
            "latin-1"
        )
        fitting = (
            e for e, own in _LATIN.items() if re.fullmatch(own, foreign.decode(e, "replace"), re.I)
        )
        guess = next(fitting, guess)
    text = content.decode(guess, "replace")
    words = re.findall(r"\w*[^\x00-\x7f]+\w*", text)
    example = next((word for word in words if re.search("[^\x00-\x7f°µäöüéç]", word)), words[0])
    warnings.warn(
        f"{path} is not UTF-8, and is read in the code page {guess}. If {example!r} is misspelt, "
        "save the file as UTF-8.",
        stacklevel=2,
    )
    return text
