"""Time a sweep of six AR orders against six commands, and two single-core workers against one.

    python -m experiments.benchmarks.sweep [--part commands|workers]

Times are wall seconds of whole commands, on simulated recordings of 5 sensors × 500 samples. Every
run keeps 200 draws a chain. The workers, which need Linux to be held to a core, have a warm cache.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import jaxdecon as jd
from experiments.benchmarks.common import Finding, keep_cores, state

_OPTIONS = ("--rate", "40", "--lags", "-12", "20", "--draws", "200", "--json", "--quiet")
_ORDERS = range(1, 7)


def recording(folder: Path, seed: int) -> str:
    path = folder / f"{seed}.npy"
    np.save(path, jd.array.simulate(seed=seed, samples=500, echoes=1).data[:5])
    return str(path)


def command(words: list[str], cache: Path, cores: int | None = None) -> tuple[float, int, dict]:
    """Its seconds, how often it built the sampler, and its summary."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache), "JAX_LOG_COMPILES": "1"}
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "jaxdecon", *words, *_OPTIONS, "--overwrite"],
        env=environment,
        capture_output=True,
        text=True,
        preexec_fn=cores and partial(keep_cores, cores),
    )
    seconds = time.perf_counter() - started
    summary = json.loads(done.stdout or "{}")
    if done.returncode or any(run["status"] != "done" for run in summary.get("runs", [])):
        raise RuntimeError(f"jaxdecon {' '.join(words)} failed: {done.stderr[-500:]}")
    built = re.findall(r"Finished XLA compilation of jit\((?:sweeps|alone)\)", done.stderr)
    return seconds, len(built), summary


def sweep_of(files: list[str], folder: Path) -> list[str]:
    return ["sweep", "array", *files, "--over", "order=1-6", "--out", str(folder / "sweep")]


def commands(folder: Path) -> Iterator[Finding]:
    file = recording(folder, 0)
    for cache in ("empty", "warm"):
        ours, built, _ = command(sweep_of([file], folder), folder / "cache")
        one = ["array", file, "--out", str(folder / "one"), "--order"]
        six = sum(command([*one, str(order)], folder / "separate")[0] for order in _ORDERS)
        if cache == "empty":
            yield f"a sweep of six orders compiles {built} sampler (target: 1)", built == 1
        yield (
            f"with the cache {cache} it takes {ours:.0f} s and six commands {six:.0f} s: "
            f"{six / ours:.1f} times as fast (target: over 1)",
            ours < six,
        )


def workers(folder: Path) -> Iterator[Finding]:
    files, cache = [recording(folder, seed) for seed in range(4)], folder / "cache"
    if not cache.exists():
        command(sweep_of(files[:1], folder), cache)
    words = [*sweep_of(files, folder), "--device", "cpu", "--workers"]
    (one, _, first), (two, _, second) = (command([*words, str(n)], cache, n) for n in (1, 2))
    if first["runs"] != second["runs"]:
        raise RuntimeError("The two sweeps gave different tables.")
    yield (
        f"{len(first['runs'])} runs take {one:.0f} s on one single-core worker and {two:.0f} s on "
        f"two: {one / two:.2f} times as fast (target: 1.7)",
        one / two >= 1.7,
    )


def main() -> int:
    parts = {part.__name__: part for part in (commands, workers)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=parts, help="by default, both")
    part = parser.parse_args().part
    with tempfile.TemporaryDirectory() as folder:
        chosen = [parts[part]] if part else parts.values()
        return state(finding for each in chosen for finding in each(Path(folder)))


if __name__ == "__main__":
    sys.exit(main())
