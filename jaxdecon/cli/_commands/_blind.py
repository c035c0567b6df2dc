"""Estimate the wavelet of one or more traces with its true phase, and deconvolve them. With --out,
the deconvolved traces are also written in the input's format, under its headers.
"""

import argparse
from typing import Any

import jaxdecon
from jaxdecon.cli import _options
from jaxdecon.cli._options import whole

HELP = "a wavelet with its true phase, and the deconvolved traces"
USAGE = "(FILE... | --example)"
FILES = "SEG-Y, SU, miniSEED, SAC, sound, CSV, NumPy, MATLAB or HDF5. All share one wavelet"

FILE_ONLY = ("column",)
FLAGS = {"The option ": "The option --"}


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument(
        "--column", metavar="NAME", help="one column, channel or trace: a name, or a number from 1"
    )
    _options.add_rate(data, "the sampling rate")
    _options.add_window(
        data, "to estimate the wavelet from: seconds from the first sample, or samples if no rate"
    )
    _options.add_reading(data)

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
    model.add_argument("--phase", choices=["minimum", "zero"], help="the source's, if it is known")
    model.add_argument(
        "--reflectivity",
        type=lambda text: text if text == "white" else _options.path(text),
        metavar="FILE|white",
        help="a well's, at the traces' rate, for its colour and thin beds; or white if it has none",
    )
    model.add_argument(
        "--inverse", choices=["frequency", "laurent"], help="the filter (default: frequency)"
    )
    model.add_argument(
        "--draws", type=whole(0), metavar="N", help="from each chain; 0 for a normal approximation"
    )


def example(arguments: argparse.Namespace) -> Any:
    return jaxdecon.blind.simulate(**_options.given(arguments, "seed"))


def describe(truth: dict[str, Any]) -> str:
    return "True wavelet: " + ", ".join(f"{value:.4f}" for value in truth["wavelet"])
