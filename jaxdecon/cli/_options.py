"""The options that every analysis shares, and the kinds of value that options take."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

_LARGEST_CANDIDATE = 9999


def add_shared(parser: argparse.ArgumentParser) -> None:
    """Add --example, --preset, --seed and the options for output."""
    run = parser.add_argument_group("run")
    run.add_argument(
        "--example", action="store_true", help="fit a built-in simulation with a known answer"
    )
    run.add_argument(
        "--preset",
        choices=["default", "paper"],
        help="'paper' selects the paper's own model, priors and method",
    )
    run.add_argument("--seed", type=whole(0), metavar="N", help="of every random draw (default: 0)")
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out",
        type=path,
        metavar="DIR",
        help="write result.nc, summary.json, CSV tables and report.html here",
    )
    output.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    output.add_argument("--json", action="store_true", help="print the summary as JSON")
    output.add_argument("--quiet", action="store_true", help="show no progress, only warnings")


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
