"""Advance several chains by compiled chunks of sweeps, with every core busy."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be limited.
from threadpoolctl import threadpool_limits
from tqdm import tqdm

CHUNK = 25
"""Sweeps between returns to the host, which then shows progress and answers Ctrl-C."""

Step = Callable[[jax.Array, Any, Any], tuple[Any, "Info"]]


class Info(NamedTuple):
    """What a sampler's `step(key, state, data)` reports beside the new state: two pytrees."""

    small: Any
    """Kept for every sweep."""
    large: Any
    """Kept as a running sum, and as one draw a chunk."""


class Run(NamedTuple):
    """A stretch of one chain, in NumPy arrays."""

    state: Any
    """Where it ended."""
    small: Any
    """With a leading axis over sweeps."""
    total: Any
    thinned: Any
    """With a leading axis over chunks."""
    sweeps: int


class Runner:
    """Runs one sampler. All states and data of one shape share one compilation."""

    def __init__(self, step: Step, seed: int, pool: ThreadPoolExecutor | None, bar: tqdm) -> None:
        self._step, self._pool, self._bar = step, pool, bar
        self._compiled = False
        self.random = np.random.default_rng(seed)
        """The source of every key, and of whatever else the host draws."""

    def announce(self, stage: str, sweeps: int) -> None:
        """Name the stage on the progress bar, and add its sweeps to the bar's length."""
        self._bar.total = self._bar.n + sweeps
        self._bar.set_description_str(stage)

    def run(self, states: Sequence[Any], data: Sequence[Any], sweeps: int) -> list[Run]:
        """Advance each state under its own data."""
        runs: list[list[Run]] = [[] for _ in states]
        totals: list[Any] = [None] * len(states)
        for done in range(0, sweeps, CHUNK):
            count = min(CHUNK, sweeps - done)
            keys = self.random.integers(2**32, size=(len(states), 2), dtype=np.uint32)
            chunks = self._advance(list(zip(keys, states, data, strict=True)), count)
            states = [chunk[0] for chunk in chunks]
            for index, (state, small, total, last) in enumerate(chunks):
                totals[index] = jax.tree.map(np.add, totals[index], total) if done else total
                small = jax.tree.map(lambda each, count=count: each[:count], small)
                last = jax.tree.map(lambda each: each[None], last)
                runs[index].append(Run(state, small, None, last, count))
            self._bar.update(count * len(states))
        return [join(run)._replace(total=total) for run, total in zip(runs, totals, strict=True)]

    def _advance(self, jobs: list[tuple], count: int) -> list[tuple]:
        if self._pool is None:
            batch = jax.tree.map(lambda *each: np.stack(each), *jobs)
            chunks = jax.device_get(_compile(self._step, True)(*batch, count))
            return [jax.tree.map(lambda each, i=i: each[i], chunks) for i in range(len(jobs))]

        def advance(job: tuple, count: int = count) -> tuple:
            with jax.enable_x64(True):  # The scope belongs to a thread.
                return jax.device_get(_compile(self._step, False)(*job, count))

        if not self._compiled:  # Or every thread would compile its own copy.
            advance(jobs[0], 0)
            self._compiled = True
        return list(self._pool.map(advance, jobs))


@contextmanager
def running(
    step: Step, *, seed: int, progress: bool, batched: bool | None = None
) -> Iterator[Runner]:
    """A `Runner`, in double precision.

    On a CPU each chain gets a thread, as `vmap` of small LAPACK calls is slower than a loop.
    Elsewhere the chains are `batched` by `vmap`.
    """
    if batched is None:
        batched = jax.default_backend() != "cpu"
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with (
        jax.enable_x64(True),
        threadpool_limits(1, "blas"),
        ThreadPoolExecutor(cores) as pool,
        tqdm(
            desc="compiling",
            unit=" sweeps",
            disable=not progress,
            file=sys.stderr,
            leave=False,
            mininterval=0.2 if sys.stderr.isatty() else 10.0,
        ) as bar,
    ):
        yield Runner(step, seed, None if batched else pool, bar)


def join(runs: Sequence[Run]) -> Run:
    """Consecutive stretches of one chain, as one."""

    def stacked(trees: list[Any]) -> Any:
        return jax.tree.map(lambda *each: np.concatenate(each), *trees)

    return Run(
        runs[-1].state,
        stacked([run.small for run in runs]),
        jax.tree.map(lambda *each: sum(each), *[run.total for run in runs]),
        stacked([run.thinned for run in runs]),
        sum(run.sweeps for run in runs),
    )


def compiler_options() -> dict[str, Any]:
    """The cores are given to chains, so XLA must not split small operations between them."""
    if jax.default_backend() != "cpu":
        return {}
    return {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


@cache
def _compile(step: Step, batched: bool) -> Callable:
    traced = jax.jit(step)  # Traced once, for its shapes and for the loop.

    def chunk(seed: jax.Array, state: Any, data: Any, count: jax.Array) -> tuple:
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

    function = jax.vmap(chunk, (0, 0, 0, None)) if batched else chunk
    return jax.jit(function, compiler_options=compiler_options())
