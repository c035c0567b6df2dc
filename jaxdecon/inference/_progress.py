"""A fit's progress bar, which never runs backwards.

How many stages a fit needs is known only at its end, so each stage fills a share of what is left.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

_SAMPLING_SHARE, _OTHER_SHARE = 0.85, 0.2
"""Of what is left of the bar. Sampling is most often the last stage, and the longest."""


@dataclass
class _Tally:
    filled: float = 0.0
    sweeps: int = 0


_TALLY: ContextVar[_Tally | None] = ContextVar("tally", default=None)


@contextmanager
def one_fit() -> Iterator[None]:
    """Within the block, each `Progress` goes on from where the last one stopped."""
    token = _TALLY.set(_Tally())
    try:
        yield
    finally:
        _TALLY.reset(token)


class Progress:
    """The stage that a sampler is in, and how many sweeps it has made."""

    def __init__(self, bar: tqdm, tally: _Tally) -> None:
        self._bar, self._tally = bar, tally
        self._stage_end, self._stage_sweeps = tally.filled, 0

    def begin(self, stage: str, sweeps: int) -> None:
        share = _SAMPLING_SHARE if stage.startswith("sampling") else _OTHER_SHARE
        self._stage_end = self._tally.filled + share * (1 - self._tally.filled)
        self._stage_sweeps = sweeps
        self._bar.set_description_str(stage)

    def advance(self, sweeps: int) -> None:
        planned = min(sweeps, self._stage_sweeps)
        step = (self._stage_end - self._tally.filled) * planned / max(self._stage_sweeps, 1)
        self._stage_sweeps -= planned
        self._tally.filled += step
        self._tally.sweeps += sweeps
        self._bar.set_postfix_str(f"{self._tally.sweeps:,} sweeps", refresh=False)
        self._bar.update(step)


@contextmanager
def showing(shown: bool) -> Iterator[Progress]:
    tally = _TALLY.get() or _Tally()
    layout = "{percentage:3.0f}%|{bar:20}| {desc} [{elapsed}{postfix}]"
    with progress_bar(
        shown, desc="compiling", total=1.0, initial=tally.filled, miniters=0, bar_format=layout
    ) as bar:
        yield Progress(bar, tally)


def progress_bar(shown: bool, **style: Any) -> tqdm:
    """On stderr. A log file gets a line only now and then."""
    interval = 0.2 if sys.stderr.isatty() else 10.0
    return tqdm(disable=not shown, file=sys.stderr, leave=False, mininterval=interval, **style)
