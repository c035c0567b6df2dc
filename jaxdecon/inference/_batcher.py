"""Let many fits share their calls on a device.

A fit is host code that decides, between calls, what to run next and for how long. So each keeps a
thread, and a call is made when all of them are waiting for one.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from jaxdecon.inference import _devices

_CURRENT: ContextVar["Batcher | None"] = ContextVar("batcher", default=None)


def current() -> "Batcher | None":
    return _CURRENT.get()


class Batcher:
    """Collects the jobs of `fits` threads, so that those of one program and shape share a call."""

    def __init__(self, fits: int, *, sharing: bool, stopped: Callable[[], bool] = bool) -> None:
        self.sharing = sharing
        """If not, the fits only run side by side, as suits the cores of one CPU."""
        self._lock, self._active = threading.Lock(), fits
        # Side by side, two fits would each build the same program, and not meet in it.
        self._turn = threading.Lock()
        self._waiting: dict[tuple, list[tuple[list[Any], Future]]] = defaultdict(list)
        self._widths: dict[tuple, set[int]] = {}
        """By program and shape, in the order in which they were first asked for."""
        self._stopped, self.cancelled = stopped, False
        """Set to end each fit at its next call, since Ctrl-C reaches only the main thread."""

    def check(self) -> None:
        if self.cancelled or self._stopped():
            raise KeyboardInterrupt

    @contextmanager
    def joined(self) -> Iterator[None]:
        """For each of the fits, around all of its work."""
        token = _CURRENT.set(self)
        try:
            with self._turn if self.sharing else nullcontext():
                yield
        finally:
            _CURRENT.reset(token)
            with self._lock:
                self._pause()

    def apply(self, program: Any, shapes: Hashable, jobs: list[Any], count: int) -> list[Any]:
        answer: Future = Future()
        self._turn.release()
        try:
            with self._lock:
                self._widths.setdefault((program, shapes), set())
                self._waiting[program, shapes, count].append((jobs, answer))
                self._pause()
            return answer.result()
        finally:
            self._turn.acquire()

    def _pause(self) -> None:
        """One fit waits or has ended. After the last, serve those that are furthest behind.

        The others stay waiting, so that all reach each later program together.
        """
        self._active -= 1
        if self._active or not self._waiting:
            return
        stages = list(self._widths)
        kind = min(self._waiting, key=lambda each: (stages.index(each[:2]), -each[2]))
        (program, _, count), group = kind, self._waiting.pop(kind)
        self._active = len(group)
        try:
            self.check()
            with _devices.using(program.hardware):
                jobs = [job for jobs, _ in group for job in jobs]
                values = iter(program.stacked(jobs, count, self._widths[kind[:2]]))
        except BaseException as error:
            for _, answer in group:
                answer.set_exception(error)
        else:
            for jobs, answer in group:
                answer.set_result([next(values) for _ in jobs])
