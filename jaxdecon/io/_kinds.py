"""What a file that cannot be read seems to be, so that it is not called damaged."""

import re
from pathlib import Path

from jaxdecon._errors import InputError

_MARKS = {
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*": "an image",
    rb"PK\x03\x04.{26}[^\0]*\.npy": "NumPy data",
    rb"PK\x03\x04": "a zip archive, to be unpacked first",
    rb".{257}ustar": "a tar archive, to be unpacked first",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|\x1f\x9d": "an archive, to be unpacked first",
    rb"\x93NUMPY": "NumPy data",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 or netCDF-4 file",
    rb"CDF[\x01\x02\x05]": "a netCDF-3 file",
    rb"PAR1": "a Parquet table",
    rb"ARROW1|FEA1": "an Arrow table",
    rb"SQLite format": "an SQLite database",
    rb"\x80[\x02-\x05].*\.\Z": "a Python pickle, which could run code",
    rb"RD[XA]\d\n": "an R data file",
    rb"TDSm": "a LabVIEW TDMS file",
    rb"SIMPLE  =": "a FITS file",
    rb"IGWD": "a gravitational-wave frame file",
    rb"BLUE(?:IEEE|EEEI)": "a MIDAS BLUE file",
    rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI ": "a video, or sound in MP4 or WebM",
    rb"RIF[FX]|fLaC|OggS|FORM....AIF": "a sound file",
    rb"\d{6}[DRQM][ \0]|MS\x03": "miniSEED",
}
_TEXT_MARKS = {
    rb"%PDF-\d": "a PDF document",
    rb".{60}(?:CRINEX VERS|RINEX VERSION)": "RINEX, whose raw observations hold no positions yet",
    rb"%=SNX": "SINEX",
    rb"\s*<(?i:!doctype html|html)": "a web page, as a failed download leaves",
    rb"\s*<.{0,400}FDSNStationXML": "StationXML, which goes with --stations",
    rb"\s*<(?:\?xml|[a-z]+[ >])": "XML",
    rb'\s*(?:\[\s*)?\{\s*"': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer, whose data have not been fetched",
}


def seems(content: bytes, *, text: bool = False) -> str | None:
    """If it is known to be `text`, a first word that spells a binary format's mark is chance."""
    marks = _TEXT_MARKS if text else _TEXT_MARKS | _MARKS
    return next((kind for mark, kind in marks.items() if re.match(mark, content, re.S)), None)


def unreadable(path: str | Path, content: bytes, remedy: str) -> InputError:
    """`remedy` says what is read."""
    kind = seems(content) or "binary data, with no header that we know"
    return InputError(f"{path}: this seems to be {kind}. {remedy}")
