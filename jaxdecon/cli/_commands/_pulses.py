"""Find the emitters of a pulse train, each one's pattern of intervals, and the pulses that were
lost or are spurious. Times may be numbers in any unit, or ISO 8601 timestamps.
"""

import argparse
from typing import Any

import jaxdecon
from jaxdecon.cli import _options
from jaxdecon.cli._options import whole

HELP = "emitters, patterns and missing pulses of a pulse train"
USAGE = "(FILE | --example) [--emitters K|auto]"
FILES = "a table with a row a pulse"

FILE_ONLY = ("column", "intervals", "features")
FLAGS = {f"{name} must": f"--{name} must" for name in ("periods", "pattern", "emitters", "draws")}
FLAGS["forecast can"] = "--forecast can"


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("--column", metavar="NAME", help="which to fit, by name or by number from 1")
    _options.add_switch(data, "--intervals", "the column holds intervals, not arrival times")
    data.add_argument(
        "--features",
        metavar="NAMES",
        help="columns that help to tell emitters apart, such as rf,pw",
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
        "--pattern",
        type=_names,
        metavar="NAMES",
        help="to choose among: jitter,stagger,slide,dwell,wobble,random (default: all)",
    )
    model.add_argument(
        "--emitters",
        type=_options.whole_or_auto(1),
        metavar="K|auto",
        help="how many trains are interleaved, or auto to count them (default: 1)",
    )
    model.add_argument(
        "--noise",
        choices=["auto", "interval", "arrival"],
        help="where the timing errors lie (default: auto)",
    )
    model.add_argument(
        "--forecast", type=whole(0), metavar="STEPS", help="pulses to predict (default: 5)"
    )
    _options.add_sampler(parser)


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def example(arguments: argparse.Namespace) -> Any:
    """The paper's, unless the options call for several emitters or another pattern."""
    options = _options.given(arguments, "seed")
    if arguments.emitters not in (None, 1):
        cycles = [[1000.0], [620.0, 910.0, 1180.0], [1371.3], [1710.0, 1290.0]]
        count = 3 if arguments.emitters == "auto" else arguments.emitters
        options |= {"emitters": [{"levels": each} for each in cycles[:count]]}
    elif arguments.pattern in (("slide",), ("dwell",), ("wobble",), ("random",)):
        options |= {"pattern": arguments.pattern[0]}
    else:
        return jaxdecon.pulses.simulate(**options)
    return jaxdecon.pulses.simulate(pulses=400, jitter_sd=2.0, loss=0.05, **options)


def describe(truth: dict[str, Any]) -> str:
    if "emitters" in truth:
        cycles = (", ".join(f"{level:g}" for level in each["levels"]) for each in truth["emitters"])
        return f"Truth: {len(truth['emitters'])} emitters, with levels {'; '.join(cycles)}"
    if truth["pattern"] not in ("jitter", "stagger"):
        return f"Truth: {truth['pattern']}, with {len(truth['missing_times'])} missing"
    levels = ", ".join(f"{level:g}" for level in truth["levels"])
    places = ", ".join(str(each["index"]) for each in truth["missing"])
    return (
        f"Truth: levels {levels}; jitter sd {truth['jitter_sd']:g}; "
        f"{len(truth['missing_times'])} missing, in intervals {places}"
    )
