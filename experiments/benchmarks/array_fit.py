"""The cost of a whole default array fit at paper size, as ratios to peers in the same run.

    python -m experiments.benchmarks.array_fit [--part whole|length|mixing] [--seed N]

Run it on a quiet machine. The exit code is 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

import jaxdecon as jd
from experiments.benchmarks import peers
from experiments.benchmarks.common import Finding, peak_gigabytes, state
from jaxdecon.array._infer import _sampler, _start
from jaxdecon.array._prepare import _beam, _recording, _settings, _setup
from jaxdecon.inference._runner import CHUNK, running

Targets = Iterator[Finding]


def whole(seed: int) -> Targets:
    """The command in a new process, with its imports and without a compilation cache."""
    command = [sys.executable, "-m", "jaxdecon", "array", "--example", "--json", "--quiet"]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    before, started = peers.statsmodels_draw_seconds(), time.perf_counter()
    done = subprocess.run(
        [*command, "--seed", str(seed)], env=environment, capture_output=True, check=True
    )
    seconds = time.perf_counter() - started
    draw = (before + peers.statsmodels_draw_seconds()) / 2
    found = json.loads(done.stdout)
    gigabytes = peak_gigabytes(resource.RUSAGE_CHILDREN)
    yield (
        f"a whole fit ({seconds:.0f} s, {found['draws']} draws a chain, converged "
        f"{found['converged']}) takes {seconds / draw:.0f} statsmodels draws of "
        f"{1e3 * draw:.0f} ms (target: at most 1,500)",
        seconds / draw <= 1500,
    )
    yield f"its peak memory is {gigabytes:.2f} GB (target: under 2)", gigabytes < 2


def length(seed: int) -> Targets:
    """One chain's sweep on 1,701 and on 17,010 samples, in turns."""
    unset = ("max_echoes", "priors", "noise_sd", "decay", "chains", "warmup", "draws", "max_draws")
    settings = _settings.checked(
        preset="default",
        order=3,
        lags=None,
        sources=1,
        seed=0,
        progress=False,
        **dict.fromkeys(unset),
    )
    cases, seconds = [], []
    with running(_sampler.step, seed=seed, progress=False) as runner:
        for factor in (1, 10):
            data, options, _ = jd.array.simulate(
                seed=seed, samples=1701 * factor, decay=7e-4 / factor
            )
            scaled = _setup.scale(_recording.prepare(data, **options))
            beam = _beam.form(scaled.observed, scaled.offsets)
            waves = [_start.Wave(beam.slowness, beam.delays)]
            problem = _setup.problem(scaled, waves, (-20, 40), settings)
            start = _start.state(problem, scaled.observed, waves)
            cases.append(([runner.run([start], [problem], CHUNK)[0].state], [problem]))
        for case in cases * 5:
            started = time.perf_counter()
            runner.run(*case, CHUNK)
            seconds.append((time.perf_counter() - started) / CHUNK)
    short, long = np.median(np.reshape(seconds, (-1, 2)), axis=0)
    yield (
        f"ten times the samples take {long / short:.1f} times as long a sweep "
        f"({1e3 * short:.1f} and {1e3 * long:.0f} ms; target: at most 12)",
        long / short <= 12,
    )


def mixing(seed: int) -> Targets:
    """Effective samples a second of the slowest reported quantity, warm-up included."""
    data, options, _ = jd.array.simulate(seed=seed)
    options |= {"lags": (-20, 40), "chains": 4, "progress": False}
    rates = {}
    for preset in ("default", "paper"):
        jd.array.fit(data, **options, preset=preset, warmup=0, draws=8)  # To compile it.
        found = jd.array.fit(data, **options, preset=preset).summary()
        rates[preset] = found["min_ess"] / found["seconds"]
        print(
            f"{preset}: ESS {found['min_ess']:.0f} in {found['seconds']:.0f} s, "
            f"R-hat {found['max_r_hat']:.2f}"
        )
    ratio = rates["default"] / rates["paper"]
    yield f"{ratio:.0f} times the paper's effective samples a second (target: 20)", ratio >= 20


def main() -> int:
    parts = {part.__name__: part for part in (whole, length, mixing)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=parts, help="by default, all")
    parser.add_argument("--seed", type=int, default=0, help="of the simulation")
    arguments = parser.parse_args()
    chosen = [parts[arguments.part]] if arguments.part else parts.values()
    return state(finding for part in chosen for finding in part(arguments.seed))


if __name__ == "__main__":
    sys.exit(main())
