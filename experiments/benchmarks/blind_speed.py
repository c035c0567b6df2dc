"""The bispectrum against pybispectra's, and the growth of its time and of a whole fit's.

    pip install -e ".[benchmark]"
    python -m experiments.benchmarks.blind_speed

Times are CPU seconds over all threads, after compilation. The contestants take turns, start from
the same segments in double precision, and must agree.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
import pybispectra
from numpy.typing import NDArray

import jaxdecon as jd
from experiments.benchmarks.common import Finding, clock, peak_gigabytes, state
from jaxdecon_kernels import polyspectra

_bispectrum = jax.jit(polyspectra.bispectrum)


def ours(segments: NDArray) -> NDArray:
    with jax.enable_x64(True):
        return np.asarray(_bispectrum(segments))


def peer(segments: NDArray) -> NDArray:
    length = segments.shape[1]
    transform = np.fft.rfft(segments)[:, None, :]
    found = pybispectra.Bispectrum(transform, np.arange(length // 2 + 1.0), length, verbose=False)
    found.compute(indices=((0,), (0,), (0,)))
    return found.results.get_results()[0] / length


def seconds(jobs: list[Callable[[], object]], rounds: int) -> NDArray:
    """The median of each job's CPU time. An extra first round compiles."""
    times = np.zeros((rounds + 1, len(jobs)))
    for place in np.ndindex(times.shape):
        started = clock()
        jobs[place[1]]()
        times[place] = clock() - started
    return np.median(times[1:], axis=0)


def findings(rounds: int) -> Iterator[Finding]:
    print(
        f"jax {jax.__version__} on {jax.default_backend()}, pybispectra {pybispectra.__version__}"
    )
    for count, length in ((5, 128), (512, 128), (1024, 256), (64, 1024)):
        segments = jd.blind.simulate(samples=count * length).data.reshape(count, length)
        mine, theirs = ours(segments)[1:, 1:], peer(segments)[1:, 1:]
        shared = np.isfinite(theirs)
        np.testing.assert_allclose(mine[shared], theirs[shared], rtol=1e-6, atol=1e-8)
        a, b = seconds([partial(ours, segments), partial(peer, segments)], rounds)
        text = f"the bispectrum of {count} segments of {length} takes {1e3 * a:.2f} ms"
        yield f"{text}, {b / a:.1f} times as fast as pybispectra (target: 1)", a <= b

    sizes = (10_000, 100_000, 1_000_000)
    traces = [jd.blind.simulate(samples=size).data for size in sizes]
    cut = [trace[: len(trace) // 128 * 128].reshape(-1, 128) for trace in traces]
    kernel = seconds([partial(ours, segments) for segments in cut], rounds)
    fits = seconds([partial(jd.blind.fit, x, draws=0, progress=False) for x in traces], 1)
    for size, a, b in zip(sizes, kernel, fits, strict=True):
        print(f"{size:>9,} samples: bispectrum {a:.4f} s, whole fit {b:.2f} s")
    for name, times in (("bispectrum", kernel), ("whole fit", fits)):
        power = np.log10(times[2] / times[1])
        yield f"the time of the {name} grows as samples^{power:.2f} from 100,000 to a million", None
    yield f"{peak_gigabytes():.2f} GB at the peak", None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    return state(findings(parser.parse_args().rounds))


if __name__ == "__main__":
    sys.exit(main())
