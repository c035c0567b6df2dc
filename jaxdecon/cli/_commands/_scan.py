"""Find the waves that cross an array in hours or days of data, and the direction of each. The
band, window and slownesses follow from the array's size unless they are given.
"""

import argparse
from collections.abc import Callable
from typing import Any

import jaxdecon
from jaxdecon.cli import _options
from jaxdecon.cli._commands import _array
from jaxdecon.cli._options import number, positive

HELP = "detections and their directions in an array's continuous data"
USAGE = "(WAVEFORMS... | --example) [--stations FILE]"
FILES = "miniSEED or other files that ObsPy reads, such as day files; or a table"

FILE_ONLY = _array.FILE_ONLY
FLAGS = {
    "coordinates or inventory": "--stations FILE",
    "sampling_rate": "--rate",
    "max_slowness": "--max-slowness",
    "slowness_step": "--slowness-step",
    "false_alarms": "--false-alarms",
}
READER = "jaxdecon.array._scan._files"


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    _array.add_traces(data)
    _options.add_reading(data)
    scan = parser.add_argument_group("scan")
    scan.add_argument("--band", nargs=2, type=number, metavar=("LOW", "HIGH"), help="in Hz")
    scan.add_argument("--window", type=positive, metavar="S", help="they overlap by half")
    scan.add_argument(
        "--max-slowness", type=positive, metavar="S_PER_KM", help="of the waves sought"
    )
    scan.add_argument("--slowness-step", type=positive, metavar="S_PER_KM", help="between beams")
    scan.add_argument(
        "--false-alarms", type=positive, metavar="PER_DAY", help="that noise may give (default: 5)"
    )
    _options.add_switch(scan, "--fit", "deconvolve each detection")


def function() -> Callable:
    return jaxdecon.array.scan


def example(arguments: argparse.Namespace) -> Any:
    from jaxdecon.array._scan._simulate import continuous

    return continuous(**_options.given(arguments, "seed"))


def describe(truth: dict[str, Any]) -> str:
    events = zip(truth["start"], truth["back_azimuth_deg"], strict=True)
    return "True events: " + ", ".join(f"{angle:.1f}° at {start:.0f} s" for start, angle in events)
