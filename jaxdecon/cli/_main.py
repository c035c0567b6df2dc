"""The entry point: choose a command, and turn what goes wrong into a message and an exit code.

A command is `_commands/_<name>.py`, with `HELP`, `configure(parser)` and `run(arguments)`; those
that fit share the two in `_fitting`. JAX and the readers are loaded only inside `run`, so that
`--help` and a mistyped option answer at once.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from jaxdecon import _ANALYSES, InputError, __version__
from jaxdecon.cli import _fitting

_COMMANDS = (*_ANALYSES, "scan", "sweep", "show", "devices")

# The last two are what a shell reports for a program ended by SIGINT or SIGPIPE.
_FAILED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    if argv is None:  # The process is ours. Searching JAX's many objects for cycles is slow.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal can show ° or a name.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = _parser().parse_args(argv)
            arguments.words = sys.argv[1:] if argv is None else list(argv)
            arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"jaxdecon: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except MemoryError:
        print("jaxdecon: error: out of memory. Fit less data or a smaller model.", file=sys.stderr)
        return _FAILED
    except KeyboardInterrupt:
        print("jaxdecon: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Or Python would fail again, aloud, when it flushes stdout on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxdecon",
        description="Bayesian deconvolution and signal inference.",
        epilog="To see it work: jaxdecon array --example --out out",
        allow_abbrev=False,  # An abbreviation would stop working when an option is added.
    )
    parser.add_argument("--version", action="version", version=f"jaxdecon {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"jaxdecon.cli._commands._{name}")
        command = commands.add_parser(
            name, help=module.HELP, description=module.__doc__, allow_abbrev=False
        )
        if hasattr(module, "run"):
            module.configure(command)
            command.set_defaults(run=module.run)
        else:
            _fitting.configure(command, module)
            command.set_defaults(run=partial(_fitting.run, name, module))
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
