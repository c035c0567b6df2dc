"""Time the chirp analysis: against the paper's sampler, and on records of two lengths.

    python -m experiments.benchmarks.chirp [--repeats 2]

Contestants take turns in one process, after a short run that compiles them. Times are CPU seconds
of a whole fit, search included. The exit code is 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from experiments.benchmarks.common import clock, peak_gigabytes, state
from experiments.papers.chirp import paper_from
from experiments.papers.chirp_cases import CASES
from jaxdecon import chirp

LENGTHS = (10_000, 100_000)
SHORT = {"warmup": 0, "draws": 1}


def timed(fit: Callable[..., chirp.Result], seed: int) -> tuple[dict[str, Any], float]:
    started = clock()
    summary = fit(seed=seed).summary()
    return summary, clock() - started


def sampling_ratio(repeats: int) -> float:
    """Effective samples a second on the paper's first case, for the worst reported quantity.

    The paper's sampler is given the true peak as its start, so that it loses no time looking.
    """
    case = CASES["1"]
    data = case.simulate(0).data
    fits = {
        "default": partial(chirp.fit, data, progress=False),
        "paper": partial(paper_from, (case.alpha, case.beta), data),
    }
    for fit in fits.values():
        fit(**SHORT)
    speeds: dict[str, list[float]] = {name: [] for name in fits}
    for seed in range(repeats):
        for name, fit in fits.items():
            summary, seconds = timed(fit, seed)
            # However stuck, a chain counts as one sample.
            size = max(summary["min_ess"], 2)
            speeds[name].append(size / seconds)
            print(f"{name}: {size:.0f} effective samples in {seconds:.2f} s", flush=True)
    return float(np.median(speeds["default"]) / np.median(speeds["paper"]))


def length_ratio(repeats: int) -> float:
    """At 0 dB, with the same options for both lengths. A wrong answer stops the benchmark."""
    simulations = [chirp.simulate(samples=length, amplitude=2**0.5) for length in LENGTHS]
    for simulation in simulations:
        chirp.fit(simulation.data, progress=False, **SHORT)
    times: dict[int, list[float]] = {length: [] for length in LENGTHS}
    for seed in range(repeats):
        for data, _, truth in simulations:
            summary, seconds = timed(partial(chirp.fit, data, progress=False), seed)
            beta = summary["components"][0]["beta"]
            error = abs(beta["mean"] - truth["beta"][0])
            if not summary["converged"] or error > min(5 * beta["sd"], len(data) ** -2):
                raise RuntimeError(f"The record of {len(data)} samples was not solved.")
            times[len(data)].append(seconds)
            print(f"{len(data)} samples: {seconds:.1f} s", flush=True)
    return float(np.median(times[LENGTHS[1]]) / np.median(times[LENGTHS[0]]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=2)
    repeats = parser.parse_args().repeats
    sampling, length = sampling_ratio(repeats), length_ratio(repeats)
    memory = peak_gigabytes()
    targets = {
        f"{sampling:,.0f} times the paper's effective samples a second (target: 100)": (
            sampling >= 100
        ),
        f"ten times the samples take {length:.1f} times as long (target: at most 15)": length <= 15,
        f"{memory:.2f} GB at the peak (target: under 2)": memory < 2,
    }
    return state(targets.items())


if __name__ == "__main__":
    sys.exit(main())
