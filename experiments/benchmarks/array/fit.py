"""The cost of default array fits, in CPU time, as ratios to peers in the same run.

    python -m experiments.benchmarks.array.fit [--part commands|again|size|compiled] [--data FOLDER]

Run it on a quiet machine. The exit code is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import obspy

import jaxdecon as jd
from experiments.benchmarks import peers
from experiments.benchmarks.common import Finding, clock, state
from jaxdecon.inference._programs import Program

Targets = Iterator[Finding]
YELLOWKNIFE = "yka_2012_okhotsk"
DRAWS = {YELLOWKNIFE: 60}
"""The most that a command may cost, in statsmodels draws. For other recordings it is 100."""


def commands(data: Path) -> Targets:
    """Each in a new process, with its imports and a warm compilation cache."""
    cases = {}
    for waveforms in sorted(data.glob("*/waveforms.*")):
        folder = waveforms.parent
        cases[folder.name] = [str(waveforms), "--stations", str(folder / "stations.csv")]
    for name, arguments in cases.items():
        command = [sys.executable, "-m", "jaxdecon", "array", *arguments, "--json", "--quiet"]
        subprocess.run(command, capture_output=True, check=True)
        before = peers.statsmodels_draw_seconds()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            used = os.wait4(run.pid, 0)[2]
        draw = (before + peers.statsmodels_draw_seconds()) / 2
        seconds, most = used.ru_utime + used.ru_stime, DRAWS.get(name, 100)
        gigabytes = used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        yield (
            f"{name}: {seconds:.1f} s, or {seconds / draw:.0f} statsmodels draws of "
            f"{1e3 * draw:.0f} ms (target: {most}); {gigabytes:.2f} GB (target: 1.5)",
            seconds / draw <= most and gigabytes < 1.5,
        )


def second_fit(data: object, **options: object) -> float:
    for _ in range(2):
        started = clock()
        jd.array.fit(data, **options, progress=False)
    return clock() - started


def again(data: Path) -> Targets:
    folder = data / YELLOWKNIFE
    if folder.exists():
        stream = obspy.read(folder / "waveforms.mseed")
        seconds = second_fit(stream, inventory=folder / "stations.csv")
        draws = seconds / peers.statsmodels_draw_seconds()
        yield f"a second fit of Yellowknife costs {draws:.0f} draws (target: 20)", draws <= 20


def size(data: Path) -> Targets:
    """With scattering, and with strong echoes, for the same number of draws."""
    for kind in ({"echoes": 0, "scattering": 0.1}, {"echoes": 3}):
        seconds = []
        for sizes in ({}, {"sensors": 90}, {"samples": 17010, "decay": 7e-5}):
            made = jd.array.simulate(**kind, **sizes)
            seconds.append(second_fit(made.data, **made.options, draws=250))
        for name, each in zip(("sensors", "samples"), seconds[1:], strict=True):
            ratio = each / seconds[0]
            yield f"{kind}: ten times the {name} cost {ratio:.1f} times (target: 12)", ratio <= 12


def compiled(data: Path) -> Targets:
    """The share of a warm fit of six echoes a sensor that passes in its compiled chunks."""
    traces, options, _ = jd.array.simulate(echoes=6)
    jd.array.fit(traces, **options, warmup=0, draws=8, progress=False)
    apply, inside = Program.apply, []

    def timed(*arguments: object) -> object:
        started = clock()
        values = apply(*arguments)
        inside.append(clock() - started)
        return values

    with mock.patch.object(Program, "apply", timed):
        started = clock()
        jd.array.fit(traces, **options, progress=False)
    share = sum(inside) / (clock() - started)
    yield f"{share:.0%} of a warm fit is inside compiled calls (target: 90%)", share >= 0.9


def main() -> int:
    parts = {part.__name__: part for part in (commands, again, size, compiled)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=parts, help="by default, all")
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data/array"), help="the real recordings"
    )
    arguments = parser.parse_args()
    chosen = [parts[arguments.part]] if arguments.part else parts.values()
    return state(finding for part in chosen for finding in part(arguments.data))


if __name__ == "__main__":
    sys.exit(main())
