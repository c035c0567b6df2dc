"""Estimate the wavelet of one or more traces with its true phase, and deconvolve them. With --out,
the deconvolved traces are also written in the input's format, under its headers.
"""

import argparse
import sys
import warnings
from typing import Any

import jaxdecon
from jaxdecon._errors import InputError
from jaxdecon.cli import _cache, _fitting, _options
from jaxdecon.cli._options import number, positive, whole

HELP = "a wavelet with its true phase, and the deconvolved traces"

_KEYWORDS = ("sampling_rate", "window", "order", "method", "model", "inverse", "draws")
_FLAGS = {"The option ": "The option --"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (FILE... | --example) [--out DIR] [options]"
    parser.add_argument(
        "files",
        nargs="*",
        type=_options.path,
        metavar="FILE",
        help="CSV, NumPy, WAV, miniSEED, SAC or SEG-Y. All the traces share one wavelet",
    )
    data = parser.add_argument_group("data")
    data.add_argument(
        "--column", metavar="NAME", help="one column, channel or trace: a name, or a number from 1"
    )
    data.add_argument(
        "--rate", dest="sampling_rate", type=positive, metavar="HZ", help="the sampling rate"
    )
    data.add_argument(
        "--window",
        nargs=2,
        type=number,
        metavar=("START", "END"),
        help="to estimate the wavelet from: seconds from the first sample, or samples if no rate",
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--order",
        type=whole(1),
        metavar="Q",
        help="the wavelet's length less one (default: chosen)",
    )
    model.add_argument(
        "--method",
        choices=["likelihood", "bispectrum", "trispectrum", "cumulant", "roots"],
        help="all but the first are the paper's (default: likelihood)",
    )
    model.add_argument(
        "--model",
        choices=["auto", "exact", "band-limited"],
        help="a moving average without noise, or a long wavelet in noise (default: auto)",
    )
    model.add_argument(
        "--inverse", choices=["frequency", "laurent"], help="the filter (default: frequency)"
    )
    model.add_argument(
        "--draws", type=whole(0), metavar="N", help="from each chain; 0 for a normal approximation"
    )
    _options.add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    _fitting.check(arguments, arguments.files)
    given = _options.given(arguments, *_KEYWORDS, "seed", "preset")
    files: list[Any] = []
    if arguments.example:
        if arguments.column is not None:
            raise InputError("--example takes no --column: it has one trace.")
        data, options, truth = jaxdecon.blind.simulate(**_options.given(arguments, "seed"))
    else:
        files, data, options = _read(arguments)
    _cache.enable()
    with _fitting.fitting(_fitting.name_files(arguments.files), _FLAGS):
        result = jaxdecon.blind.fit(data, **(options | given), progress=not arguments.quiet)
    written = {} if arguments.out is None else _encoded(arguments, files, result.innovations)
    _fitting.deliver(result, arguments, written)
    if arguments.example:
        listed = ", ".join(f"{value:.4f}" for value in truth["wavelet"])
        print(f"True wavelet: {listed}", file=sys.stderr if arguments.json else sys.stdout)


def _read(arguments: argparse.Namespace) -> tuple[list[Any], Any, dict[str, Any]]:
    """The files, their traces as one array, and the options of `fit` that they give."""
    from jaxdecon.io._traces import read_traces, stack

    files = [read_traces(path, arguments.column) for path in arguments.files]
    for path, file in zip(arguments.files, files, strict=True):
        if file.rate != files[0].rate and arguments.sampling_rate is None:
            raise InputError(
                f"{path}: its sampling rate is {file.rate or 'not given'}, but that of "
                f"{arguments.files[0]} is {files[0].rate or 'not given'}. Give traces of one rate."
            )
        for warning in file.warnings:
            warnings.warn(warning, stacklevel=1)
    values = stack([file.values for file in files])
    return files, values[0] if len(values) == 1 else values, {"sampling_rate": files[0].rate}


def _encoded(arguments: argparse.Namespace, files: list[Any], innovations: Any) -> dict[str, bytes]:
    """Each file with its innovations in place of its samples, by its name in the output folder."""
    rows = innovations.reshape(-1, innovations.shape[-1])
    stems = [path.stem for path in arguments.files]
    written = {}
    for place, file in enumerate(files):
        count, length = file.values.shape
        label = stems[place] if len(set(stems)) == len(stems) else str(place + 1)
        name = "deconvolved" + (f"-{label}" if len(files) > 1 else "") + file.suffix
        written[name], rows = file.encode(rows[:count, :length]), rows[count:]
    return written
