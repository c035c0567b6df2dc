"""What each analysis's `_files.load` returns."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxdecon._errors import InputError


class Input(NamedTuple):
    """The `data` and `options` for `fit(data, **options)`."""

    data: Any
    options: dict[str, Any]
    sources: Sequence[Any] = ()
    """The files as read, where results are written back in their formats."""


def name_files(files: Sequence[Path]) -> str:
    """A few words that identify the input in a message."""
    if len(files) <= 3:
        return ", ".join(map(str, files))
    return f"{files[0]} and {len(files) - 1} more files"


def only(files: Sequence[Path]) -> Path:
    if len(files) != 1:
        raise InputError(f"{name_files(files)}: this analysis takes one file for a recording.")
    return files[0]


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Add what the readers warn of to `notes`, so that a result can keep it. It is shown too."""
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if str(message) in notes:
            return
        if category is UserWarning:
            notes.append(str(message))
        show(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = note
        yield
