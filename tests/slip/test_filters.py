"""The fast and the exact filter against the joint Gaussian, written out from the model."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxdecon.slip._infer import _blocks, _mixture, _optimise, _posterior
from jaxdecon.slip._model import _regimes, _state_space
from jaxdecon.slip._model._state_space import CONSTANT, Regimes, Scales, Series
from jaxdecon.slip._prepare._setup import Problem
from tests.slip.support import quick_compilation  # noqa: F401

pytestmark = pytest.mark.usefixtures("x64")
TIMES, WIDTH, PATCHES, LENGTH = 6, 5, 4, 1.2
SCALES = Scales(*np.array([0.9, 0.3, 0.7, 1.1, 1.0]))
OURS = Regimes(np.array([0, 2.0, 0]), np.array([0, 0, 4.0]), np.zeros(3), np.array(3.0))
PAPERS = Regimes(np.ones(3), np.zeros(3), np.array([0.1, 1.0, 3]), np.array(np.inf))
HISTORY = np.array([0, 1, 1, 2, 0, 1])


def problem(*, flawed):
    """A small network. A `flawed` one has gaps, a bad day and a step."""
    random = np.random.default_rng(1)
    intervals = np.array([0, 1, 1, 2.5, 0.5, 1])
    trend = intervals.cumsum() / intervals.sum()
    values, excess = 2 * random.normal(size=(TIMES, WIDTH)), np.zeros((TIMES, WIDTH))
    values[4] = np.nan
    sizes = np.zeros((WIDTH, 1))
    if flawed:
        values[1:3, 0], excess[3, 1], sizes[2] = np.nan, 4.0, 5.0
    cov = np.diag(random.uniform(0.5, 2, WIDTH)) + 0.4
    terms = np.column_stack([3 * trend, np.sin(4 * trend)])
    series = Series(
        values, intervals, cov, excess, trend, terms, np.array(2.0), np.array([3]), sizes
    )
    apart = np.abs(np.arange(PATCHES)[:, None] - np.arange(PATCHES))
    found = Problem(
        series, random.normal(size=(WIDTH, PATCHES)), apart, 1, 1, 0 * cov[0], values > 9, False
    )
    return found, _state_space.modes(found.green, apart, cov, LENGTH)


def oracle(problem, regimes, history):
    """The log likelihood, and the posterior means and variances of slip and of the fit."""
    series, green = problem.series, problem.green
    t, gaps = series.intervals.cumsum(), series.intervals
    sums = np.tril(np.ones((TIMES, TIMES)))
    if np.isinf(regimes.persistence):
        # The integral, over each interval, of (t − s)(t' − s) times the power there.
        power, lag = regimes.acceleration[history] ** 2, t[:, None] - t + gaps / 2
        in_time = (sums * lag * power * gaps) @ (sums * lag).T + (
            sums * power * gaps**3 / 12
        ) @ sums.T
    else:
        push, then = sums * regimes.speed[history] * gaps, t - gaps
        in_time = push @ np.exp(-np.abs(then[:, None] - then) / regimes.persistence) @ push.T
        in_time += (sums * regimes.jump[history] ** 2) @ sums.T
    in_time += SCALES.initial**2 + SCALES.steady**2 * np.outer(series.trend, series.trend)
    in_space = np.exp(-0.5 * (problem.separation / LENGTH) ** 2)
    in_space /= np.linalg.eigvals(
        np.linalg.solve(series.noise_cov, green @ in_space @ green.T)
    ).real.max()
    slip, look = np.kron(in_time, in_space), np.kron(np.eye(TIMES), green)
    own = (
        series.offset_sd**2
        + series.terms @ series.terms.T
        + SCALES.wander**2 * np.minimum.outer(t, t)
    )
    step = np.kron(np.arange(TIMES) >= 3, series.step_sizes[:, 0])
    signal = look @ slip @ look.T + np.kron(own, series.noise_cov) + np.outer(step, step)
    noise = np.kron(np.eye(TIMES), series.noise_cov) + np.diag(series.excess.ravel())
    seen = np.isfinite(series.values).ravel()
    total, values = (
        (signal + SCALES.noise**2 * noise)[np.ix_(seen, seen)],
        series.values.ravel()[seen],
    )
    moments = {}
    for name, prior, link in (("slip", slip, slip @ look.T), ("fitted", signal, signal)):
        gain = np.linalg.solve(total, link[:, seen].T).T
        moments[name] = gain @ values, np.diag(prior - gain @ link[:, seen].T)
    return stats.multivariate_normal(cov=total).logpdf(values), moments


@pytest.mark.parametrize("regimes", [OURS, PAPERS], ids=["ours", "paper"])
def test_the_fast_filter_is_exact_on_complete_data(regimes):
    found, modes = problem(flawed=False)
    values = found.series.values
    blocks = _blocks.split(found.series, values, modes, PATCHES)
    fast = _blocks.given(blocks, SCALES, regimes, HISTORY).sum() + _blocks.log_jacobian(
        values, modes
    )
    assert fast == pytest.approx(oracle(found, regimes, HISTORY)[0], abs=1e-9)


@pytest.mark.parametrize("regimes", [OURS, PAPERS], ids=["ours", "paper"])
def test_the_exact_filter_and_its_draws(regimes):
    found, modes = problem(flawed=True)
    likelihood, moments = oracle(found, regimes, HISTORY)
    system = _posterior.system(found, modes, PATCHES, SCALES, regimes, HISTORY)
    solve = _posterior.solver(system, np.random.default_rng(0))
    solutions = [solve() for _ in range(400)]
    assert solutions[0].log_likelihood == pytest.approx(likelihood, abs=1e-9)
    for name, (mean, variance) in moments.items():
        np.testing.assert_allclose(getattr(solutions[0], name)[..., 0].ravel(), mean, atol=1e-9)
        draws = np.concatenate([getattr(each, name)[..., 1:] for each in solutions], axis=-1)
        error = np.sqrt(2 / draws.shape[-1])
        np.testing.assert_allclose(np.mean(draws**2, axis=-1).ravel(), variance, rtol=4.5 * error)
    plain = np.isfinite(found.series.values[0])
    np.testing.assert_allclose(solutions[0].filled[0, plain, 0], found.series.values[0, plain])
    np.testing.assert_allclose(solutions[0].filled[0, plain, 1:], 0, atol=1e-9)


def test_weights_undo_a_poor_filling_of_the_gaps():
    found, modes = problem(flawed=True)
    first, switching = (
        np.array([0.6, 0.4, 0]),
        np.array([[0.6, 0.3, 0.1], [0.4, 0.6, 0], [1.0, 0, 0]]),
    )
    paths = np.array(list(itertools.product(range(3), repeat=TIMES)))
    prior = first[paths[:, 0]] * switching[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    exact = [oracle(found, OURS, path) for path in paths[prior > 0]]
    log_joint = np.log(prior[prior > 0]) + [each[0] for each in exact]
    slips = np.array([each[1]["slip"][0] for each in exact])
    mean = special.softmax(log_joint) @ slips

    filled = found.series.values.copy()
    filled[1:3, 0] = 3.0
    chain, candidate = _regimes.Chain(OURS, first, switching), _mixture.Candidate(modes, SCALES, {})
    options, random = _mixture.Options("default", 300, None, 1000), np.random.default_rng(0)
    parts = (found, filled, PATCHES)
    runs = _mixture.filters(*parts, [candidate] * 4, [chain] * 4, options, random)
    mixture = _mixture.smooth(*parts, candidate, chain, runs, np.ones(PATCHES), options, random, id)
    assert abs(runs.log_likelihood[0] - special.logsumexp(log_joint)) > 1
    assert (
        abs(mixture.log_likelihood - special.logsumexp(log_joint)) < 4 * mixture.log_likelihood_sd
    )
    assert mixture.log_likelihood_sd < 0.1
    error = np.sqrt(special.softmax(log_joint) @ (slips - mean) ** 2 / mixture.effective)
    assert (np.abs(mixture.posterior.means["slip"].ravel() - mean) < 4 * error).all()


def test_optax_finds_the_maximum_that_a_grid_does():
    found, modes = problem(flawed=False)
    blocks, history = _blocks.split(found.series, found.series.values, modes, PATCHES), 0 * HISTORY
    best = _optimise.maximise(blocks, CONSTANT, history, SCALES, Scales(True, *[False] * 4))
    grid = np.geomspace(0.5, 4, 400)
    each = [_blocks.given(blocks, SCALES._replace(noise=v), CONSTANT, history).sum() for v in grid]
    assert best.converged
    assert best.scales[1:] == SCALES[1:]
    assert best.scales.noise == pytest.approx(grid[np.argmax(each)], rel=0.01)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_every_candidate_chain_is_a_markov_chain(preset):
    choices = _regimes.CANDIDATES[preset]
    for values in itertools.product(*choices.values()):
        chain = _regimes.chain(preset, dict(zip(choices, values, strict=True)), 0.1, 20.0)
        rows = np.vstack([chain.initial, chain.switching])
        assert (rows >= 0).all()
        np.testing.assert_allclose(rows.sum(axis=1), 1)
        assert preset == "paper" or (rows > 0).sum(axis=1).max() <= _regimes.BRANCHES


def test_single_precision_finds_the_baselines_maximum_on_years_of_data():
    """There the drive and the stations' velocities are each far vaguer than their sum."""
    random, days = np.random.default_rng(0), np.arange(1000)
    gains, trend = np.geomspace(1, 0.01, 12), days / days[-1]
    slip = 0.05 * random.normal(size=(1000, 12)).cumsum(axis=0).cumsum(axis=0) * gains
    values = slip + random.normal(size=slip.shape) + 0.15 * random.normal(size=slip.shape).cumsum(0)
    blocks = _blocks.Blocks(
        values, gains, np.r_[0.0, np.diff(days)], trend[:, None], np.array(300.0), np.array(300.0)
    )
    start, free = Scales(1.0, 0.1, 0.0, 0.0, 0.01), Scales(True, True, False, False, True)
    double = _optimise.maximise(blocks, CONSTANT, 0 * days, start, free)
    with jax.enable_x64(False):
        single = _optimise.maximise(blocks, CONSTANT, 0 * days, start, free)
    assert single.log_likelihood == pytest.approx(double.log_likelihood, abs=0.1)
    np.testing.assert_allclose(single.scales, double.scales, rtol=0.03)
