"""The runs of a sweep: what each is asked, its seed, and which of them share a search."""

import importlib
import inspect
import itertools
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxdecon import _ANALYSES, _request
from jaxdecon._errors import InputError, require_choice, require_count
from jaxdecon._sweep._recordings import Recording
from jaxdecon.inference import _devices

MOST_CANDIDATES = 10_000
_PATHS = ("stations", "inventory", "fault")
_NEVER_VARIED = ("preset", "column", "date_order", "sheet", "stations", "intervals")
"""They change the samples or the score's scale, in every analysis."""
_NOT_FOR_RUNS = ("progress", "checkpoint")


class Run(NamedTuple):
    recording: Recording
    candidate: dict[str, Any]
    """The values of the options that are swept."""
    options: dict[str, Any]
    """All that were given."""
    key: str
    """A digest of the data and the options."""

    @property
    def file_name(self) -> str:
        words = [*Path(self.recording.name).parts[-2:], describe(self.candidate)]
        stem = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(words)).strip("-")[-80:]
        return f"{stem}.{self.key[:16]}.nc"


def part(analysis: str, name: str) -> Any:
    """A module of an analysis. Every analysis has `_fit`, `_prepare._files` and `_sweep`."""
    return importlib.import_module(f"jaxdecon.{analysis}.{name}")


def describe(candidate: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in candidate.items())


def shown(value: Any) -> Any:
    """An option's value, for a table and for JSON."""
    return os.fspath(value) if isinstance(value, os.PathLike) else _request.plain(value)


def candidates(analysis: Any, over: Any) -> list[dict[str, Any]]:
    """Every combination of the values in `over`."""
    require_choice(_ANALYSES, analysis=analysis)
    if not isinstance(over, Mapping) or not over:
        raise InputError("over must map options to their values, as in {'order': range(1, 7)}.")
    check_names(analysis, over)
    values, count = {}, 1
    for name, given in over.items():
        if name in (*_NEVER_VARIED, *part(analysis, "_sweep").FIXED):
            raise InputError(
                f"A sweep cannot be over {name}: its candidates would be scored on different "
                "samples or scales. List the recording once for each value, in a manifest."
            )
        if name == "device":
            raise InputError("A sweep cannot be over device, which does not change a run.")
        several = isinstance(given, Iterable) and not isinstance(given, str | os.PathLike)
        listed = list(itertools.islice(given, MOST_CANDIDATES + 1)) if several else [given]
        values[name] = list({repr(shown(each)): each for each in listed}.values())
        if not values[name]:
            raise InputError(f"over gives no values for {name}.")
        count *= len(values[name])
    if count > MOST_CANDIDATES:
        raise InputError(
            f"A sweep takes at most {MOST_CANDIDATES:,} candidates. Give fewer values."
        )
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def check_names(analysis: str, options: Mapping[str, Any]) -> None:
    functions = part(analysis, "_fit").fit, part(analysis, "_prepare._files").load
    known = {
        name
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _NOT_FOR_RUNS
    }
    for name in options:
        if name not in known:
            raise InputError(
                f"{analysis} has no option {name!r} for a sweep. It has {', '.join(sorted(known))}."
            )


def runs(
    analysis: str, recording: Recording, over: list[dict[str, Any]], options: Mapping[str, Any]
) -> list[Run]:
    """A run's key and seed follow from its data and options, and not from any name or place."""
    check_names(analysis, recording.options)
    for name in over[0]:
        if name in options or name in recording.options:
            raise InputError(f"{name} is swept, so it cannot also be given one value.")
    common = _with_paths({"seed": 0, **options, **recording.options})
    # Described once, since that reads every file.
    content = _request.describe(analysis, common | {"data": recording.files or recording.data})
    found = []
    for candidate in map(_with_paths, over):
        given = common | candidate
        require_count(0, seed=given["seed"])
        _devices.check(given.get("device"), given.get("precision"))
        # What is swept counts too: a search is shared, and a model chosen, by what it is.
        request = content | _request.describe(analysis, candidate) | {"over": sorted(candidate)}
        key = _request.digest(request)
        found.append(Run(recording, candidate, given, key))
    return found


def seed_of(key: str) -> int:
    return int(key[:8], 16) >> 1


def _with_paths(options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: Path(value) if name in _PATHS and isinstance(value, str) else value
        for name, value in options.items()
    }
