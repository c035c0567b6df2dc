"""The checkpoint of a command with --out: when it is continued, and when it is removed."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jaxdecon
from jaxdecon._errors import InputError
from jaxdecon.io.results import _output

FOLDER = "checkpoint"


@contextmanager
def claimed(arguments: argparse.Namespace) -> Iterator[None]:
    """Hold the output folder for this run, or refuse one that could not take its result."""
    if arguments.out is None:
        if arguments.resume:
            raise InputError("--resume needs the --out folder of the fit that it continues.")
        yield
        return
    with _output.claimed(arguments.out):
        finished = arguments.resume and (arguments.out / _output.RESULT).exists()
        _output.check_folder(arguments.out, overwrite=arguments.overwrite or finished)
        yield


@contextmanager
def checkpointed(
    name: str, fit: Callable, data: Any, options: dict[str, Any], arguments: argparse.Namespace
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield the result if the fit had finished, and the options with the checkpoint.

    The checkpoint is removed when the block has written the result.
    """
    if arguments.out is None:
        yield None, options
        return
    from jaxdecon.inference import _fitting
    from jaxdecon.io.results import _journal

    parent = arguments.out / FOLDER
    request = _fitting.request(name, _fitting.arguments(fit, data, **options))
    finished = None
    if arguments.resume:
        finished = _finished(arguments, request)
    elif arguments.overwrite:
        _journal.discard(parent)
    try:
        yield finished, options | {"checkpoint": parent}
    except KeyboardInterrupt:
        if _journal.folder_for(parent, request).exists():
            print("\nThe fit so far is kept. Add --resume to go on from it.", file=sys.stderr)
        raise
    except InputError as error:
        # A fit that refuses its data would do so again. One that lacked disk space may not.
        if isinstance(error.__cause__, InputError) and "checkpoint" not in str(error):
            _journal.discard(parent, request)
        raise
    _journal.discard(parent, request)


def _finished(arguments: argparse.Namespace, request: dict[str, Any]) -> Any:
    """The result of this very fit, if the folder has it. Refuses to take another fit for it."""
    from jaxdecon._request import differences
    from jaxdecon.io.results import _journal

    out = arguments.out
    others = list(_journal.unfinished(out / FOLDER, discard_damaged=arguments.overwrite).values())
    kind = "an unfinished fit"
    if (out / _output.RESULT).exists():
        try:
            result = jaxdecon.load(out)
        except InputError:
            if not arguments.overwrite:
                raise
            return None
        earlier = json.loads(result.tree.attrs.get("request", "{}"))
        if earlier == request:
            return result
        kind, others = "the result of a fit", [earlier]
    if others and request not in others and not arguments.overwrite:
        how = f"differs in: {differences(others[0], request)}" if others[0] else "is not known"
        raise InputError(
            f"{out}: holds {kind} whose input {how}. Resume it as it was begun, choose another "
            "folder, or replace it with --overwrite."
        )
    return None
