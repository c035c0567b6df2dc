"""Find whether a pulse train is jittered or staggered, its period, and the pulses that were lost or
are spurious. Times may be numbers in any unit, or ISO 8601 timestamps.
"""

import argparse
from typing import Any

import jaxdecon
from jaxdecon.cli import _fitting, _options
from jaxdecon.cli._options import whole

HELP = "period, levels and missing pulses of a pulse train"

KEYWORDS = ("column", "intervals", "periods", "noise", "forecast", "chains", "draws")
FILE_ONLY = {"column": "--column", "intervals": "--intervals"}
FLAGS = {
    f"{name} {verb}": f"--{name} {verb}"
    for name, verb in [("periods", "must"), ("draws", "must"), ("forecast", "can")]
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (FILE | --example) [--periods 1-12] [--out DIR] [options]"
    parser.add_argument(
        "files", nargs="?", type=_options.path, metavar="FILE", help="a table with a row a pulse"
    )
    add_options(parser)
    _options.add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    _fitting.run("pulses", arguments)


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("--column", metavar="NAME", help="which to fit, by name or by number from 1")
    data.add_argument(
        "--intervals",
        action="store_const",
        const=True,
        help="the column holds intervals, not arrival times",
    )
    _options.add_reading(data)

    model = parser.add_argument_group("model")
    model.add_argument(
        "--periods",
        type=_options.candidates,
        metavar="P",
        help="to choose among, up to 64: 3, 1-12 (the default) or 1,3,5. Period 1 is jitter",
    )
    model.add_argument(
        "--noise",
        choices=["auto", "interval", "arrival"],
        help="where the timing errors lie (default: auto)",
    )
    model.add_argument(
        "--forecast", type=whole(0), metavar="STEPS", help="pulses to predict (default: 5)"
    )
    sampler = parser.add_argument_group("sampler")
    sampler.add_argument("--chains", type=whole(1), metavar="N", help="how many chains to run")
    sampler.add_argument("--draws", type=whole(1), metavar="N", help="kept from each chain")


def example(arguments: argparse.Namespace) -> Any:
    return jaxdecon.pulses.simulate(**_options.given(arguments, "seed"))


def describe(truth: dict[str, Any]) -> str:
    levels = ", ".join(f"{level:g}" for level in truth["levels"])
    places = ", ".join(str(each["index"]) for each in truth["missing"])
    return (
        f"Truth: levels {levels}; jitter sd {truth['jitter_sd']:g}; "
        f"{len(truth['missing_times'])} missing, in intervals {places}"
    )
