"""The command of every analysis: read, fit, write and print.

An analysis's module `cli/_commands/_<name>.py` supplies `USAGE`, the help for its `FILES`,
`add_options(parser)`, whose options go to `_files.load` and `fit`, `FLAGS` (Python's words for
them, in messages), `FILE_ONLY` (those that make no sense for an example), `example(arguments)` and
`describe(truth)`, and perhaps `compare(summary)`, whose lines follow the truth. A command that is
no analysis of its own also names its `READER` module and its `function()`.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import jaxdecon
from jaxdecon import _origin
from jaxdecon._errors import InputError
from jaxdecon.cli import _cache, _options, _resume
from jaxdecon.io._input import Input, name_files, noting
from jaxdecon.io.results._output import REPORT


def configure(parser: argparse.ArgumentParser, command: Any) -> None:
    parser.usage = f"%(prog)s {command.USAGE} [--out DIR] [options]"
    # The usage begins with the files' name, and has dots after it if there may be several.
    name = command.USAGE.split()[0].lstrip("(")
    count = "*" if name.endswith("...") else "?"
    parser.add_argument(
        "files", nargs=count, type=_options.path, metavar=name.rstrip("."), help=command.FILES
    )
    command.add_options(parser)
    _options.add_shared(parser, model=not hasattr(command, "function"))


def run(name: str, command: Any, arguments: argparse.Namespace) -> None:
    files = [arguments.files] if isinstance(arguments.files, Path) else arguments.files or []
    _check(arguments, files, command)
    with _resume.claimed(arguments):
        _run(name, command, files, arguments)


def _run(name: str, command: Any, files: Sequence[Path], arguments: argparse.Namespace) -> None:
    given = _options.for_fit(command, arguments)
    _options.select_platform(arguments.device)
    reader = importlib.import_module(getattr(command, "READER", f"jaxdecon.{name}._prepare._files"))
    notes: list[str] = []
    known = ""
    if arguments.example:
        data, options, truth = command.example(arguments)
        found, known = Input(data, options | given), command.describe(truth)
    else:
        with noting(notes):
            found = reader.load(files, **given)
    source = name_files(files) + (f" with {given['stations']}" if "stations" in given else "")
    options = found.options | {"progress": not arguments.quiet}
    fit = command.function() if hasattr(command, "function") else getattr(jaxdecon, name).fit
    _cache.enable()
    with _resume.checkpointed(name, fit, found.data, options, arguments) as (finished, options):
        if finished is None:
            with _fitting(source, command.FLAGS):
                result = fit(found.data, **options)
            result._summary["warnings"][:0] = notes
            result._origin = result._origin._replace(
                inputs=_inputs(files, given), repeat=_origin.command(arguments.words), truth=known
            )
            traces = {}
            if arguments.out is not None and found.sources:
                traces = reader.encoded(files, found.sources, result.innovations)
            _write(result, arguments, traces)
    show(finished or result, as_json=arguments.json, shown=notes)
    if arguments.example:
        beside = (
            command.compare((finished or result)._summary) if hasattr(command, "compare") else []
        )
        stream = sys.stderr if arguments.json else sys.stdout
        print("", known, *beside, sep="\n", file=stream, flush=True)
    if arguments.out is not None and not arguments.quiet:
        done = "Wrote the result" if finished is None else "The fit had finished"
        print(f"{done}. Open {arguments.out / REPORT}", file=sys.stderr)


def _inputs(files: Sequence[Path], given: Mapping[str, Any]) -> list[str]:
    paths = [*files, *(each for each in given.values() if isinstance(each, Path))]
    return ["the built-in example"] * (not files) + [str(each) for each in paths]


def _check(arguments: argparse.Namespace, files: Sequence[Path], command: Any) -> None:
    """Refuse, before any work is done, a run that has no input, or two."""
    if arguments.example and files:
        raise InputError(f"--example brings its own data: leave out either it or {files[0]}.")
    if not arguments.example and not files:
        raise InputError("no input files. Name some, or try --example.")
    of_files = _options.given(arguments, *command.FILE_ONLY, *_options.READING)
    for each in _options.of_fit(command) if arguments.example else ():
        if each.dest in of_files:
            raise InputError(f"--example takes no {each.option_strings[0]}: it has its own data.")


@contextmanager
def _fitting(source: str, flags: Mapping[str, str]) -> Iterator[None]:
    """Keep stdout free for the result, and put a fit's errors in the command's terms."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        message = in_flags(str(error), flags)
        raise InputError(f"{source}: {message}" if source else message) from error


def in_flags(message: str, flags: Mapping[str, str]) -> str:
    for keyword, flag in flags.items():
        message = message.replace(keyword, flag)
    return message


def _write(result: Any, arguments: argparse.Namespace, traces: Mapping[str, bytes]) -> None:
    """Write the output folder, if one was asked for."""
    # Before printing, so that a closed pipe cannot cost the files; nor a full disk the printing.
    try:
        if arguments.out is not None:
            result._save_folder(arguments.out, arguments.overwrite, traces)
    except BaseException:
        show(result, as_json=arguments.json)
        raise


def show(result: Any, *, as_json: bool, shown: Sequence[str] = ()) -> None:
    """Print the result on stdout, and on stderr the warnings that have not been `shown`."""
    # The table has the warnings too, and one screen need not show them twice.
    if as_json or not _one_destination():
        for warning in result.summary()["warnings"]:
            if warning not in shown:
                print(f"warning: {warning}", file=sys.stderr)
    print(result._json() if as_json else result, flush=True)


def _one_destination() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False
