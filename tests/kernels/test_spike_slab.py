"""The oracle is the marginal density of the observations, for each set of columns in turn."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdecon_kernels import spike_slab
from jaxdecon_kernels.spike_slab import Candidates
from tests.kernels.oracles import check_transforms, draw_moments, jit

pytestmark = pytest.mark.usefixtures("x64")

DRAWS = 20_000
LEVEL = 1e-4
"""A right sampler fails one statistical check this often."""

_random = np.random.default_rng(0)
DESIGN = 0.5 * _random.normal(size=(12, 5)) + 0.3 * _random.normal(size=(12, 1))
OBSERVED = 0.8 * DESIGN[:, 0] + _random.normal(size=12)
GRAM, CROSS = DESIGN.T @ DESIGN, OBSERVED @ DESIGN
ATOMS = np.array([[1.0, 0, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0.3, 0.7, 0, 0]])
MEANS, SDS = np.array([0.7, -0.2, 0.0]), np.array([0.15, 0.4, 2.0])


def regression(columns, means, sds, observed=OBSERVED):
    """The log evidence, and the coefficients' posterior mean and covariance."""
    prior = np.diag(np.square(sds))
    marginal = columns @ prior @ columns.T + np.eye(len(observed))
    gain = prior @ columns.T @ np.linalg.inv(marginal)
    evidence = stats.multivariate_normal(columns @ means, marginal).logpdf(observed)
    return evidence, means + gain @ (observed - columns @ means), prior - gain @ columns @ prior


def many(draw, *arguments):
    def run(*arguments):
        keys = jax.random.split(jax.random.key(0), DRAWS)
        return jax.vmap(lambda key: draw(key, *arguments))(keys)

    return jit(run)(*arguments)


def fit_of_counts(outcomes, log_weights):
    """The p-value of a chi-squared test. An impossible outcome fails it outright."""
    shares = np.exp(log_weights - np.max(log_weights)).ravel()
    counts = np.bincount(outcomes, minlength=shares.size)
    assert not counts[shares == 0].any()
    return stats.chisquare(counts[shares > 0], DRAWS * shares[shares > 0] / shares.sum()).pvalue


@jit
def _sweeps(gram, cross, start, sweeps, options):
    def chain(key):
        def sweep(count, values):
            now = jax.random.fold_in(key, count)
            return spike_slab.single_site_sweep(now, values, gram, cross, **options)

        return jax.lax.fori_loop(0, sweeps, sweep, start)

    return jax.vmap(chain)(jax.random.split(jax.random.key(0), DRAWS))


def swept(gram, cross, start, sweeps=1, **options):
    options = {"zero_probability": 0.6, "slab_mean": 0.5, "slab_sd": 0.4} | options
    return _sweeps(*(np.asarray(each, float) for each in (gram, cross, start)), sweeps, options)


def enumerated(observed=OBSERVED):
    """For each subset of the first three columns: its log weight, and the coefficients' means."""
    log_weights, means = [], np.zeros((8, 3))
    for index, pattern in enumerate(product([False, True], repeat=3)):
        used = np.flatnonzero(pattern)
        ones = np.ones(len(used))
        evidence, means[index, used], _ = regression(
            DESIGN[:, used], 0.5 * ones, 0.4 * ones, observed
        )
        log_weights.append(evidence + len(used) * np.log(0.4 / 0.6))
    return np.array(log_weights), means


def test_single_site_sweeps_reach_the_enumerated_posterior():
    draws = swept(GRAM[:3, :3], CROSS[:3], np.zeros(3), sweeps=12)
    patterns = (draws != 0) @ [4, 2, 1]
    log_weights, means = enumerated()
    assert fit_of_counts(patterns, log_weights) > LEVEL
    expected = np.average(means, axis=0, weights=np.exp(log_weights))
    assert (stats.ttest_1samp(draws, expected[None]).pvalue > LEVEL).all()
    # The check has the power to see a slightly wrong conditional.
    assert fit_of_counts(patterns, enumerated(1.2 * OBSERVED)[0]) < LEVEL


@pytest.mark.parametrize(
    ("energy", "cross", "bound"),
    [(4, 3, 0.6), (4, -6, 0.6), (0, 0, 0.6), (100, 200, 1.5), (1e4, 2e4, 1.5), (1e4, -2e4, 1.5)],
)
def test_a_bounded_coefficient_follows_its_truncated_posterior(energy, cross, bound):
    draws = swept([[energy]], [cross], [0], bound=bound)[:, 0]
    precision = energy + 0.4**-2
    mean, sd = (cross + 0.5 * 0.4**-2) / precision, precision**-0.5
    slab = stats.truncnorm((-bound - mean) / sd, (bound - mean) / sd, mean, sd)
    assert stats.kstest(draws[draws != 0], slab.cdf).pvalue > LEVEL
    # The Bayes factor is the ratio of prior to posterior density at zero (Savage and Dickey).
    prior = stats.truncnorm((-bound - 0.5) / 0.4, (bound - 0.5) / 0.4, 0.5, 0.4)
    present = stats.logistic.cdf(np.log(0.4 / 0.6) + prior.logpdf(0) - slab.logpdf(0))
    assert stats.binomtest(np.count_nonzero(draws), DRAWS, present).pvalue > LEVEL


def test_a_fixed_coefficient_stays_and_is_conditioned_on():
    free = np.array([True, True, True, False])
    draws = swept(GRAM[:4, :4], CROSS[:4], [0, 0, 0, 1], sweeps=12, free=free)
    assert (draws[:, 3] == 1).all()
    log_weights, _ = enumerated(OBSERVED - DESIGN[:, 3])
    assert fit_of_counts((draws[:, :3] != 0) @ [4, 2, 1], log_weights) > LEVEL


@pytest.mark.parametrize("zero_probability", [0.0, 1.0])
def test_a_certain_prior_is_obeyed(zero_probability):
    draws = swept(GRAM[:3, :3], CROSS[:3], np.ones(3), zero_probability=zero_probability)
    assert np.isfinite(draws).all()
    assert (draws == 0).mean() == zero_probability


def test_coefficients_are_drawn_from_their_exact_joint_posterior():
    def moments(*arguments):
        return draw_moments(lambda key: spike_slab.draw_coefficients(key, *arguments))

    mean, cov = jit(moments)(GRAM, CROSS, ATOMS, MEANS, SDS)
    _, expected_mean, expected_cov = regression(DESIGN @ ATOMS.T, MEANS, SDS)
    np.testing.assert_allclose(mean, expected_mean, rtol=0, atol=1e-10)
    np.testing.assert_allclose(cov, expected_cov, rtol=0, atol=1e-10)


def test_integrating_out_moves_the_atoms_into_the_noise():
    gram, cross = jit(spike_slab.integrate_out)(GRAM, CROSS, ATOMS, MEANS, SDS)
    columns = DESIGN @ ATOMS.T
    weight = np.linalg.inv(columns @ np.diag(SDS**2) @ columns.T + np.eye(12))
    np.testing.assert_allclose(gram, DESIGN.T @ weight @ DESIGN, rtol=0, atol=1e-10)
    np.testing.assert_allclose(
        cross, (OBSERVED - columns @ MEANS) @ weight @ DESIGN, rtol=0, atol=1e-10
    )


@cache
def pairs():
    """Two sets of candidates that share a column, each with "none", given the atoms.

    Also the log Bayes factor of each pair, from the density of the observations.
    """
    design = np.column_stack([DESIGN, np.zeros(12)])
    atoms = np.pad(ATOMS, ((0, 0), (0, 1)))
    gram, cross = jit(spike_slab.integrate_out)(
        design.T @ design, OBSERVED @ design, atoms, MEANS, SDS
    )
    rows, columns = np.array([1, 3, 5]), np.array([2, 3, 4, 5])
    sds = np.array([0.2, 0.5, 0.9, 0.3])
    first = Candidates(np.diag(gram)[rows], cross[rows], 0.6, 0.3)
    second = Candidates(np.diag(gram)[columns], cross[columns], np.array([-0.1]), sds)
    present = design @ atoms.T
    evidence = np.zeros((3, 4))
    for i, j in np.ndindex(3, 4):
        both = np.column_stack([present, design[:, rows[i]], design[:, columns[j]]])
        evidence[i, j] = regression(both, np.r_[MEANS, 0.6, -0.1], np.r_[SDS, 0.3, sds[j]])[0]
    evidence -= regression(present, MEANS, SDS)[0]
    return (first, second, gram[np.ix_(rows, columns)]), evidence


def test_the_evidence_for_each_pair_is_the_ratio_of_marginal_densities():
    arguments, expected = pairs()
    np.testing.assert_allclose(
        jit(spike_slab.pair_log_evidence)(*arguments), expected, rtol=0, atol=1e-10
    )


def test_pairs_are_drawn_in_proportion_to_evidence_and_prior():
    arguments, evidence = pairs()
    log_prior = np.linspace(0, 1, 12).reshape(3, 4)
    log_prior[0] = log_prior[1, 1] = -np.inf
    rows, columns = many(spike_slab.draw_pair, *arguments, log_prior)
    assert fit_of_counts(4 * rows + columns, evidence + log_prior) > LEVEL
    assert fit_of_counts(4 * rows + columns, log_prior) < LEVEL


@pytest.mark.parametrize("partnered", [False, True])
def test_triples_are_drawn_in_proportion_to_evidence_and_prior(partnered):
    design = np.column_stack([DESIGN, np.zeros(12)])
    gram, cross = design.T @ design, OBSERVED @ design
    leads, mates, rest = np.array([0, 1]), np.array([4, 0]), np.array([2, 3, 5])
    first = Candidates(np.diag(gram)[leads], cross[leads], 0.6, 0.3)
    second = Candidates(np.diag(gram)[mates], cross[mates], 0.2, 0.4)
    others = Candidates(np.diag(gram)[rest], cross[rest], -0.1, 0.5)
    evidence, used = np.zeros((2, 3, 3)), slice(3 + partnered)
    means, sds = np.array([0.6, -0.1, -0.1, 0.2]), [0.3, 0.5, 0.5, 0.4]
    for i, j, k in np.ndindex(2, 3, 3):
        columns = design[:, [leads[i], rest[j], rest[k], mates[i]]]
        evidence[i, j, k] = regression(columns[:, used], means[used], sds[used])[0]
    log_prior = np.linspace(1, 0, 18).reshape(2, 3, 3)
    log_prior[1, 0] = -np.inf
    blocks = gram[np.ix_(leads, rest)], gram[np.ix_(rest, rest)], log_prior
    partners = (second, gram[leads, mates], gram[np.ix_(mates, rest)]) if partnered else None

    def draw(key, partners, *arguments):
        return spike_slab.draw_triple(key, *arguments, partners=partners)

    outcomes = np.ravel_multi_index(many(draw, partners, first, others, *blocks), (2, 3, 3))
    assert fit_of_counts(outcomes, evidence + log_prior) > LEVEL
    assert fit_of_counts(outcomes, log_prior) < LEVEL


def test_overwhelming_evidence_does_not_overflow():
    first = Candidates(np.full(3, 1e8), np.array([0.0, 7e7, 6e7]), 0.7, 0.15)
    nothing = np.zeros((3, 3))
    drawn = many(spike_slab.draw_pair, first, first, nothing, nothing)
    assert (np.array(drawn) == 1).all()


def test_jit_vmap_and_grad_through_a_sweep_with_and_without_a_bound():
    def function(gram, cross, zero_probability, slab_mean, slab_sd):
        def sweep(bound):
            return spike_slab.single_site_sweep(
                jax.random.key(0),
                jnp.ones(5),
                gram,
                cross,
                zero_probability=zero_probability,
                slab_mean=slab_mean,
                slab_sd=slab_sd,
                bound=bound,
            )

        return jax.vmap(sweep)(jnp.array([np.inf, 0.6]))

    check_transforms(function, GRAM, CROSS, 0.1, 0.5, 0.4)


@pytest.mark.parametrize("name", ["integrate_out", "draw_coefficients"])
def test_jit_vmap_and_grad_through_the_atoms(name):
    def function(*arguments):
        key = [jax.random.key(0)] if name == "draw_coefficients" else []
        return getattr(spike_slab, name)(*key, *arguments)

    check_transforms(function, GRAM, CROSS, ATOMS, MEANS, SDS)


def test_jit_vmap_and_grad_through_the_pairs():
    arguments, _ = pairs()
    check_transforms(spike_slab.pair_log_evidence, *arguments)

    def function(*arguments):
        return spike_slab.draw_pair(jax.random.key(0), *arguments)

    check_transforms(function, *arguments, np.ones((3, 4)))
