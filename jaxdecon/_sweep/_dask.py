"""Run a sweep on Dask's workers. Data go out and results come back, so they need share no disk."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon._sweep import _work
from jaxdecon._sweep._plan import Run
from jaxdecon._sweep._work import Batch, Failure

_AHEAD = 2
"""Recordings that are read and sent ahead, for each of the workers' threads."""
_PRELOAD = """
def dask_setup(worker):
    import os
    if {cores!r}:
        os.sched_setaffinity(0, {cores!r})
    from jaxdecon.cli import _cache
    _cache.enable()
"""


def outcomes(batches: Iterable[Batch], client: Any) -> Iterator[tuple[Run, Any]]:
    """Each run with its `Result` or `Failure`. Dask gives a dead worker's runs to another."""
    completed, remaining = _distributed().as_completed(loop=client.loop), iter(batches)
    pending: dict[Any, tuple[Run, int]] = {}
    sent = 0
    try:
        while True:
            room = _AHEAD * max(sum(client.nthreads().values()), 4)
            while len({batch for _, batch in pending.values()}) < room:
                if (batch := next(remaining, None)) is None:
                    break
                if isinstance(batch.group, Failure):
                    yield from ((run, batch.group) for run in batch.runs)
                    continue
                sent += 1
                # Earlier recordings come first, so that results arrive and memory is freed.
                placed = {"pure": False, "priority": -sent}
                begun = client.submit(_work.start, _Opaque(batch.group), **placed)
                for run, options in zip(batch.runs, batch.options, strict=True):
                    future = client.submit(_work.finish, begun, _Opaque(options), **placed)
                    pending[future] = run, sent
                    completed.add(future)
                del begun, future
            if not pending:
                return
            done = next(completed)
            yield pending.pop(done)[0], _fetched(done, client)
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


class _Opaque:
    """Arrives as the value that it holds. Dask would search that for tasks, and rebuild it."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce__(self) -> tuple:
        return _itself, (self._value,)


def _itself(value: Any) -> Any:
    return value


def _fetched(future: Any, client: Any) -> Any:
    try:
        return future.result()
    except _distributed().KilledWorker:
        return Failure("Each worker that took this run died, maybe for want of memory.")
    except Exception as error:
        if client.status != "running":
            raise InputError(
                "The connection to the scheduler was lost. Finished runs are kept: start it again, "
                "and repeat the command."
            ) from error
        return Failure(f"The worker could not do this run: {error!r}")


@contextmanager
def joined(address: str) -> Iterator[Any]:
    """A client of the user's own scheduler."""
    try:
        client = _distributed().Client(address, set_as_default=False, timeout=20)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error}).") from None
    with client:
        if not client.nthreads():
            print(f"waiting for a worker to join {address}", file=sys.stderr)
        yield client


@contextmanager
def local(workers: int, device: str | None) -> Iterator[Any]:
    """A client of new processes on loopback: one for each GPU, or with a share of the cores."""
    distributed = _distributed()
    accelerator, count = _accelerators(device)
    if accelerator and (accelerator == "tpu" or workers > count):
        most = "A TPU serves one process" if accelerator == "tpu" else f"There are {count} GPUs"
        raise InputError(
            f"{most}, so {workers} workers cannot have one each. Ask for fewer, leave out "
            "--workers, or add --device cpu."
        )
    with tempfile.TemporaryDirectory(prefix="jaxdecon-", ignore_cleanup_errors=True) as scratch:
        quiet = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard": False}
        common = quiet | {"nthreads": 1, "memory_limit": 0, "local_directory": scratch}
        common |= {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
        specs = {
            str(index): {
                "cls": distributed.Nanny,
                "options": common | placement(index, workers, bool(accelerator)),
            }
            for index in range(workers)
        }
        listening = quiet | {"port": 0, "dashboard_address": "127.0.0.1:0"}
        scheduler = {"cls": distributed.Scheduler, "options": listening}
        with (
            distributed.SpecCluster(specs, scheduler, silence_logs=logging.ERROR) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client


def placement(index: int, workers: int, on_gpu: bool) -> dict[str, Any]:
    """A worker's GPU and cores. Each JAX would otherwise take them all, and fight the others."""
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    cores = allowed[index::workers] if len(allowed) >= workers else []
    environment = {"JAX_PLATFORMS": "cpu"}
    if on_gpu:
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        environment = {"CUDA_VISIBLE_DEVICES": visible.split(",")[index] if visible else str(index)}
    return {"env": environment, "preload": [_PRELOAD.format(cores=cores)]}


def _accelerators(device: str | None) -> tuple[str, int]:
    """Their kind and number, asked in another process, which gives the GPUs' memory back."""
    if (device or "").startswith("cpu") or not any(map(find_spec, ("jax_plugins", "libtpu"))):
        return "", 0
    code = "import jax; print(jax.default_backend(), jax.local_device_count())"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    kind, count = words.split()[-2:] or ("cpu", "0")
    return ("", 0) if kind == "cpu" else (kind, int(count))


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Workers need Dask, which is not installed. Install jaxdecon with its extra, as in "
            "`pip install '.[dask]'`, or run the sweep in one process."
        ) from None
    return distributed
