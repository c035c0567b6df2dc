"""The work of a sweep, in pieces that any process can do. None touches the output folder."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxdecon import _request
from jaxdecon._errors import InputError
from jaxdecon._sweep import _plan
from jaxdecon._sweep._plan import Run
from jaxdecon.inference import _devices, _fitting
from jaxdecon.io.geodesy._stations import read_stations


class Failure(NamedTuple):
    reason: str


class Group(NamedTuple):
    """Runs on one recording that begin alike."""

    analysis: str
    data: Any
    options: dict[str, Any]
    """Of what they share."""
    varied: tuple[str, ...]


class Start(NamedTuple):
    """What a group's runs go on from."""

    group: Group
    shared: Any


class Batch(NamedTuple):
    group: Group | Failure
    runs: list[Run]
    options: list[dict[str, Any]]
    """For each run, how its arguments differ from the group's."""


def batches(analysis: str, runs: Sequence[Run]) -> Iterator[Batch]:
    """Read one recording, and gather its `runs`. Those that cannot start come as a `Failure`."""
    hooks, recording = _plan.part(analysis, "_sweep"), runs[0].recording
    name = getattr(hooks, "SHARED", None)

    def shared_options(options: dict[str, Any]) -> dict[str, Any]:
        return options | {name: hooks.shared_value(options.get(name))} if name else options

    groups: dict[str, tuple[dict[str, Any], list[Run]]] = {}
    for run in runs:
        options = attempt(shared_options, run.options)
        if isinstance(options, Failure):
            yield Batch(options, [run], [{}])
        else:
            key = _request.digest(_request.describe(analysis, options))
            groups.setdefault(key, (options, []))[1].append(run)

    def gathered(options: dict[str, Any]) -> Group:
        data = recording.data
        described = _request.describe(analysis, options | {"data": recording.files or data})
        if recording.files:
            data, options, _ = _plan.part(analysis, "_prepare._files").load(
                recording.files, **options
            )
        elif isinstance(options.get("inventory"), Path):  # A worker may not see the file.
            options = options | {"inventory": read_stations(options["inventory"])}
        seed = _plan.seed_of(_request.digest(described))
        options = options | {"seed": seed, "progress": False}
        return Group(analysis, data, options, tuple(runs[0].candidate))

    for options, members in groups.values():
        own = [{"seed": _plan.seed_of(run.key)} for run in members]
        if name:
            default = _fitting.arguments(_plan.part(analysis, "_fit").fit, None)[name]
            for each, run in zip(own, members, strict=True):
                each[name] = run.options.get(name, default)
        yield Batch(attempt(gathered, options), members, own)


def start(group: Group) -> Start | Failure:
    """Do what the group's runs have in common."""

    def share() -> Start:
        hooks, asked = _plan.part(group.analysis, "_sweep"), _arguments(group, {})
        if not hasattr(hooks, "share"):
            return Start(group, None)
        with _devices.using(_fitting.hardware(asked)):
            return Start(group, hooks.share(asked, group.varied))

    return attempt(share)


def finish(begun: Start | Failure, options: dict[str, Any]) -> Any:
    """One run's `Result`, or its `Failure`."""

    def fit(group: Group, shared: Any) -> Any:
        hooks, asked = _plan.part(group.analysis, "_sweep"), _arguments(group, options)
        if not hasattr(hooks, "finish"):
            return _plan.part(group.analysis, "_fit").fit(**asked)
        return _fitting.run(group.analysis, asked, lambda: hooks.finish(asked, shared))

    return begun if isinstance(begun, Failure) else attempt(fit, *begun)


def attempt(function: Callable, *arguments: Any) -> Any:
    """Whatever goes wrong with one recording must not stop the others."""
    try:
        return function(*arguments)
    except InputError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("Out of memory. Fit less data or a smaller model.")
    except Exception as error:
        return Failure("".join(traceback.format_exception_only(error)).strip())


def _arguments(group: Group, options: dict[str, Any]) -> dict[str, Any]:
    fit = _plan.part(group.analysis, "_fit").fit
    return _fitting.arguments(fit, group.data, **(group.options | options))
