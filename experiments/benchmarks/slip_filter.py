"""Time the slip filter against a batched dense NumPy mixture Kalman filter.

Both run the paper's algorithm on one model: 100 regimes, 50 patches (a state of 100) and 41
stations. Contestants take turns on one BLAS thread, and times are CPU time, without compilation.
Run as `python -m experiments.benchmarks.slip_filter`.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from experiments.benchmarks.common import Finding, clock, state
from jaxdecon.slip import simulate
from jaxdecon.slip._infer import _baseline, _blocks, _posterior
from jaxdecon.slip._model import _regimes, _state_space
from jaxdecon.slip._prepare import _record, _setup
from jaxdecon_kernels import mixture_kalman

PATCHES, LENGTH, HISTORIES, REPEATS = 50, 8.0, 32, 8
SCALES = _state_space.Scales(*np.array([1.0, 0, 0, 0, 1]))
PAPER = _regimes.chain("paper", {"largest_acceleration": 0.3, "change_probability": 0.1}, 0, 5.0)


class Case(NamedTuple):
    problem: _setup.Problem
    resolved: int
    """How many modes a fit would keep."""


def make_case(epochs: int, gaps: float) -> Case:
    data, options, _ = simulate(epochs=epochs, patches=PATCHES, gaps=gaps)
    record = _record.from_arrays(data, options["green"], None, options["noise_sd"], None)
    problem = _setup.prepare(record, station_terms=False, seasonal=False, clean=False)
    return Case(problem, _baseline.space(problem).resolved)


def shock(problem: _setup.Problem) -> NDArray:
    """The covariance of slip and rate that a unit acceleration adds, over all patches."""
    smooth = np.exp(-0.5 * (problem.separation / LENGTH) ** 2)
    smooth /= np.linalg.eigvalsh(problem.green @ smooth @ problem.green.T)[-1]
    return np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], smooth)


def dense(
    case: Case, particles: int, seed: int, history: NDArray | None = None
) -> tuple[float, NDArray]:
    """The peer's log likelihood and final slip. With `history`, its regimes are fixed."""
    random, unit, n = np.random.default_rng(seed), shock(case.problem), PATCHES
    mean, cov = np.zeros((particles, 2 * n)), np.zeros((particles, 2 * n, 2 * n))
    chances, total = np.tile(PAPER.initial, (particles, 1)), 0.0
    for epoch, observed in enumerate(case.problem.series.values):
        regimes = (chances.cumsum(axis=1)[:, :-1] < random.random((particles, 1))).sum(axis=1)
        if history is not None:
            regimes[:] = history[epoch]
        if epoch:
            mean[:, :n] += mean[:, n:]
            cov[:, :n] += cov[:, n:]
            cov[:, :, :n] += cov[:, :, n:]
            cov += PAPER.regimes.acceleration[regimes, None, None] ** 2 * unit
        seen = np.isfinite(observed)
        green = case.problem.green[seen]
        spread = green @ cov[:, :n]
        root = np.linalg.cholesky(spread[:, :, :n] @ green.T + np.eye(len(green)))
        whitening = np.linalg.inv(root)
        gain, surprise = (
            whitening @ spread,
            np.matvec(whitening, observed[seen] - mean[:, :n] @ green.T),
        )
        logs = -0.5 * (surprise**2 + np.log(2 * np.pi * np.einsum("pii->pi", root) ** 2)).sum(
            axis=1
        )
        mean += np.vecmat(surprise, gain)
        cov -= gain.swapaxes(1, 2) @ gain
        total += logsumexp(logs) - np.log(particles)
        levels = (np.arange(particles) + random.random()) / particles
        kept = np.searchsorted(np.exp(logs - logsumexp(logs)).cumsum()[:-1], levels)
        mean, cov, chances = mean[kept], cov[kept], PAPER.switching[regimes[kept]]
    return total, mean[:, :n].mean(axis=0)


@partial(jax.jit, static_argnames=("particles", "method", "branches"))
def _filter(seed: int, model: Any, values: Any, **options: Any) -> tuple[jax.Array, jax.Array]:
    first, second = jax.random.split(jax.random.key(seed))
    filtered = mixture_kalman.filter(first, model, values, **options)
    return filtered.log_likelihood, mixture_kalman.histories(second, filtered, HISTORIES)


def exact(case: Case, history: NDArray, random: np.random.Generator) -> Any:
    problem = case.problem
    modes = _state_space.modes(problem.green, problem.separation, problem.series.noise_cov, LENGTH)
    system = _posterior.system(problem, modes, case.resolved, SCALES, PAPER.regimes, history)
    return _posterior.solver(system, random)()


def ours(case: Case, particles: int, seed: int, *, default: bool = False) -> float:
    """The log likelihood, from the rotation on. With gaps it includes filling and reweighting."""
    problem, random, chain = case.problem, np.random.default_rng(seed), PAPER
    series, options = problem.series, {"particles": particles, "method": "paper"}
    if default:
        settings = {name: values[0] for name, values in _regimes.CANDIDATES["default"].items()}
        chain = _regimes.chain("default", settings, 0, 5.0)
        options |= {"method": "optimal", "branches": _regimes.BRANCHES}
    modes = _state_space.modes(problem.green, problem.separation, series.noise_cov, LENGTH)

    def run(filled: NDArray) -> tuple[float, NDArray, Callable[[NDArray], float]]:
        blocks = _blocks.split(series, filled, modes, case.resolved)
        leading, jacobian = (
            _blocks.leading(blocks, case.resolved),
            _blocks.log_jacobian(filled, modes),
        )
        model = _blocks.model(leading, SCALES, chain)
        found, histories = map(np.asarray, _filter(seed, model, leading.values, **options))
        given = partial(_blocks.given, blocks, SCALES, chain.regimes)
        total = found + given(histories[0])[case.resolved :].sum() + jacobian
        return float(total), histories, lambda history: given(history).sum() + jacobian

    if np.isfinite(series.values).all():
        return run(series.values)[0]
    _, histories, _ = run(_baseline.first_guess(problem, random))
    filled = _posterior.filled(problem, exact(case, histories[0], random), noisy=False)
    total, histories, fast = run(filled)
    ratios = [exact(case, each, random).log_likelihood - fast(each) for each in histories]
    return total + logsumexp(ratios) - np.log(HISTORIES)


def general(case: Case, particles: int, seed: int) -> float:
    """The kernel on the full state, told nothing of its structure."""
    n, unit, width = PATCHES, shock(case.problem), len(case.problem.green)
    model = mixture_kalman.Model(
        *(PAPER.initial, PAPER.switching, np.zeros(2 * n), 0 * unit),
        np.kron([[1.0, 1], [0, 1]], np.eye(n)),
        PAPER.regimes.acceleration[:, None, None] ** 2 * unit,
        *(np.pad(case.problem.green, ((0, 0), (0, n))), np.eye(width)),
    )
    values = case.problem.series.values
    return float(_filter(seed, model, values, particles=particles, method="paper")[0])


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = clock()
    value = function(*arguments, **options)
    return clock() - started, value


def race(epochs: int, particles: int, gaps: float) -> tuple[float, float]:
    """Print one comparison. Return the peer's time for an epoch, and its ratio to ours."""
    case = make_case(epochs, gaps)
    ours(case, particles, 0)
    runs = [timed(ours, case, particles, seed) for seed in range(REPEATS // 2)]
    slow, (peer, _) = timed(dense, case, particles, 0)
    runs += [timed(ours, case, particles, seed) for seed in range(REPEATS // 2, REPEATS)]
    seconds, values = np.transpose(runs)
    random = np.random.default_rng(0)
    history = random.integers(_regimes.PAPER_REGIMES, size=epochs)
    (full, slip), solution = dense(case, 1, 0, history), exact(case, history, random)
    departure = np.abs(slip - solution.slip[-1, :, 0]).max() / slip.max()
    print(
        f"{gaps:.0%} gaps, {epochs} epochs, {particles} particles, {case.resolved} modes kept\n"
        f"  NumPy {slow:.2f} s, jaxdecon {np.median(seconds):.4f} s: "
        f"{slow / np.median(seconds):.0f} times the speed\n"
        f"  log likelihood: NumPy {peer:.2f}, jaxdecon {values.mean():.2f} "
        f"with a run-to-run sd of {values.std(ddof=1):.2f}\n"
        f"  on one history: log likelihoods differ by {abs(full - solution.log_likelihood):.1e}, "
        f"final slip by {departure:.1e} of its peak",
        flush=True,
    )
    return slow / epochs, slow / float(np.median(seconds))


def scaling(particles: int) -> Iterator[Finding]:
    """The default preset's filter, at a third and three times each size."""
    sizes = [(400, particles), (133, particles), (1200, particles)]
    sizes += [(400, particles // 3), (400, 3 * particles)]
    count = make_case(400, 0).resolved
    cases = [(make_case(epochs, 0)._replace(resolved=count), each) for epochs, each in sizes]
    rounds = [[timed(ours, *case, 0, default=True)[0] for case in cases] for _ in range(4)]
    seconds = np.median(rounds[1:], axis=0)
    for (epochs, each), spent in zip(sizes, seconds, strict=True):
        print(f"default filter, {epochs} epochs, {each} particles: {spent:.3f} s")
    for axis, (name, rows) in enumerate((("epochs", [0, 1, 2]), ("particles", [0, 3, 4]))):
        power = np.polyfit(np.log(sizes)[rows, axis], np.log(seconds[rows]), 1)[0]
        yield f"time grows as {name}^{power:.2f} (linear: at most 1.2)", power <= 1.2


def findings(epochs: int, particles: int) -> Iterator[Finding]:
    for gaps, target in ((0.05, 10), (0, 100)):
        peer, ratio = race(epochs, particles, gaps)
        text = f"{ratio:.0f} times the dense filter's speed with {gaps:.0%} gaps (target: {target})"
        yield text, ratio >= target
    short = make_case(10, 0)
    general(short, particles, 0)
    spent = timed(general, short, particles, 0)[0] / 10
    yield f"the general kernel on the full state has {peer / spent:.2f} times its speed", None
    yield from scaling(particles)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=150)
    parser.add_argument("--particles", type=int, default=1000)
    arguments = parser.parse_args()
    with jax.enable_x64(True), threadpool_limits(1):
        return state(findings(arguments.epochs, arguments.particles))


if __name__ == "__main__":
    sys.exit(main())
