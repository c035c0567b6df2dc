"""Time the general `mixture_kalman` filter against a batched NumPy one, by the size of the state.

Both run the paper's algorithm with 100 regimes, on a state of slips and their rates. NumPy's is
told that structure, and ours is not. Times are CPU time on one BLAS thread, without compilation.
Run as `python -m experiments.benchmarks.mixture_kalman`.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from experiments.benchmarks.common import Finding, clock, keep_cores, state
from jaxdecon.slip import simulate
from jaxdecon_kernels import mixture_kalman

REGIMES = 100
SIZES = ((4, 2, 200, 8), (4, 41, 30, 8), (12, 6, 50, 1), (20, 10, 20, 1), (50, 41, 6, 1))
SIZES += ((100, 41, 4, 1),)
"""The state, the stations, the epochs, and the target for the ratio."""


def switching_model(
    green: NDArray, smooth: NDArray, accelerations: NDArray
) -> mixture_kalman.Model:
    (width, patches), even = green.shape, np.full(len(accelerations), 1 / len(accelerations))
    unit = np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], smooth)
    return mixture_kalman.Model(
        *(even, 0.9 * np.eye(len(even)) + 0.1 * even, np.zeros(2 * patches), 0 * unit),
        np.kron([[1.0, 1], [0, 1]], np.eye(patches)),
        accelerations[:, None, None] ** 2 * unit,
        *(np.pad(green, ((0, 0), (0, patches))), np.eye(width)),
    )


def peer(model: mixture_kalman.Model, values: NDArray, particles: int, seed: int) -> float:
    """The log likelihood, by NumPy."""
    random, n = np.random.default_rng(seed), len(model.initial_mean) // 2
    mean, cov = np.zeros((particles, 2 * n)), np.zeros((particles, 2 * n, 2 * n))
    chances, total = np.tile(model.initial_regime, (particles, 1)), 0.0
    for epoch, observed in enumerate(values):
        regimes = (chances.cumsum(axis=1)[:, :-1] < random.random((particles, 1))).sum(axis=1)
        if epoch:
            mean[:, :n] += mean[:, n:]
            cov[:, :n] += cov[:, n:]
            cov[:, :, :n] += cov[:, :, n:]
            cov += model.transition_cov[regimes]
        seen = np.isfinite(observed)
        green = model.emission[seen, :n]
        spread = green @ cov[:, :n]
        root = np.linalg.cholesky(spread[:, :, :n] @ green.T + np.eye(len(green)))
        whitening = np.linalg.inv(root)
        gain = whitening @ spread
        surprise = np.matvec(whitening, observed[seen] - mean[:, :n] @ green.T)
        logs = -0.5 * (surprise**2 + np.log(2 * np.pi * np.einsum("pii->pi", root) ** 2)).sum(1)
        mean += np.vecmat(surprise, gain)
        cov -= gain.swapaxes(1, 2) @ gain
        total += logsumexp(logs) - np.log(particles)
        levels = (np.arange(particles) + random.random()) / particles
        kept = np.searchsorted(np.exp(logs - logsumexp(logs)).cumsum()[:-1], levels)
        mean, cov, chances = mean[kept], cov[kept], model.switching[regimes[kept]]
    return float(total)


@partial(jax.jit, static_argnums=2)
def ours(model: mixture_kalman.Model, values: NDArray, particles: int, seed: int) -> jax.Array:
    options = {"particles": particles, "method": "paper"}
    return mixture_kalman.filter(jax.random.key(seed), model, values, **options).log_likelihood


def findings(particles: int) -> Iterator[Finding]:
    for size, stations, epochs, target in SIZES:
        data, options, _ = simulate(
            case="noise", epochs=epochs, stations=stations, patches=size // 2
        )
        order = np.arange(size // 2) / (size // 2)
        smooth = np.exp(-0.5 * ((order[:, None] - order) / 0.2) ** 2)
        model = switching_model(options["green"], smooth, np.geomspace(1e-5, 1.5, REGIMES))
        inputs = (model, data / options["noise_sd"], particles)
        ours(*inputs, 0).block_until_ready()
        seconds, values = np.zeros((2, 2, 2))
        for seed, side in np.ndindex(2, 2):
            started = clock()
            values[seed, side] = float((peer, ours)[side](*inputs, seed))
            seconds[seed, side] = clock() - started
        ratio = np.divide(*seconds.min(axis=0))
        text = (
            f"state {size}, {stations} observed: {ratio:.1f} times NumPy's speed (target: {target})"
        )
        yield f"{text}; log likelihoods {values[0, 1]:.1f} and {values[0, 0]:.1f}", ratio >= target


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=1000)
    keep_cores(1)
    with jax.enable_x64(True), threadpool_limits(1):
        return state(findings(parser.parse_args().particles))


if __name__ == "__main__":
    sys.exit(main())
