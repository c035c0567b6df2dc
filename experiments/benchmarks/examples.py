"""Time each `--example` from the command line, cold and warm, against a bare `import jax`.

    python -m experiments.benchmarks.examples [--rounds 5]

Times are wall seconds of a new process. Cold is with an empty compilation cache. Warm runs take
turns with the import, and the medians are compared.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from statistics import median

from experiments.benchmarks.common import Finding, state


def seconds(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - started


def findings(names: list[str], rounds: int) -> Iterator[Finding]:
    for name in names:
        example, bare = ["-m", "jaxdecon", name, "--example"], ["-c", "import jax"]
        with tempfile.TemporaryDirectory() as cache:
            cold = seconds(example, cache)
            turns = [
                (seconds(bare, cache), seconds(example, cache), seconds(bare, cache))
                for _ in range(1 if name == "array" else rounds)
            ]
        warm = median(turn[1] for turn in turns)
        unit = median(each for turn in turns for each in turn[::2])
        text = (
            f"{name} --example takes {cold:.1f} s cold and {warm:.1f} s warm, "
            f"{warm / unit:.1f} times the {unit:.2f} s of import jax"
        )
        yield (text, None) if name == "array" else (f"{text} (target: 15)", warm <= 15 * unit)


def main() -> int:
    names = ["blind", "chirp", "pulses", "slip", "array"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--analyses", nargs="+", choices=names, default=names)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    return state(findings(arguments.analyses, arguments.rounds))


if __name__ == "__main__":
    sys.exit(main())
