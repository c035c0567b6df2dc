"""Find chirps in one series, count them and forecast the samples that follow. No starting values
are needed. A linear chirp's phase is alpha t + beta t^2, in radians, at t = 1, 2, ... For calls
and pulses that curve, fade, start and stop, or have harmonics, give --shape free.
"""

import argparse
from typing import Any

import jaxdecon
from jaxdecon.cli import _options
from jaxdecon.cli._options import positive, whole

HELP = "find, count and forecast chirps"
USAGE = "(FILE | --example) [--components K|auto]"
FILES = "CSV (one column, or i and q), sound, SigMF, raw I/Q, NumPy, MATLAB or HDF5"

FILE_ONLY = ("column",)
FLAGS = {"sampling_rate": "--rate", "prior_variance": "--prior-variance"}


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument(
        "--column",
        metavar="NAME",
        help="a column or channel, by name or number from 1; two, as 1,2, for complex samples",
    )
    _options.add_rate(
        data, "the sampling rate, for results in Hz (default: the file's, if it has one)"
    )
    _options.add_window(
        data, "the part to fit: seconds from the first sample, or samples if there is no rate"
    )
    _options.add_reading(data)

    model = parser.add_argument_group("model")
    model.add_argument(
        "--components",
        type=_options.whole_or_auto(0),
        metavar="K|auto",
        help="how many chirps there are, or auto to count them (default: 1)",
    )
    model.add_argument(
        "--shape",
        choices=["linear", "free"],
        help="free lets each chirp curve, fade, start, stop and have harmonics (default: linear)",
    )
    model.add_argument(
        "--noise", choices=["white", "exponential"], help="its correlation (default: white)"
    )
    model.add_argument("--forecast", type=whole(0), metavar="STEPS", help="samples to forecast")
    model.add_argument(
        "--prior-variance",
        type=positive,
        metavar="V",
        help="the paper preset's prior mean of the noise variance (default: 1)",
    )

    sampler = _options.add_sampler(parser)
    sampler.add_argument("--warmup", type=whole(0), metavar="N", help="draws to drop first")


def example(arguments: argparse.Namespace) -> Any:
    """A simulation that suits the options: two chirps where they are to be counted."""
    options = _options.given(arguments, "seed", "components")
    if arguments.components == "auto":
        options |= {"components": 2, "amplitude": [2.0, 1.5]}
    if arguments.noise == "exponential":
        options["rho"] = 0.7
    return jaxdecon.chirp.simulate(**options)


def describe(truth: dict[str, Any]) -> str:
    lines = [
        f"True chirp: alpha {alpha:.5g}, beta {beta:.5g}, amplitude {amplitude:g}"
        for alpha, beta, amplitude in zip(
            truth["alpha"], truth["beta"], truth["amplitude"], strict=True
        )
    ]
    return "\n".join([*lines, f"True noise sd: {truth['noise_sd']:g}"])
