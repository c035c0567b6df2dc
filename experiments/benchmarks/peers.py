"""One draw of the source signal at the size of Lin et al. (2016), by other people's code.

All draw the same thing: the 1,761 values of s(t) = exp(−decay × t) x(t), with x a stationary AR(3),
given 9 sensors × 1,701 samples of y[i, t] = Σⱼ filters[i, j] s(t + j) + white noise, over 61 lags.
"""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import linalg, signal
from threadpoolctl import threadpool_limits

STATSMODELS_FILTERS = ("conventional", "univariate")
"""Its faster methods do not apply: Chandrasekhar's needs a constant model, collapsing needs more
sensors than states, and its own banded smoother needs noise on every state."""


class Problem(NamedTuple):
    observed: NDArray
    """(sensor, time)."""
    filters: NDArray
    """(sensor, lag), oldest value of the source first."""
    weights: NDArray
    """The noise precision at each time."""
    whitening: NDArray
    """The filter that turns x into unit innovations, oldest value first."""
    head: NDArray
    """The prior precision of the first values of x, as the first rows of a band."""
    decay: float


class Method(NamedTuple):
    """One way to do the job. Both functions return the signal as a NumPy array."""

    draw: Callable[[], NDArray]
    mean: Callable[[], NDArray]


def paper_problem(sensors: int = 9, samples: int = 1701, lags: int = 61) -> Problem:
    """A simulation from the paper's fitted values, with four arrivals a sensor."""
    random = np.random.default_rng(0)
    noise_sd, decay = 62.0, 7e-4
    whitening = np.array([-0.8673, 2.6699, -2.7947, 1.0]) / np.sqrt(59.42)
    first = np.linalg.inv(_companion(whitening, 3)[2])
    head = np.array([np.pad(row[index:], (0, index + 1)) for index, row in enumerate(first)])
    size = samples + lags - 1
    process = signal.lfilter([1.0], whitening[::-1], random.normal(size=1000 + size))[1000:]
    filters = np.zeros((sensors, lags))
    for row in filters:
        row[random.choice(lags, 4, replace=False)] = random.normal(0.7, 0.15, 4)
    clean = filters @ sliding_window_view(process * np.exp(-decay * np.arange(size)), lags).T
    observed = clean + random.normal(0, noise_sd, clean.shape)
    return Problem(observed, filters, np.full(samples, noise_sd**-2), whitening, head, decay)


def statsmodels_method(problem: Problem, filter_method: str) -> Method:
    """Durbin and Koopman's simulation smoother, asked for the state alone."""
    from statsmodels.tsa.statespace import simulation_smoother

    form = _state_space(problem)
    sensors, lags = problem.filters.shape
    model = simulation_smoother.SimulationSmoother(sensors, lags, k_posdef=1)
    model.bind(form.observed)
    model.initialize_known(np.zeros(lags), form.initial_cov)
    model["transition"], model["design"] = form.transition, form.emission
    model["selection"], model["state_cov"] = np.eye(lags, 1), form.transition_cov[:1, :1]
    model["obs_cov"] = np.eye(sensors)[:, :, None] * form.variances
    model.filter_univariate = filter_method == "univariate"
    smoother = model.simulation_smoother(simulation_output=simulation_smoother.SIMULATION_STATE)

    def draw() -> NDArray:
        smoother.simulate()
        return _signal(problem, smoother.simulated_state.T)

    return Method(draw, lambda: _signal(problem, model.smooth().smoothed_state.T))


def dynamax_method(problem: Problem) -> Method:
    """Compiled FFBS. Call it, and its result, in double precision."""
    import jax
    from dynamax.linear_gaussian_ssm import inference

    form = _state_space(problem)
    sensors, lags = problem.filters.shape
    parameters, observed = jax.device_put(
        (
            inference.make_lgssm_params(
                np.zeros(lags),
                form.initial_cov,
                form.transition,
                form.transition_cov,
                form.emission,
                form.variances[:, None, None] * np.eye(sensors),
            ),
            form.observed,
        )
    )
    key = jax.random.key(0)
    sample, smooth = jax.jit(inference.lgssm_posterior_sample), jax.jit(inference.lgssm_smoother)
    # Without jitter its backward step takes the root of a singular matrix, and gives NaN.
    return Method(
        lambda: _signal(problem, np.asarray(sample(key, parameters, observed, jitter=1e-6))),
        lambda: _signal(problem, np.asarray(smooth(parameters, observed).smoothed_means)),
    )


def lapack_method(problem: Problem) -> Method:
    """The band formed by NumPy, then LAPACK's banded Cholesky and two triangular solves."""
    observed, filters, weights, whitening, head, decay = problem
    lags, taps = filters.shape[1], len(whitening)
    size = observed.shape[1] + lags - 1
    random = np.random.default_rng(0)

    def solve(noise: NDArray) -> NDArray:
        prior = _band(whitening[None, :], np.ones(size - taps + 1))
        prior[: taps - 1] += head
        growth = np.exp(2 * decay * np.arange(size))[:, None] * np.exp(decay * np.arange(taps))
        band = _band(filters, weights)
        band[:, :taps] += prior * growth
        information = np.zeros(size)
        for lag, row in enumerate(filters.T @ (weights * observed)):
            information[lag : lag + len(row)] += row
        root, _ = linalg.lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        whitened = linalg.blas.dtbsv(lags - 1, root, information, lower=1)
        return linalg.blas.dtbsv(lags - 1, root, whitened + noise, lower=1, trans=1)

    return Method(lambda: solve(random.normal(size=size)), lambda: solve(np.zeros(size)))


def median_seconds(methods: Mapping[str, Method], rounds: int) -> dict[str, float]:
    """The median time of each method's draw, after one that compiles it, on one BLAS thread.

    The methods take turns of about 0.1 s, so that a change in the machine's speed reaches them all.
    """
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    with threadpool_limits(1, "blas"):
        for method in methods.values():
            method.draw()
        for _ in range(rounds):
            for name, method in methods.items():
                end = time.perf_counter() + 0.1
                while (start := time.perf_counter()) < end:
                    method.draw()
                    seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(each)) for name, each in seconds.items()}


def statsmodels_draw_seconds(rounds: int = 10) -> float:
    """The time of one statsmodels draw at paper size, at its best settings: a unit of time."""
    problem = paper_problem()
    methods = {name: statsmodels_method(problem, name) for name in STATSMODELS_FILTERS}
    return min(median_seconds(methods, rounds).values())


class _StateSpace(NamedTuple):
    observed: NDArray
    transition: NDArray
    transition_cov: NDArray
    initial_cov: NDArray
    emission: NDArray
    variances: NDArray


def _state_space(problem: Problem) -> _StateSpace:
    """The state stacks x, newest first. With the decay divided out, only the noise level varies."""
    lags = problem.filters.shape[1]
    growth = np.exp(problem.decay * np.arange(len(problem.weights)))
    return _StateSpace(
        np.ascontiguousarray((problem.observed * growth).T),
        *_companion(problem.whitening, lags),
        (problem.filters * np.exp(-problem.decay * np.arange(lags)))[:, ::-1].copy(),
        growth**2 / problem.weights,
    )


def _companion(whitening: NDArray, size: int) -> tuple[NDArray, NDArray, NDArray]:
    """The transition, its noise and the stationary covariance of `size` stacked values of x."""
    from statsmodels.tsa.arima_process import arma_acovf

    polynomial, variance = whitening[::-1] / whitening[-1], whitening[-1] ** -2
    transition, noise = np.eye(size, k=-1), np.zeros((size, size))
    transition[0, : len(polynomial) - 1], noise[0, 0] = -polynomial[1:], variance
    return transition, noise, linalg.toeplitz(arma_acovf(polynomial, [1.0], size, variance))


def _signal(problem: Problem, states: NDArray) -> NDArray:
    process = np.concatenate([states[0, :0:-1], states[:, 0]])
    return process * np.exp(-problem.decay * np.arange(len(process)))


def _band(filters: NDArray, weights: NDArray) -> NDArray:
    """The band of H'WH, as one matrix product."""
    width = filters.shape[1]
    outer = np.zeros((width, 2 * width))
    outer[:, :width] = filters.T @ filters
    index = np.arange(width)[::-1, None]
    padded = np.zeros(len(weights) + 2 * (width - 1))
    padded[width - 1 : width - 1 + len(weights)] = weights
    windows = np.ascontiguousarray(sliding_window_view(padded, width))
    return windows @ outer[index, index + np.arange(width)]
