"""Waveform files too long to hold: an index of their traces, and the pieces now in use."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import obspy

from jaxdecon._errors import InputError
from jaxdecon.io.signals._seismic import read_seismic
from jaxdecon.io.signals._waveforms import Table, read_waveforms

_PIECE_BYTES = 2**21
_SHORTEST_RECORD = 128
_RECORD = re.compile(rb"[0-9 \0]{6}[DRQM][ \0][ -~\0]{12}")
_HEAD_SAMPLES = 256


class Piece(NamedTuple):
    """A whole file, or a run of a miniSEED file's records."""

    path: Path
    span: tuple[int, int] | None

    def read(self) -> obspy.Stream | Table:
        if self.span is not None:
            with open(self.path, "rb") as file:
                file.seek(self.span[0])
                content = file.read(self.span[1] - self.span[0])
            if (stream := read_seismic(self.path, content, ("MSEED",))) is not None:
                return stream
        return read_waveforms(self.path)


class Segment(NamedTuple):
    """A trace, which is either at hand or in a file."""

    head: obspy.Trace
    """Its header and first samples; all of them if there is no `piece`."""
    end: obspy.UTCDateTime
    piece: Piece | None = None
    number: int = 0


def in_memory(stream: obspy.Stream) -> list[Segment]:
    return [Segment(trace, trace.stats.endtime) for trace in stream]


def in_files(paths: Sequence[Path]) -> list[Segment] | None:
    """None if the files are tables or sound, which have no clock and are read whole."""
    segments = []
    for piece in (piece for path in dict.fromkeys(paths) for piece in _pieces(path)):
        if isinstance(stream := piece.read(), Table):
            return None
        for number, trace in enumerate(stream):
            end, trace.data = trace.stats.endtime, trace.data[:_HEAD_SAMPLES].copy()
            segments.append(Segment(trace, end, piece, number))
    return segments


def is_seismic(path: Path) -> bool:
    try:
        return not isinstance(_pieces(path)[0].read(), Table)
    except InputError:  # Perhaps a table that needs options to be read.
        return False


class Reader:
    """Keeps the pieces that the last request needed, which the next mostly needs too."""

    def __init__(self) -> None:
        self._held: dict[Piece, obspy.Stream] = {}

    def traces(self, wanted: Sequence[Sequence[Segment]]) -> list[list[obspy.Trace]]:
        pieces = {each.piece for row in wanted for each in row if each.piece is not None}
        self._held = {piece: held for piece, held in self._held.items() if piece in pieces}
        self._held |= {piece: piece.read() for piece in pieces - set(self._held)}
        return [
            [self._held[each.piece][each.number] if each.piece else each.head for each in row]
            for row in wanted
        ]


def _pieces(path: Path) -> list[Piece]:
    if not path.is_file() or (size := path.stat().st_size) <= _PIECE_BYTES:
        return [Piece(path, None)]
    try:
        with open(path, "rb") as file:
            if not _RECORD.match(file.read(_SHORTEST_RECORD)):
                return [Piece(path, None)]
            cuts = [0]
            for near in range(_PIECE_BYTES, size - _PIECE_BYTES // 2, _PIECE_BYTES):
                file.seek(near)
                ahead = file.read(2**16)
                places = range(0, len(ahead), _SHORTEST_RECORD)
                cuts += [near + at for at in places if _RECORD.match(ahead, at)][:1]
    except OSError:  # The reader says why.
        return [Piece(path, None)]
    return [Piece(path, span) for span in zip(cuts, [*cuts[1:], size], strict=True)]
