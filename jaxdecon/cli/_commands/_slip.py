"""Estimate slip on a fault over time from the positions of a GNSS network, and catalogue slow and
sudden events. Trends, seasons, gaps, outliers and equipment steps need no cleaning beforehand.
"""

import argparse
from typing import Any

import jaxdecon
from jaxdecon.cli import _options
from jaxdecon.cli._options import whole

HELP = "fault slip over time, and its events, from a GNSS network"
USAGE = "(POSITIONS... --fault FILE | --example)"
FILES = "a CSV table with a row a station and date; or NGL .tenv3, PBO .pos or PBO .csv"

FILE_ONLY = ("stations", "fault", "elements", "rake", "slip_azimuth", "steps")
FLAGS = {"start must": "--start must", "end must": "--end must"}


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    _options.add_file(
        data,
        "--stations",
        "a table of station, latitude and longitude (default: from the files of positions)",
    )
    _options.add_file(
        data,
        "--fault",
        "a table of rectangles, an .fsp model, a triangular mesh or a Slab2 depth grid",
    )
    _options.add_file(data, "--elements", "the triangles of a table of nodes")
    data.add_argument(
        "--rake", type=float, metavar="DEG", help="of all patches: 90 is thrust, 180 right-lateral"
    )
    data.add_argument(
        "--slip-azimuth", type=float, metavar="DEG", help="or where the hanging wall moves toward"
    )
    _options.add_file(
        data, "--steps", "known equipment steps: NGL's list, or a table of station and date"
    )
    _options.add_switch(
        data, "--detrended", "steady motion has been removed or is negligible, so fit no velocities"
    )
    data.add_argument("--start", type=_options.time, metavar="DATE", help="the first day to fit")
    data.add_argument("--end", type=_options.time, metavar="DATE", help="the last day to fit")
    _options.add_switch(
        data, "--no-seasonal", "fit no annual or semi-annual terms", turns_off="seasonal"
    )
    _options.add_reading(data)

    method = parser.add_argument_group("filter")
    method.add_argument(
        "--particles", type=whole(2), metavar="N", help="in each of four filters (default: 1000)"
    )
    method.add_argument(
        "--histories", type=whole(2), metavar="N", help="to smooth and average (default: 32)"
    )
    method.add_argument(
        "--lag",
        type=whole(0),
        metavar="N",
        help="fix regimes after so many epochs (default: never, or 20 for the paper preset)",
    )


def example(arguments: argparse.Namespace) -> Any:
    return jaxdecon.slip.simulate(**_options.given(arguments, "seed"))


def describe(truth: dict[str, Any]) -> str:
    return f"True event: slow, peak {truth['peak']}, mean slip {truth['slip'][-1].mean():.1f}"
