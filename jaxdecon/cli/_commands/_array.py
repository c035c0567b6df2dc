"""Find the source waveform, each sensor's echoes and the direction of a wave that crosses an
array. The window, band and lags are chosen from the data unless they are given.
"""

import argparse
from typing import Any

import jaxdecon
from jaxdecon.cli import _options
from jaxdecon.cli._options import number, positive, whole

HELP = "source waveform, echoes and direction from an array's recordings"
USAGE = "(WAVEFORMS... | --example) [--stations FILE]"
FILES = "miniSEED, SAC or other files that ObsPy reads; or a CSV or NumPy table"

FILE_ONLY = ("stations", "sampling_rate", "channel")
FLAGS = {
    "band=False": "--no-filter",
    "sampling_rate": "--rate",
    "max_draws": "--max-draws",
    "noise_sd": "--noise-sd",
}


def add_traces(data: Any) -> None:
    """Add the options that say what the sensors are, and where."""
    _options.add_file(
        data, "--stations", "coordinates, as StationXML or CSV (default: from SAC headers)"
    )
    _options.add_rate(data, "a table's sampling rate")
    data.add_argument("--channel", metavar="CODE", help="which channel to fit, such as BHZ")
    data.add_argument(
        "--select",
        action="append",
        metavar="PATTERN",
        help="use only the traces whose NET.STA.LOC.CHA or station matches, as '*.*.00.BH?'",
    )
    data.add_argument(
        "--exclude", action="append", metavar="PATTERN", help="leave out the traces that match"
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    add_traces(data)
    data.add_argument(
        "--onset",
        type=_options.time,
        metavar="TIME",
        help="of the arrival: UTC, as 2012-08-14T03:07:52, or seconds from the record's start",
    )
    data.add_argument("--duration", type=positive, metavar="S", help="of the window to fit")
    band = data.add_mutually_exclusive_group()
    band.add_argument("--band", nargs=2, type=number, metavar=("LOW", "HIGH"), help="in Hz")
    _options.add_switch(band, "--no-filter", "fit unfiltered data", turns_off="band")
    _options.add_reading(data)

    model = parser.add_argument_group("model")
    model.add_argument(
        "--order",
        type=_options.candidates,
        metavar="P",
        help="of the source's autoregression: 3, or several to choose among, as 1-6 or 1,3,5",
    )
    model.add_argument(
        "--lags", nargs=2, type=int, metavar=("LOW", "HIGH"), help="of arrivals, in samples"
    )
    model.add_argument("--sources", type=whole(1), metavar="K", help="how many waves overlap")
    model.add_argument(
        "--noise-sd", type=positive, metavar="SD", help="the noise level, in the data's units"
    )
    model.add_argument("--decay", type=number, metavar="D", help="of the source, per sample")

    later = parser.add_argument_group("later phases")
    later.add_argument(
        "--phases", type=number, metavar="SECONDS", help="look so far past the first arrival"
    )
    _options.add_switch(later, "--depth", "name pP and sP, and find the depth")
    later.add_argument(
        "--distance", type=positive, metavar="DEG", help="for --depth (default: from the slowness)"
    )

    sampler = _options.add_sampler(parser)
    sampler.add_argument("--warmup", type=whole(0), metavar="N", help="sweeps before the draws")
    sampler.add_argument(
        "--max-draws", type=whole(1), metavar="N", help="at which unconverged chains stop"
    )


def example(arguments: argparse.Namespace) -> Any:
    return jaxdecon.array.simulate(**_options.given(arguments, "seed", "sources"))


def describe(truth: dict[str, Any]) -> str:
    angles, slownesses = truth["back_azimuth_deg"], truth["slowness_s_per_km"]
    if not isinstance(angles, list):
        angles, slownesses = [angles], [slownesses]
    return "\n".join(
        f"True direction: back-azimuth {angle:.1f}°, slowness {slowness:.4f} s/km"
        for angle, slowness in zip(angles, slownesses, strict=True)
    )


def compare(summary: dict[str, Any]) -> list[str]:
    """The fit's directions and the beam's, in the columns of the truth."""
    lines = []
    for source in summary.get("sources", ()):
        if angle := source["back_azimuth_deg"]:
            speed = source["slowness_s_per_km"]
            lines.append(
                f"Fitted:         back-azimuth {angle['mean']:.1f}°, slowness {speed['mean']:.4f} "
                f"s/km (95%: {angle['lower']:.1f} to {angle['upper']:.1f}°, "
                f"{speed['lower']:.4f} to {speed['upper']:.4f})"
            )
    if lines and summary["beam"]["back_azimuth_deg"] is not None:
        text = "back-azimuth {back_azimuth_deg:.1f}°, slowness {slowness_s_per_km:.4f} s/km"
        lines.append("A plain beam:   " + text.format(**summary["beam"]))
    return lines
