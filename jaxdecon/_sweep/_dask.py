"""Run a sweep on Dask's workers. Only its checkpoints need a disk that they share."""

import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon._sweep import _work
from jaxdecon._sweep._queue import Item
from jaxdecon._sweep._work import Failure
from jaxdecon.inference import _devices

_AHEAD = 2
"""Batches that are sent ahead, for each of the workers' threads."""
_FEWEST_SENT = 16
"""A cluster that adapts grows only by the work that it sees waiting."""
_PRELOAD = """
def dask_setup(worker):
    import os
    if {cores!r}:
        os.sched_setaffinity(0, {cores!r})
    from jaxdecon.cli import _cache
    _cache.enable()
"""


class Workers:
    """Does batches on a client's workers. Dask gives those of a dead worker to another."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._completed = _distributed().as_completed(loop=client.loop)
        self._pending: dict[Any, list[Item]] = {}
        self._sent, self._threads = 0, self.threads()

    def threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def survey(self, device: Any, folder: Path | None) -> tuple[int, bool]:
        """A worker's usual batch, and whether it sees `folder`. This waits for the first."""
        if folder is None:
            return self._fetched(self._client.submit(_survey, device, None, pure=False))
        with tempfile.NamedTemporaryFile(prefix=".jaxdecon-", dir=folder) as mark:
            return self._fetched(self._client.submit(_survey, device, mark.name, pure=False))

    def room(self) -> int:
        return max(_AHEAD * self._threads, _FEWEST_SENT) - len(self._pending)

    def submit(self, batch: list[Item]) -> None:
        self._sent += 1
        # Runs go before starts, and earlier ones first, so that results arrive and memory is freed.
        placed = {"pure": False, "priority": -self._sent + 10**9 * (batch[0].run is not None)}
        for item in batch:
            if item.held.sent is None or item.held.sent.status in ("error", "cancelled"):
                item.held.sent = self._client.submit(_itself, _Opaque(item.held.group), **placed)
        groups, pieces = [item.held.sent for item in batch], [item.piece for item in batch]
        future = self._client.submit(_batch, groups, _Opaque(pieces), **placed)
        self._pending[future] = batch
        self._completed.add(future)

    def next_done(self) -> tuple[list[Item], Iterable[tuple[int, Any]]]:
        future = next(self._completed)
        batch = self._pending.pop(future)
        try:
            done = self._fetched(future)
        except InputError:
            raise
        except _distributed().KilledWorker:
            reason = "Each worker that took this run died, maybe for want of memory."
            done = enumerate([Failure(reason, crowded=True)] * len(batch))
        except Exception as error:
            done = enumerate([Failure(f"The worker could not do this run: {error!r}")] * len(batch))
        self._threads = self.threads()
        return batch, done

    def close(self) -> None:
        if self._pending and self._client.status == "running":
            self._client.cancel(list(self._pending))

    def _fetched(self, future: Any) -> Any:
        try:
            return future.result()
        except Exception as error:
            if self._client.status == "running":
                raise
            raise InputError(
                "The connection to the scheduler was lost. Finished runs are kept: start it again, "
                "and repeat the command."
            ) from error


def _survey(device: Any, mark: str | None) -> tuple[int, bool]:
    _share_the_gpu()
    return _work.usual_batch(device), mark is not None and os.path.exists(mark)


def _batch(groups: list[Any], pieces: list[Any]) -> list[tuple[int, Any]]:
    _share_the_gpu()
    worker, work = _distributed().get_worker(), list(zip(groups, pieces, strict=True))
    try:
        # A worker that retires hands its batch on, and must then stop writing its checkpoints.
        return list(_work.together(work, lambda: worker.status.name in ("closing", "closed")))
    except KeyboardInterrupt:
        raise _distributed().Reschedule from None


def _share_the_gpu() -> None:
    """Before JAX starts, or the first worker on a GPU would take three quarters of its memory."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


class _Opaque:
    """Arrives as the value that it holds. Dask would search that for tasks, and rebuild it."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce__(self) -> tuple:
        return _itself, (self._value,)


def _itself(value: Any) -> Any:
    return value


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
    """A client of new processes on loopback, which share out the GPUs and the cores."""
    distributed, gpus = _distributed(), _accelerators(device)
    if gpus is None and workers > 1:
        raise InputError(
            f"A TPU serves one process, not {workers}. Leave out --workers, or add --device cpu."
        )
    with tempfile.TemporaryDirectory(prefix="jaxdecon-", ignore_cleanup_errors=True) as scratch:
        quiet = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard": False}
        common = quiet | {"nthreads": 1, "memory_limit": 0, "local_directory": scratch}
        common |= {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
        specs = {
            str(index): {
                "cls": distributed.Nanny,
                "options": common | placement(index, workers, gpus),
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


def placement(index: int, workers: int, gpus: list[str] | None) -> dict[str, Any]:
    """A worker's GPU and cores. Each JAX would otherwise take them all, and fight the others."""
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    cores = allowed[index::workers] if len(allowed) >= workers else []
    environment = {"JAX_PLATFORMS": "cpu"} if gpus == [] else {}
    if gpus:
        environment = {"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)]}
        if (sharers := len(range(index % len(gpus), workers, len(gpus)))) > 1:
            environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
            environment["XLA_PYTHON_CLIENT_MEM_FRACTION"] = f"{0.8 / sharers:.2f}"
    return {"env": environment, "preload": [_PRELOAD.format(cores=cores)]}


def _accelerators(device: str | None) -> list[str] | None:
    """The GPUs to use, as CUDA names them, or None for a TPU.

    They are counted in another process, which gives their memory back.
    """
    wanted, _, index = (device or "").partition(":")
    why = None if wanted else _devices.accelerator_expected()
    if wanted == "cpu" or not (wanted or why):
        return []
    code = "import jax; print(jax.default_backend(), jax.local_device_count())"
    probe = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    kind, count = probe.stdout.split()[-2:] if not probe.returncode else ("cpu", "0")
    if kind == "cpu" or (wanted and (kind == "tpu") != (wanted == "tpu")):
        said = "".join(f" ({line[:200]})" for line in probe.stderr.strip().splitlines()[-1:])
        if wanted:
            raise InputError(f"JAX sees no {wanted.upper()} on this machine{said}.")
        warnings.warn(f"The workers use the CPU, although {why}{said}.", stacklevel=1)
        return []
    if kind == "tpu":
        return None
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = (visible.split(",") if visible else list(map(str, range(int(count)))))[: int(count)]
    if index and int(index) >= len(gpus):
        raise InputError(f"There is no device {device}: the last is {wanted}:{len(gpus) - 1}.")
    return [gpus[int(index)]] if index else gpus


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Workers need Dask, which is not installed. Install jaxdecon with its extra, as in "
            "`pip install '.[dask]'`, or run the sweep in one process."
        ) from None
    return distributed
