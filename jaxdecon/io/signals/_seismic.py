"""Seismic formats, through ObsPy's readers.

`obspy.read` takes a name for a pattern or a URL, and lists pickles among its formats. Calling the
readers themselves keeps a name a name, and never runs code from a file.
"""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import obspy
from obspy.core.util.misc import buffered_load_entry_point

from jaxdecon._errors import InputError

TEXT_FORMATS = ("SLIST", "TSPAIR", "SACXY", "GSE2", "GSE1", "SH_ASC", "Q", "KNET", "CSS")
BINARY_FORMATS = (
    *("MSEED", "SAC", "SEISAN", "Y", "SEGY", "SU", "SEG2", "WAV", "AH", "PDAS"),
    *("KINEMETRICS_EVT", "GCF", "DMX", "REFTEK130", "RG16"),
)
NOTE = "reader_warning"
"""The key in a trace's `stats` for what was wrong with its file."""


def read_seismic(path: Path, content: bytes, formats: tuple[str, ...]) -> obspy.Stream | None:
    """The traces of a file in one of `formats`, or None if it is in none of them."""
    if path.is_file() and path.stat().st_size == len(content):
        # In place, since some formats keep their samples in a file beside the header.
        return _read(str(path), str(path), formats)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, "unpacked")
        unpacked.write_bytes(content)
        return _read(str(unpacked), str(path), formats)


def _plugin(kind: str, name: str) -> Callable:
    return buffered_load_entry_point("obspy", f"obspy.plugin.waveform.{kind}", name)


def _is(kind: str, file: str) -> bool:
    try:
        return bool(_plugin(kind, "isFormat")(file))
    except Exception:  # A format's test can trip over a file of another format.
        return False


def _read(file: str, shown: str, formats: tuple[str, ...]) -> obspy.Stream | None:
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
                f"{shown}: this {kind} file is damaged ({_line(error)}). Copy or export it again."
            ) from None
    if not any(trace.stats.npts for trace in stream):
        raise InputError(f"{shown}: this {kind} file holds no samples. Copy or export it again.")
    if kind == "MSEED":
        # libmseed skips what it cannot read and goes on, which can lose whole sensors.
        causes = [_line(w.message) for w in caught if issubclass(w.category, UserWarning)]
        if Path(file).stat().st_size % min(t.stats.mseed.record_length for t in stream):
            causes.insert(0, "it ends inside a record")
        if causes:
            stream[0].stats[NOTE] = f"{shown} may be damaged, and data may be lost: {causes[0]}."
    return stream


def _line(message: object) -> str:
    return " ".join(str(message).split())[:200].rstrip(".")
