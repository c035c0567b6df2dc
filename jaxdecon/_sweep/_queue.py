"""Cut a sweep into batches, hand them to this process or to workers, and repeat what was lost.

A batch holds pieces of any recordings: first the starts of some groups, and then their runs.
"""

import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

from jaxdecon._sweep import _work
from jaxdecon._sweep._plan import Run
from jaxdecon._sweep._work import Failure, Group, Piece

Members = list[tuple[Run, dict[str, Any]]]


@dataclass
class Held:
    """A group, while any of its runs is unfinished."""

    group: Group
    members: Members
    left: int
    sent: Any = None
    """What the workers know it by."""


class Item(NamedTuple):
    held: Held
    piece: Piece
    run: Run | None
    chunks: int = 0
    """How many its checkpoint had when it was last lost."""


@runtime_checkable
class Place(Protocol):
    """Where batches are done."""

    def room(self) -> int:
        """How many further batches it would take now."""

    def submit(self, batch: list[Item]) -> None: ...

    def next_done(self) -> tuple[list[Item], Iterable[tuple[int, Any]]]:
        """A batch, and each item's place in it with its outcome."""


class Here:
    """This process. A batch is done when it is asked for."""

    def __init__(self) -> None:
        self._batches: list[list[Item]] = []

    def room(self) -> int:
        return 1 - len(self._batches)

    def submit(self, batch: list[Item]) -> None:
        self._batches.append(batch)

    def next_done(self) -> tuple[list[Item], Iterable[tuple[int, Any]]]:
        batch = self._batches.pop()
        return batch, _work.together([(item.held.group, item.piece) for item in batch])


def outcomes(
    groups: Iterable[tuple[Group | Failure, Members]],
    place: Place,
    size: int,
    *,
    shares: bool,
    checkpoints: Path | None,
) -> Iterator[tuple[Run, Any]]:
    """Each run with its `Result` or `Failure`. Its checkpoint goes when the next is asked for.

    Recordings are read only as there is room for them. `shares` says whether groups have a start.
    """
    unread, ready, busy = iter(groups), deque[list[Item]](), 0

    def folder(key: str) -> Path | None:
        return checkpoints and checkpoints / f"run-{key[:16]}"

    def runs_of(held: Held, shared: Any) -> list[Item]:
        return [Item(held, Piece(own, shared, folder(run.key)), run) for run, own in held.members]

    def cut(items: list[Item]) -> list[list[Item]]:
        return [items[first : first + size] for first in range(0, len(items), size)]

    while True:
        while place.room() > 0:
            if not ready:
                taken: list[Held] = []
                for group, members in unread:
                    if isinstance(group, Failure):
                        yield from ((run, group) for run, _ in members)
                        continue
                    taken.append(Held(group, members, len(members)))
                    if sum(held.left for held in taken) + len(members) > size:
                        break
                starts = [Item(h, Piece(None, None, folder(h.group.key)), None) for h in taken]
                ready.extend(
                    cut(starts if shares else [i for h in taken for i in runs_of(h, None)])
                )
            if not ready:
                break
            place.submit(ready.popleft())
            busy += 1
        if not busy:
            return
        (batch, done), busy = place.next_done(), busy - 1
        following, again = [], []
        for index, outcome in done:
            held, piece, run, chunks = item = batch[index]
            if isinstance(outcome, Failure) and outcome.crowded:
                # Alone, a piece is tried again for as long as each attempt gets further.
                now = len(list(piece.checkpoint.glob("*/*.npz"))) if piece.checkpoint else 0
                if len(batch) > 1 or now > chunks:
                    again.append(item._replace(chunks=now))
                    continue
            if run is None and not isinstance(outcome, Failure):
                following += runs_of(held, outcome)
                continue
            ended = [each for each, _ in held.members] if run is None else [run]
            yield from ((each, outcome) for each in ended)
            if not (isinstance(outcome, Failure) and outcome.crowded):
                held.left -= len(ended)
                for each in (piece.checkpoint, None if held.left else folder(held.group.key)):
                    if each is not None:
                        shutil.rmtree(each, ignore_errors=True)
        if again and len(batch) > 1:
            size = min(size, -(-len(batch) // 2))
        ready.extendleft(reversed(cut(again) + cut(following)))
