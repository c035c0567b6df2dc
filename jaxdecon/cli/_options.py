"""The options that every analysis shares, and the kinds of value that options take."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

READING = ("date_order", "sheet")
"""The keywords of `add_reading`."""
_LARGEST_CANDIDATE = 9999


def add_shared(parser: argparse.ArgumentParser, model: bool) -> None:
    """Add --example, the options of `add_run`, and those for output."""
    add_run(parser, model).add_argument(
        "--example", action="store_true", help="fit a built-in simulation with a known answer"
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out",
        type=path,
        metavar="DIR",
        help="write result.nc, summary.json, CSV tables and report.html here",
    )
    output.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    output.add_argument(
        "--resume", action="store_true", help="go on with the fit in DIR that was stopped"
    )
    add_printing(output)


def add_run(parser: argparse.ArgumentParser, model: bool = True) -> Any:
    """Add the options that every `fit` has, and return their group. A scan has no `model`."""
    run = parser.add_argument_group("run")
    if model:
        run.add_argument(
            "--preset",
            choices=["default", "paper"],
            help="'paper' selects the paper's own model, priors and method",
        )
    else:
        parser.set_defaults(preset=None, precision=None)
    run.add_argument("--seed", type=whole(0), metavar="N", help="of every random draw (default: 0)")
    run.add_argument(
        "--device",
        type=str.lower,
        metavar="KIND",
        help="cpu, gpu or tpu for all of that kind, or one as gpu:0 (default: JAX's choice)",
    )
    if model:
        run.add_argument(
            "--precision", type=int, choices=[32, 64], help="in bits (default: 64, or 32 on a TPU)"
        )
    return run


def add_reading(group: Any) -> None:
    """Add the options that settle how a table is read."""
    group.add_argument(
        "--date-order",
        type=str.lower,
        choices=["dmy", "mdy", "ymd"],
        help="of day, month and year, in dates such as 01/02/2024",
    )
    group.add_argument("--sheet", metavar="NAME", help="which sheet of an .xlsx workbook")


def add_sampler(parser: argparse.ArgumentParser) -> Any:
    """Add the options that every sampler has, and return their group."""
    sampler = parser.add_argument_group("sampler")
    sampler.add_argument("--chains", type=whole(1), metavar="N", help="how many chains to run")
    sampler.add_argument("--draws", type=whole(1), metavar="N", help="kept from each chain")
    return sampler


def add_file(group: Any, flag: str, help: str) -> None:
    group.add_argument(flag, type=path, metavar="FILE", help=help)


def add_switch(group: Any, flag: str, help: str, turns_off: str | None = None) -> None:
    """A flag that sets its own keyword to True, or the one that it `turns_off` to False."""
    group.add_argument(flag, dest=turns_off, action="store_const", const=not turns_off, help=help)


def add_rate(group: Any, help: str) -> None:
    group.add_argument("--rate", dest="sampling_rate", type=positive, metavar="HZ", help=help)


def add_window(group: Any, help: str) -> None:
    group.add_argument("--window", nargs=2, type=number, metavar=("START", "END"), help=help)


def add_printing(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print the summary as JSON")
    group.add_argument("--quiet", action="store_true", help="show no progress, only warnings")


def of_fit(command: Any) -> list[argparse.Action]:
    """A command's options that go to its reader and its `fit`."""
    parser = argparse.ArgumentParser(add_help=False)
    command.add_options(parser)
    add_run(parser)
    return parser._actions


def for_fit(command: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of them that were given, by keyword."""
    return given(arguments, *(each.dest for each in of_fit(command)))


def select_platform(device: str | None) -> None:
    """JAX would take most of every GPU's memory even for a fit on the CPU."""
    if device and device.startswith("cpu") and "jax" not in sys.modules:
        os.environ["JAX_PLATFORMS"] = "cpu"


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that were given, so that the defaults live in `fit` alone."""
    values = {name: getattr(arguments, name) for name in names}
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in values.items()
        if value is not None
    }


def path(text: str) -> Path:
    """A path. An empty one, as from an unset shell variable, does not mean the current folder."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def whole(least: int) -> Callable[[str], int]:
    """A whole number of at least `least`."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return parse


def whole_or_auto(least: int) -> Callable[[str], int | str]:
    def parse(text: str) -> int | str:
        if text != "auto" and not text.isdecimal():
            raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto")
        return text if text == "auto" else whole(least)(text)

    return parse


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def positive(text: str) -> float:
    """A finite number above zero."""
    if number(text) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above zero")
    return number(text)


def time(text: str) -> float | str:
    """A number of seconds, or else a date and time, which the analysis reads."""
    try:
        return number(text)
    except argparse.ArgumentTypeError:
        return text


def candidates(text: str) -> int | tuple[int, ...]:
    """One whole number, or several to choose among: 3, 1-6, 1,3,5 or 1-3,8."""
    values: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", part.strip())
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= _LARGEST_CANDIDATE:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number such as 3, a range such as 1-6 or a list such as 1,3,5"
            )
        values.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return values.pop() if len(values) == 1 else tuple(sorted(values))
