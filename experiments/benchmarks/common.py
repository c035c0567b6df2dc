"""What the benchmarks share: the clock, the peak memory, and the lines that state a finding."""

import os
import resource
import sys
import time
from collections.abc import Iterable

Finding = tuple[str, bool | None]
"""A sentence, and whether its target is met. None where it has no target."""
MARKS = {True: "met   ", False: "MISSED", None: "noted "}


def clock() -> float:
    """CPU seconds over all threads. They miss an accelerator's work, so there it is wall time."""
    import jax

    return time.process_time() if jax.default_backend() == "cpu" else time.perf_counter()


def peak_gigabytes(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def keep_cores(count: int) -> None:
    """Call it before XLA starts its threads. Only Linux can do it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-count:])


def state(findings: Iterable[Finding]) -> int:
    """Print each finding, and return the exit code: 1 if a target is missed."""
    missed = False
    for text, met in findings:
        print(f"{MARKS[None if met is None else bool(met)]} {text}", flush=True)
        missed |= met is not None and not met
    return int(missed)
