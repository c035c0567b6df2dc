"""Compiled chunks of sweeps, and how many chains' chunks are laid over cores and devices."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdecon.inference import _devices
from jaxdecon.inference._devices import Hardware

CHUNK = 25
"""Sweeps between returns to the host, which shows progress, checkpoints and answers Ctrl-C."""

Step = Callable[[jax.Array, Any, Any], tuple[Any, "Info"]]


class Info(NamedTuple):
    """What a sampler's `step(key, state, data)` reports beside the new state: two pytrees."""

    small: Any
    """Kept for every sweep."""
    large: Any
    """Kept as a running sum, and as one draw a chunk."""


class Program(NamedTuple):
    """A sampler on some hardware. A job is one chain's (seed, state, data)."""

    step: Step
    hardware: Hardware
    batched: bool
    """Whether the jobs on one device share a `vmap`."""

    def advance(self, jobs: list[tuple], count: int) -> list[tuple]:
        """Each job's (state, small, total of large, last large) after `count` sweeps."""
        meeting = _MEETING.get()
        if meeting and meeting.cancelled:
            raise KeyboardInterrupt
        if not self.batched and len(self.hardware.devices) == 1:
            return self._on_threads(jobs, count)
        return meeting.advance(self, jobs, count) if meeting else self.stacked(jobs, count)

    def stacked(self, jobs: list[tuple], count: int) -> list[tuple]:
        """Spare places are filled with copies, so that few numbers of jobs are compiled for."""
        devices = len(self.hardware.devices)
        each = 1 << (-(-len(jobs) // devices) - 1).bit_length() if self.batched else 1
        size, chunks = each * devices, []
        for first in range(0, len(jobs), size):
            group = jobs[first : first + size]
            batch = jax.tree.map(lambda *leaves: np.stack(leaves), *(group * size)[:size])
            done = _devices.to_host(_for_stacks(self)(*batch, count))
            chunks += [jax.tree.map(lambda leaf, i=i: leaf[i], done) for i in range(len(group))]
        return chunks

    def _on_threads(self, jobs: list[tuple], count: int) -> list[tuple]:
        function = _for_one(self)

        def advance(job: tuple) -> tuple:
            with _devices.using(self.hardware):
                return _devices.to_host(function(*job, count))

        if (kind := (self, shapes(jobs[0]))) not in _COMPILED:
            with _COMPILING:  # Or every thread would compile its own copy.
                function(*jobs[0], 0)
                _COMPILED.add(kind)
        with ThreadPoolExecutor(min(_devices.cores(), len(jobs))) as pool:
            try:
                return list(pool.map(advance, jobs))
            finally:
                pool.shutdown(cancel_futures=True)


class Meeting:
    """Where fits that run in threads bring their chunks, so that those of one shape share a call.

    A call is made when every fit that has not left is waiting for one.
    """

    def __init__(self, fits: int) -> None:
        self._lock, self._present = threading.Lock(), fits
        self._waiting: list[tuple[tuple, list[tuple], Future]] = []
        self.cancelled = False
        """Set to end each fit at its next chunk, since Ctrl-C reaches only the main thread."""

    @contextmanager
    def attended(self) -> Iterator[None]:
        """For each of the fits, around all of its work."""
        token = _MEETING.set(self)
        try:
            yield
        finally:
            _MEETING.reset(token)
            with self._lock:
                self._present -= 1
                self._serve()

    def advance(self, program: Program, jobs: list[tuple], count: int) -> list[tuple]:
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
                    chunks = program.stacked([job for jobs, _ in group for job in jobs], count)
            except Exception as error:
                for _, answer in group:
                    answer.set_exception(error)
                continue
            for jobs, answer in group:
                answer.set_result(chunks[: len(jobs)])
                chunks = chunks[len(jobs) :]


_MEETING: ContextVar[Meeting | None] = ContextVar("meeting", default=None)
_COMPILING = threading.Lock()
_COMPILED: set[tuple] = set()


def shapes(tree: Any) -> tuple:
    """What decides whether two pytrees can share a compiled program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(np.shape(leaf) for leaf in leaves)


@cache
def chunk(step: Step) -> Callable:
    """Up to `CHUNK` sweeps of one chain, as a function of (seed, state, data, count)."""
    traced = jax.jit(step)  # Traced once, for its shapes and for the loop.

    def sweeps(seed: jax.Array, state: Any, data: Any, count: jax.Array) -> tuple:
        keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), CHUNK)
        shapes = jax.eval_shape(traced, keys[0], state, data)[1]
        small = jax.tree.map(lambda each: jnp.zeros((CHUNK, *each.shape), each.dtype), shapes.small)
        large = jax.tree.map(jnp.zeros_like, shapes.large)

        def sweep(index: jax.Array, carry: tuple) -> tuple:
            state, small, total, _ = carry
            state, info = traced(keys[index], state, data)
            small = jax.tree.map(lambda kept, new: kept.at[index].set(new), small, info.small)
            return state, small, jax.tree.map(jnp.add, total, info.large), info.large

        return jax.lax.fori_loop(0, count, sweep, (state, small, large, large))

    return sweeps


@cache
def _for_one(program: Program) -> Callable:
    return _devices.compiled(chunk(program.step))


@cache
def _for_stacks(program: Program) -> Callable:
    sweeps = chunk(program.step)

    def alone(*arguments: Any) -> tuple:
        job = jax.tree.map(lambda leaf: leaf[0], arguments[:3])
        return jax.tree.map(lambda leaf: leaf[None], sweeps(*job, arguments[3]))

    on_device = jax.vmap(sweeps, (0, 0, 0, None)) if program.batched else alone
    return _devices.compiled(_devices.sharded(on_device, program.hardware.devices, shared=1))
