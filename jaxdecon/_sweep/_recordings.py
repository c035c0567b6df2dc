"""The recordings of a sweep, from whatever form they were given in."""

import glob
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdecon._errors import InputError


class Recording(NamedTuple):
    name: str
    files: list[Path]
    """Empty where the recording is in memory."""
    data: Any
    options: dict[str, Any]
    """Its own, which replace those of the whole sweep."""


def listed(analysis: str, data: Any) -> list[Recording]:
    """Each has a name of its own, since the best options are given by name."""
    if isinstance(data, pd.DataFrame) and "file" in data:
        data = [row.dropna().to_dict() for _, row in data.astype(object).iterrows()]
    if isinstance(data, Iterator):
        data = list(data)
    if isinstance(data, Mapping) and not {"file", "data"} & set(data):
        found = [_one(each, "")._replace(name=str(name)) for name, each in data.items()]
    else:
        several = isinstance(data, list | tuple) and all(_is_whole(analysis, each) for each in data)
        items = data if several else [data]
        found = [_one(each, f"recording {number}") for number, each in enumerate(items, 1)]
    if not found:
        raise InputError("There are no recordings to sweep over.")
    counts = Counter(each.name for each in found)
    return [
        each._replace(name=f"{each.name} ({number})") if counts[each.name] > 1 else each
        for number, each in enumerate(found, 1)
    ]


def matching(pattern: str | os.PathLike[str], folder: Path = Path()) -> list[Path]:
    """The files of one recording. A name that matches nothing is kept, for its reader to refuse."""
    path = folder / pattern
    if os.path.lexists(path):
        return [path]
    return [folder / each for each in sorted(glob.glob(str(pattern), root_dir=folder))] or [path]


def _is_whole(analysis: str, item: Any) -> bool:
    """Whether an item of a list is a recording, and not a sample or a row of one."""
    if isinstance(item, str | os.PathLike | Mapping):
        return True
    if type(item).__name__ in ("Stream", "Network"):
        return True
    if type(item).__name__ == "Trace":
        return analysis == "blind"
    depth = 1 + np.ndim(item[0]) if isinstance(item, list | tuple) and item else np.ndim(item)
    return depth >= (2 if analysis in ("array", "slip") else 1)


def _one(item: Any, name: str) -> Recording:
    if isinstance(item, str | os.PathLike):
        return Recording(os.fspath(item), matching(item), None, {})
    if not isinstance(item, Mapping):
        return Recording(name, [], item, {})
    options = dict(item)
    if "file" in options:
        file = options.pop("file")
        paths = [file] if isinstance(file, str | os.PathLike) else list(file)
        if not paths:
            raise InputError(f"{name or 'A recording'} has an empty list of files.")
        files = [each for path in paths for each in matching(path)]
        return Recording(str(options.pop("name", os.fspath(paths[0]))), files, None, options)
    return Recording(str(options.pop("name", name)), [], options.pop("data", None), options)
