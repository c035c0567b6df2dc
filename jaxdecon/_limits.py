"""Refuse at once a fit that is past a stated size, or past the memory at hand."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from jaxdecon._errors import InputError

MOST_CHAINS, MOST_DRAWS = 1024, 10_000_000
_BYTES_A_DRAW = 32
"""The least that any analysis keeps of a draw."""


def require_at_most(most: int, count: int, what: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"{count:,} {what} are over the limit of {most:,}. {remedy}")


def require_effort(chains: int, *draws: int) -> None:
    require_at_most(MOST_CHAINS, chains, "chains", "Run fewer.")
    require_at_most(MOST_DRAWS, max(draws), "draws", "Ask for fewer.")
    what = f"{chains:,} chains of {draws[0]:,} draws"
    require_memory(_BYTES_A_DRAW * chains * draws[0], what, "Ask for fewer.")


def require_memory(need: float, what: str, remedy: str) -> None:
    """`need` is in bytes. Estimates lean low, so that a fit that could run is not refused."""
    if need > (free := free_bytes()):
        raise InputError(
            f"{what} would need about {need / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"free. {remedy}"
        )


def free_bytes() -> float:
    """Of the machine with its swap, or within the limit of a container, a job or `ulimit`."""
    free = psutil.virtual_memory().available
    with suppress(OSError, RuntimeError):
        free += psutil.swap_memory().free
    process = psutil.Process()
    used = process.memory_info()
    rooms = [limit - used.rss for limit in _group_limits()]
    with suppress(AttributeError, OSError):  # Only Linux and FreeBSD enforce these.
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                rooms.append(limit - taken)
    return max(min([free, *rooms]), 0)


def _group_limits(root: Path = Path("/")) -> Iterator[int]:
    """Of Linux's control groups, in either version, from this process's own up to the top."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, kinds, group = line.split(":", 2)
            if kinds and "memory" not in kinds.split(","):
                continue
            top, name = ("memory", "memory.limit_in_bytes") if kinds else ("", "memory.max")
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # No limit is written "max".
                    yield int((root / "sys/fs/cgroup" / top / folder / name).read_text())
