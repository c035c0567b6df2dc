"""What the command of every analysis does before, during and after its fit."""

import argparse
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.io._output import REPORT, check_folder


def check(arguments: argparse.Namespace, files: Sequence[Path]) -> None:
    """Refuse, before any work is done, a run that has no input or nowhere to put its result."""
    if arguments.example and files:
        raise InputError(f"--example brings its own data: leave out either it or {files[0]}.")
    if not arguments.example and not files:
        raise InputError("no input files. Name some, or try --example.")
    if arguments.out is not None:
        check_folder(arguments.out, overwrite=arguments.overwrite)


def name_files(files: Sequence[Path]) -> str:
    """A few words that identify the input in a message."""
    if len(files) <= 3:
        return ", ".join(map(str, files))
    return f"{files[0]} and {len(files) - 1} more files"


@contextmanager
def fitting(source: str, flags: Mapping[str, str]) -> Iterator[None]:
    """Keep stdout free for the result, and put a fit's errors in the command's terms.

    `source` names the input files. `flags` maps Python keywords to their options.
    """
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        message = str(error)
        for keyword, flag in flags.items():
            message = message.replace(keyword, flag)
        raise InputError(f"{source}: {message}" if source else message) from error


def deliver(
    result: Any, arguments: argparse.Namespace, traces: Mapping[str, bytes] | None = None
) -> None:
    """Write the output folder, if one was asked for, with any `traces`, and print the result."""
    # In this order a closed pipe cannot cost the files, nor a full disk the printed result.
    try:
        if arguments.out is not None:
            result._save_folder(arguments.out, arguments.overwrite, traces or {})
    finally:
        show(result, as_json=arguments.json)
    if arguments.out is not None and not arguments.quiet:
        print(f"Wrote the result. Open {arguments.out / REPORT}", file=sys.stderr)


def show(result: Any, *, as_json: bool) -> None:
    """Print the result on stdout, and its warnings on stderr."""
    # The table has the warnings too, and one screen need not show them twice.
    if as_json or not _one_destination():
        for warning in result.summary()["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
    print(result._json() if as_json else result, flush=True)


def _one_destination() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False
