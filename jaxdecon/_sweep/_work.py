"""The work of a sweep, in pieces that any process can do. They write only their checkpoints."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from jaxdecon import _limits, _request
from jaxdecon._errors import InputError
from jaxdecon._sweep import _plan
from jaxdecon._sweep._plan import Run
from jaxdecon.inference import _checkpoint, _devices, _fitting, _programs
from jaxdecon.inference._batcher import Batcher
from jaxdecon.io._input import noting
from jaxdecon.io.results._journal import Journal

_CHAINS = 4
"""A fit keeps about this many cores, or CPU devices, busy."""
_MOST_AT_ONCE = 128
_BYTES_A_RUN = 2**26
_COMPILED_BYTES = 1.5e9
"""Recordings of many lengths each compile their own programs, which may grow to this."""
_SETTLED: list[int] = []
"""The process's memory after its first batch."""


class Failure(NamedTuple):
    reason: str
    crowded: bool = False
    """Whether it may succeed in a smaller batch."""


class Group(NamedTuple):
    """What some runs on one recording have in common. They begin alike."""

    analysis: str
    data: Any
    options: dict[str, Any]
    varied: tuple[str, ...]
    key: str
    notes: list[str]
    """What the recording's reader warned of."""


class Piece(NamedTuple):
    """One of a group's runs or, without `options`, the start that they share."""

    options: dict[str, Any] | None
    """How the run's arguments differ from the group's."""
    shared: Any
    """What the start gave."""
    checkpoint: Path | None


def groups(
    analysis: str, runs: Sequence[Run]
) -> Iterator[tuple[Group | Failure, list[tuple[Run, dict[str, Any]]]]]:
    """Read one recording, and gather its `runs`, each with its own options."""
    hooks, recording = _plan.part(analysis, "_sweep"), runs[0].recording
    name = getattr(hooks, "SHARED", None)

    def shared_options(options: dict[str, Any]) -> dict[str, Any]:
        return options | {name: hooks.shared_value(options.get(name))} if name else options

    found: dict[str, tuple[dict[str, Any], list[Run]]] = {}
    for run in runs:
        options = attempt(shared_options, run.options)
        if isinstance(options, Failure):
            yield options, [(run, {})]
        else:
            key = _request.digest(_request.describe(analysis, options))
            found.setdefault(key, (options, []))[1].append(run)

    def gathered(options: dict[str, Any]) -> Group:
        data, varied = recording.data, tuple(runs[0].candidate)
        described = _request.describe(analysis, options | {"data": recording.files or data})
        notes: list[str] = []
        if recording.files:
            with noting(notes):
                load = _plan.part(analysis, "_prepare._files").load
                data, options, _ = load(recording.files, **options)
        elif isinstance(options.get("inventory"), Path):  # A worker may not see the file.
            from jaxdecon.io.geodesy._stations import read_stations

            options = options | {"inventory": read_stations(options["inventory"])}
        options = options | {"seed": _plan.seed_of(_request.digest(described)), "progress": False}
        key = _request.digest(described | {"start of": sorted(varied)})
        return Group(analysis, data, options, varied, key, notes)

    for options, members in found.values():
        own = [{"seed": _plan.seed_of(run.key)} for run in members]
        if name:
            default = _fitting.arguments(_plan.part(analysis, "_fit").fit, None)[name]
            for each, run in zip(own, members, strict=True):
                each[name] = run.options.get(name, default)
        yield attempt(gathered, options), list(zip(members, own, strict=True))


def usual_batch(device: Any) -> int:
    """How many runs this process does at once: what its memory holds, or on a CPU its cores."""
    hardware = attempt(_devices.choose, device)
    if isinstance(hardware, Failure):
        return 1
    devices = hardware.devices
    if not hardware.batched:
        places = len(devices) if len(devices) > 1 else _devices.cores()
        return min(-(-places // _CHAINS), _MOST_AT_ONCE)
    limits = [(each.memory_stats() or {}).get("bytes_limit", np.inf) for each in devices]
    memory = min(_limits.free_bytes(), sum(limits))
    return max(min(int(memory // _BYTES_A_RUN), _MOST_AT_ONCE * len(devices)), 1)


def together(
    work: Sequence[tuple[Group, Piece]], stopped: Callable[[], bool] = bool
) -> Iterator[tuple[int, Any]]:
    """Do a batch. Each piece's place comes with what it gave, or its `Failure`, as it ends.

    Once `stopped()`, it ends at the next chunk as if by Ctrl-C.
    """
    hardware = attempt(_fitting.hardware, work[0][0].options)
    on_cores = isinstance(hardware, Failure) or not (hardware.batched or hardware.devices[1:])
    batcher = Batcher(len(work), sharing=not on_cores, stopped=stopped)

    def joined(group: Group, piece: Piece) -> Any:
        with batcher.joined():
            return attempt(_do, group, piece)

    if len(work) == 1:
        yield 0, joined(*work[0])
    else:
        with ThreadPoolExecutor(len(work)) as pool:
            try:
                places = {pool.submit(joined, *each): place for place, each in enumerate(work)}
                for future in as_completed(places):
                    yield places.pop(future), future.result()
            finally:
                batcher.cancelled = True
    used = psutil.Process().memory_info().rss
    if _SETTLED and used > _SETTLED[0] + _COMPILED_BYTES:
        _programs.forget()
        _SETTLED.clear()
    elif not _SETTLED:
        _SETTLED.append(used)


def _do(group: Group, piece: Piece) -> Any:
    hooks, fit = _plan.part(group.analysis, "_sweep"), _plan.part(group.analysis, "_fit").fit
    options = group.options | (piece.options or {}) | {"checkpoint": piece.checkpoint}
    asked = _fitting.arguments(fit, group.data, **options)
    if piece.options is None:
        journal = Journal(piece.checkpoint, {"start": group.key}) if piece.checkpoint else None
        with _devices.using(_fitting.hardware(asked)), _checkpoint.using(journal):
            return hooks.share(asked, group.varied)
    if hasattr(hooks, "finish"):
        result = _fitting.run(group.analysis, asked, lambda: hooks.finish(asked, piece.shared))
    else:
        result = fit(**asked)
    result._summary["warnings"][:0] = group.notes
    return result


def attempt(function: Callable, *arguments: Any) -> Any:
    """Whatever goes wrong with one recording must not stop the others."""
    try:
        return function(*arguments)
    except InputError as error:
        return Failure(str(error), crowded="GB of memory" in str(error))
    except Exception as error:
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
            return Failure("Out of memory. Fit less data or a smaller model.", crowded=True)
        return Failure("".join(traceback.format_exception_only(error)).strip())
