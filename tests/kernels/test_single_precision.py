"""Float32 against float64 on demanding problems, with the same inputs to the last bit.

Each bound is float32's epsilon times what the problem magnifies it by.
"""

from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal, stats

from jaxdecon_kernels import banded, kalman, markov, polyspectra, spike_slab
from jaxdecon_kernels import mixture_kalman as mk
from jaxdecon_kernels.kalman import _covariance, _square_root
from tests.kernels import state_spaces
from tests.kernels.oracles import jit

pytestmark = pytest.mark.usefixtures("x64")

EPS = float(np.finfo(np.float32).eps)
COUNT = 4096
DIFFUSE = 1e8
SLOW = (1.98, -0.9801)
"""An autoregression with a double root at 0.99."""
TREND = np.array([[1.0, 1.0], [0.0, 1.0]])


def single(*arguments):
    return jax.tree.map(np.float32, arguments)


def double(*arguments):
    return jax.tree.map(np.float64, single(*arguments))


def both(function, *arguments):
    """The results in float32 and in float64."""
    run = jit(function)
    found = run(*single(*arguments))
    assert all(each.dtype != np.float64 for each in jax.tree.leaves(found))
    return found, run(*double(*arguments))


def assert_within(found, expected, room):
    assert (np.abs(found - expected) <= room).all(), np.max(np.abs(found - expected) / room)


def tracked(name):
    """A diffuse start, a long series with a gap, and how much the dynamics magnify a variance."""
    random = np.random.default_rng(0)
    if name == "integrated random walk":
        moves, noise, growth = (TREND, np.diag([0, 1e-6])), 1.0, 1.0
        series = 3 + np.cumsum(0.01 + 1e-3 * random.normal(size=COUNT).cumsum())
    else:
        stationary, *moves = state_spaces.companion(SLOW, 2)
        noise, growth = 1e4 if "noise" in name else 0.01, stationary[0, 0]
        series = signal.lfilter([1], np.r_[1, -np.array(SLOW)], random.normal(size=COUNT))
    series += noise**0.5 * random.normal(size=COUNT)
    series[500:600] = np.nan
    model = state_spaces.from_parts(np.zeros(2), DIFFUSE * np.eye(2), *moves, [[1, 0]], [[noise]])
    return model, series[:, None], growth


@partial(jit, static_argnums=2)
def kalman_moments(model, observations, parallel):
    return [f(model, observations, parallel=parallel) for f in (kalman.filter, kalman.smooth)]


@partial(jit, static_argnums=2)
def kalman_path(model, observations, parallel):
    """A draw from the same noise in either precision."""
    normal = jax.random.normal

    def same_noise(key, shape, dtype):
        return normal(key, shape, np.float32).astype(dtype)

    with mock.patch("jax.random.normal", same_noise):
        return kalman.sample(jax.random.key(0), model, observations, parallel=parallel)


@jit
def exact(*given):
    """Square roots even here: a variance of 1e8 costs a smoothed covariance 16 digits."""
    return _square_root.filter(*given), _square_root.smooth(*given)


def deviations(moments):
    return np.sqrt(np.einsum("tii->ti", moments.covs))


def kalman_room(moments, growth):
    """In standard deviations: rounding in each step's mean, in the first root, and in a gain."""
    sd = deviations(moments)
    room = EPS * (
        COUNT**0.5 * np.abs(moments.means / sd).max() + DIFFUSE**0.5 / sd[0].min() + growth
    )
    assert room < 0.25
    return room


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("name", ["integrated random walk", "slow AR", "slow AR in noise"])
def test_kalman_from_a_diffuse_start(name, parallel):
    *given, growth = tracked(name)
    results = kalman_moments(*single(*given), parallel)
    for found, expected in zip(results, exact(*double(*given)), strict=True):
        sd, room = deviations(expected), kalman_room(expected, growth)
        assert_within((found.means - expected.means) / sd, 0, room)
        assert_within((found.covs - expected.covs) / sd[:, :, None] / sd[:, None, :], 0, room)
        assert_within(found.log_likelihood, expected.log_likelihood, COUNT**0.5 * room)
    path, truth = (kalman_path(*cast(*given), parallel) for cast in (single, double))
    assert path.dtype == np.float32
    assert_within((path - truth) / sd, 0, room)


def test_the_covariance_form_would_miss_those_bounds():
    *given, growth = tracked("integrated random walk")
    expected = exact(*double(*given))[1]
    error = jit(_covariance.smooth)(*single(*given)).means - expected.means
    assert not (np.abs(error / deviations(expected)) <= kalman_room(expected, growth)).all()


def test_the_mixture_filter_on_an_integrated_random_walk():
    """Regimes that never switch leave two histories, so the filter is exact at any length."""
    plain, observations, growth = tracked("integrated random walk")
    noises = np.array([1.0, 1.05]).reshape(2, 1, 1)
    model = mk.Model(np.array([0.5, 0.5]), np.eye(2), *plain[:-1], noises)

    @jit
    def run(model, observations):
        key, first = jax.random.key(0), jnp.zeros(COUNT, int)
        state, _ = mk.step(key, model, mk.init(model, 2), observations[0])
        return (
            mk.filter(key, model, observations, particles=2),
            mk.log_densities(model, observations, first).sum(),
            mk.smooth(model, observations, first[None])[0],
            state.beliefs[1],
        )

    filtered, log_density, means, first_covs = run(*single(model, observations))
    each = [exact(*double(plain._replace(emission_cov=noise), observations)) for noise in noises]
    logs = np.array([moments.log_likelihood for moments, _ in each])
    room = COUNT**0.5 * kalman_room(each[0][0], growth)
    assert_within(filtered.log_likelihood, np.logaddexp(*logs) - np.log(2), room)
    assert_within(np.diff(np.log(filtered.probabilities[-1])), np.diff(logs), room)
    assert_within(log_density, logs[0], room)
    smoothed = each[0][1]
    assert_within((means - smoothed.means) / deviations(smoothed), 0, kalman_room(smoothed, growth))
    assert_within(first_covs[:, 0, 0], noises.ravel(), EPS * DIFFUSE**0.5)


@partial(jit, static_argnums=2)
def banded_results(band, information, parallel):
    factor = banded.factor(band, information, parallel=parallel)
    return factor, banded.mean(factor, parallel=parallel), banded.log_normalizer(factor)


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize(("ar", "noise"), [((0.999, 0.0), 1e3), (SLOW, 1e4)], ids=str)
def test_banded_with_roots_near_one_and_weak_data(ar, noise, parallel):
    random, taps = np.random.default_rng(0), np.r_[1, -np.array(ar)]
    series = signal.lfilter([1], taps, random.normal(size=COUNT))
    row = np.correlate(taps, taps, "full")[2:] + np.array([1 / noise, 0, 0])
    given = np.tile(row, (COUNT, 1)), (series + noise**0.5 * random.normal(size=COUNT)) / noise
    factor, mean, log_normalizer = banded_results(*single(*given), parallel)
    band, information = double(*given)
    root = linalg.cholesky_banded(band.T, lower=True)
    expected = linalg.cho_solve_banded((root, True), information)
    condition = 1 + noise * np.abs(taps).sum() ** 2  # The spectrum's range, at most.
    assert_within(mean, expected, EPS * condition * np.abs(expected).max())
    fit = information @ expected / 2
    assert_within(log_normalizer, fit - np.log(root[0]).sum(), EPS * condition * fit)
    # U'U is Q to a rounding for each term of a row's products. The log-depth form adds what its
    # Newton step leaves, which is the square of the error that it corrects.
    room = 4 * EPS + parallel * (EPS * condition) ** 2
    diagonal, coupling = np.float64(factor.diagonal), np.float64(factor.coupling)
    blocks = (diagonal.mT @ diagonal)[1:] + (coupling.mT @ coupling)[:-1]
    assert_within(blocks, linalg.toeplitz(band[0, :2]), room * band[0, 0])


def test_a_markov_chain_of_a_hundred_thousand_steps():
    random, steps, stay = np.random.default_rng(0), 100_000, 0.999
    levels = np.cumsum(random.random(steps) > stay) % 3
    log_emission = stats.norm.logpdf((levels + random.normal(size=steps))[:, None], np.arange(3))
    transition = np.where(np.eye(3), stay, (1 - stay) / 2)

    def run(*chain):
        moments = markov.forward(*chain), markov.smooth(*chain)
        return *moments, markov.backward(*chain[1:]), markov.viterbi(*chain).log_joint

    found, expected = both(run, np.full(3, 1 / 3), transition, log_emission)
    summed = EPS * np.log2(steps)  # The relative error of a sum taken in pairs.
    for marginals, truth in zip(found[:2], expected[:2], strict=True):
        assert_within(marginals[0], truth[0], summed * np.abs(truth[0]))
        assert_within(marginals[1], truth[1], EPS / (1 - stay))  # An error lasts for one stay.
        assert_within(marginals[1].sum(axis=1), 1, 3 * EPS)
    for logs, truth in zip(found[2:], expected[2:], strict=True):
        assert_within(logs, truth, summed * (1 + np.abs(truth)))


def test_spike_and_slab_with_strong_data_and_columns_that_look_alike():
    random, rows = np.random.default_rng(0), 2000
    series = signal.lfilter([1], [1, -0.95], random.normal(size=rows + 5))
    design = np.lib.stride_tricks.sliding_window_view(series, 6)
    observed = design @ [0.8, 0, 0.5, 0, 0, 0] + random.normal(size=rows)
    gram, cross, atoms = design.T @ design, observed @ design, np.eye(6)[:1]

    def run(gram, cross, atoms, mean, sd):
        gram, cross = spike_slab.integrate_out(gram, cross, atoms, mean, sd)
        columns = spike_slab.Candidates(gram.diagonal(), cross, mean, sd)
        return gram, cross, spike_slab.pair_log_evidence(columns, columns, gram)

    found, expected = both(run, gram, cross, atoms, np.array([0.6]), np.array([0.2]))
    assert_within(found[0], expected[0], 4 * EPS * gram.max())
    assert_within(found[1], expected[1], 4 * EPS * cross.max())
    # The evidence is a difference of sums of squares as large as the data's.
    assert_within(found[2], expected[2], 4 * EPS * observed @ observed)


def test_polyspectra_of_a_long_record_in_any_units():
    series = signal.lfilter([1, -0.5], [1], np.random.default_rng(0).exponential(size=2**18))

    def run(series):
        segments, points = polyspectra.segment(series, 16), jnp.array([[1, 2, 3], [0, 0, 0]])
        return (
            polyspectra.spectrum(segments),
            polyspectra.bispectrum(segments),
            polyspectra.polyspectrum(segments, points),
            polyspectra.cumulants(series, points),
            jax.vmap(polyspectra.bicoherence)(jnp.stack([1e-9 * segments, 1e9 * segments])),
        )

    for found, expected in zip(*both(run, series), strict=True):
        assert_within(found, expected, EPS * np.log2(series.size) * np.abs(expected).max())
