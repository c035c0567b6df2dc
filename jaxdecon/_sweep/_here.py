"""Run a sweep in this process, with as many candidates at once as the devices can use."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from jaxdecon._sweep import _work
from jaxdecon._sweep._plan import Run
from jaxdecon._sweep._work import Batch, Failure, Start
from jaxdecon.inference import _devices, _fitting
from jaxdecon.inference._programs import Batcher

_CHAINS = 4
"""A fit keeps about this many cores, or CPU devices, busy."""
_MOST_AT_ONCE = 16


def outcomes(batches: Iterable[Batch]) -> Iterator[tuple[Run, Any]]:
    """Each run with its `Result` or `Failure`, as soon as it has one."""
    for group, runs, options in batches:
        begun = group if isinstance(group, Failure) else _work.start(group)
        size = 1 if isinstance(begun, Failure) else _at_once(begun)
        for first in range(0, len(runs), size):
            chosen = slice(first, first + size)
            if len(runs[chosen]) == 1:
                yield runs[first], _work.finish(begun, options[first])
            else:
                yield from _together(begun, runs[chosen], options[chosen])


def _at_once(begun: Start) -> int:
    hardware = _work.attempt(_fitting.hardware, begun.group.options)
    if isinstance(hardware, Failure):
        return 1
    if not hardware.is_cpu:
        return _MOST_AT_ONCE
    places = len(hardware.devices) if len(hardware.devices) > 1 else _devices.cores()
    return min(-(-places // _CHAINS), _MOST_AT_ONCE)


def _together(
    begun: Start | Failure, runs: list[Run], options: list[dict[str, Any]]
) -> Iterator[tuple[Run, Any]]:
    batcher = Batcher(len(runs))

    def finish(own: dict[str, Any]) -> Any:
        with batcher.joined():
            return _work.finish(begun, own)

    with ThreadPoolExecutor(len(runs)) as pool:
        try:
            futures = {
                pool.submit(finish, own): run for run, own in zip(runs, options, strict=True)
            }
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            batcher.cancelled = True
