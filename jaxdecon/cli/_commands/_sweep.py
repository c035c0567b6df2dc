"""Fit every candidate value of an option to every recording, and compare their scores. Each run is
stored as it ends, and the same command again does only what is missing.
"""

import argparse
import importlib
import sys
from contextlib import redirect_stdout
from functools import partial
from typing import Any

from jaxdecon import _ANALYSES, _origin
from jaxdecon._errors import InputError
from jaxdecon.cli import _cache, _options
from jaxdecon.cli._manifest import Options

HELP = "compare candidates, such as AR orders, over many recordings"


def configure(parser: argparse.ArgumentParser) -> None:
    analyses = parser.add_subparsers(title="analyses", metavar="ANALYSIS", required=True)
    for name in _ANALYSES:
        command = importlib.import_module(f"jaxdecon.cli._commands._{name}")
        each = analyses.add_parser(
            name,
            help=command.HELP,
            description=__doc__,
            allow_abbrev=False,
            usage="%(prog)s (FILES... | --manifest FILE) --over NAME=VALUES --out DIR [options]",
        )
        each.set_defaults(analysis=name)
        _add_own(each)
        command.add_options(each)
        _options.add_run(each)


def _add_own(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILES", help="each is one recording")
    sweep = parser.add_argument_group("sweep")
    listing = "a table of recordings: a column `file`, and one for each option that differs"
    _options.add_file(sweep, "--manifest", listing)
    sweep.add_argument(
        "--over",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="as order=1-6, periods=1,3,5 or noise=white,exponential. Repeat it for combinations",
    )
    where = sweep.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_options.whole(1), metavar="N", help="start so many local Dask workers"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")
    sweep.add_argument(
        "--batch",
        type=_options.whole(1),
        metavar="N",
        help="the most runs that share a call on a device (default: what its memory holds)",
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out",
        type=_options.path,
        required=True,
        metavar="DIR",
        help="write runs/, sweep.csv, summary.json and report.html here",
    )
    output.add_argument("--overwrite", action="store_true", help="repeat the runs that DIR holds")
    output.add_argument("--resume", action="store_true", help="do what is missing (the default)")
    _options.add_printing(output)


def run(arguments: argparse.Namespace) -> None:
    command = importlib.import_module(f"jaxdecon.cli._commands._{arguments.analysis}")
    if bool(arguments.files) == (arguments.manifest is not None):
        raise InputError("give either the recordings' files or a --manifest that lists them.")
    known = Options(command)
    over: dict[str, list[Any]] = {}
    for name, values in map(known.swept, arguments.over):
        over.setdefault(name, []).extend(values)
    data = arguments.files or known.manifest(arguments.manifest)
    remote = arguments.workers or arguments.scheduler
    if not remote:
        _options.select_platform(arguments.device)

    from jaxdecon._sweep import _dask, _run, _show
    from jaxdecon.inference import _devices
    from jaxdecon.io.results._output import REPORT

    cluster: Any = None
    if arguments.workers:
        cluster = partial(_dask.local, arguments.workers, arguments.device)
    elif arguments.scheduler:
        cluster = partial(_dask.joined, arguments.scheduler)
    else:
        _devices.choose(arguments.device, arguments.precision)
    options = _options.for_fit(command, arguments)
    if arguments.workers and arguments.device:  # Each worker sees only its own.
        options["device"] = arguments.device.partition(":")[0]
    _cache.enable()
    with redirect_stdout(sys.stderr):
        asked = arguments.out, arguments.overwrite, arguments.batch, not arguments.quiet
        conduct = _run.Conduct(cluster, *asked, _origin.command(arguments.words, keep_folder=True))
        table = _run.run(arguments.analysis, data, over, options, conduct)
    summary = table.attrs["summary"]
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(_show.as_json(summary) if arguments.json else _show.text(summary), flush=True)
    if not arguments.quiet:
        print(f"Wrote the table. Open {arguments.out / REPORT}", file=sys.stderr)
    if all(each["status"] == "failed" for each in summary["runs"]):
        raise InputError(f"every run failed. The first: {summary['runs'][0]['reason']}")
