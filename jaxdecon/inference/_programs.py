"""Apply one compiled function to many jobs, laid over cores or devices."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxdecon.inference import _devices
from jaxdecon.inference._devices import Hardware


def program(function: Callable, batched: bool | None = None) -> "Program":
    """`function` on the devices in use, among which its jobs are divided.

    On a CPU each job gets a thread, as `vmap` of small LAPACK calls is slower than a loop.
    Elsewhere the jobs of a device are `batched` by `vmap`.
    """
    hardware = _devices.current()
    return Program(function, hardware, not hardware.is_cpu if batched is None else batched)


class Program(NamedTuple):
    function: Callable
    """Of a job, which is a pytree, and of a count that all jobs share."""
    hardware: Hardware
    batched: bool

    def apply(self, jobs: list[Any], count: int = 0) -> list[Any]:
        """The function's value for each job, on the host."""
        batcher = _BATCHER.get()
        if batcher and batcher.cancelled:
            raise KeyboardInterrupt
        if not self.batched and len(self.hardware.devices) == 1:
            return self._on_threads(jobs, count)
        return batcher.apply(self, jobs, count) if batcher else self.stacked(jobs, count)

    def stacked(self, jobs: list[Any], count: int) -> list[Any]:
        """Spare places are filled with copies, so that few numbers of jobs are compiled for."""
        devices = len(self.hardware.devices)
        each = 1 << (-(-len(jobs) // devices) - 1).bit_length() if self.batched else 1
        size, values = each * devices, []
        for first in range(0, len(jobs), size):
            group = jobs[first : first + size]
            batch = jax.tree.map(lambda *leaves: np.stack(leaves), *(group * size)[:size])
            done = _devices.to_host(_for_stacks(self)(batch, count))
            values += [jax.tree.map(lambda leaf, i=i: leaf[i], done) for i in range(len(group))]
        return values

    def _on_threads(self, jobs: list[Any], count: int) -> list[Any]:
        with _COMPILING:  # Or every thread would compile its own copy.
            if (kind := (self, shapes(jobs[0]))) not in _COMPILED:
                lowered = jax.jit(self.function).lower(jobs[0], count)
                _COMPILED[kind] = lowered.compile(_devices.compiler_options())

        def apply(job: Any) -> Any:
            with _devices.using(self.hardware):
                return _devices.to_host(_COMPILED[kind](job, count))

        with ThreadPoolExecutor(min(_devices.cores(), len(jobs))) as pool:
            try:
                return list(pool.map(apply, jobs))
            finally:
                pool.shutdown(cancel_futures=True)


class Batcher:
    """Collects the jobs of fits that run in threads, so that those of one shape share a call.

    A call is made when every fit that has not left is waiting for one.
    """

    def __init__(self, fits: int) -> None:
        self._lock, self._present = threading.Lock(), fits
        self._waiting: list[tuple[tuple, list[Any], Future]] = []
        self.cancelled = False
        """Set to end each fit at its next call, since Ctrl-C reaches only the main thread."""

    @contextmanager
    def joined(self) -> Iterator[None]:
        """For each of the fits, around all of its work."""
        token = _BATCHER.set(self)
        try:
            yield
        finally:
            _BATCHER.reset(token)
            with self._lock:
                self._present -= 1
                self._serve()

    def apply(self, program: Program, jobs: list[Any], count: int) -> list[Any]:
        answer: Future = Future()
        with self._lock:
            self._waiting.append(((program, count, shapes(jobs[0])), jobs, answer))
            self._serve()
        return answer.result()

    def _serve(self) -> None:
        if len(self._waiting) < self._present:
            return
        waiting, self._waiting = self._waiting, []
        for kind in {each[0] for each in waiting}:
            group = [each[1:] for each in waiting if each[0] == kind]
            program, count, _ = kind
            try:
                with _devices.using(program.hardware):
                    values = program.stacked([job for jobs, _ in group for job in jobs], count)
            except Exception as error:
                for _, answer in group:
                    answer.set_exception(error)
                continue
            for jobs, answer in group:
                answer.set_result(values[: len(jobs)])
                values = values[len(jobs) :]


_BATCHER: ContextVar[Batcher | None] = ContextVar("batcher", default=None)
_COMPILING = threading.Lock()
_COMPILED: dict[tuple, Any] = {}


def shapes(tree: Any) -> tuple:
    """What decides whether two pytrees can share a compiled program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(jax.typeof, leaves))


@cache
def _for_stacks(program: Program) -> Callable:
    def alone(jobs: Any, count: jax.Array) -> Any:
        found = program.function(jax.tree.map(lambda leaf: leaf[0], jobs), count)
        return jax.tree.map(lambda leaf: leaf[None], found)

    function = jax.vmap(program.function, (0, None)) if program.batched else alone
    if len(devices := program.hardware.devices) > 1:
        mesh, rows, whole = Mesh(np.array(devices), ("job",)), PartitionSpec("job"), PartitionSpec()
        function = jax.shard_map(
            function, mesh=mesh, in_specs=(rows, whole), out_specs=rows, check_vma=False
        )
    return _devices.compiled(function)
