"""What every model promises: pure functions, calibrated draws, its priors, and its evidence."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxdecon as jd
from tests.inference.models import CASES

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.parametrize("name", CASES)]
SETS, LEVEL = 60, 1e-3
"""Data sets from the prior; and the chance that a right sampler fails a test."""


@cache
def experiment(name):
    """One program, so that a wrong conditional, another prior or no data cost no compilation."""
    case = CASES[name]

    def one(key, model, power, seen):
        keys = jax.random.split(key, 3)
        truth = model.sample_prior(keys[0])
        data = jnp.where(seen, model.simulate(keys[1], truth), jnp.nan)
        with pytest.MonkeyPatch.context() as patch:
            case.spoil(patch, power)
            # Not compiled apart, as that would keep the patch for later tests.
            patch.setattr(
                "jaxdecon.inference._engine._compiled", lambda f, sizes, *more: f(*more, *sizes)
            )
            draws = jd.sample(
                keys[2], model, data, chains=1, warmup=case.steps[0], draws=case.steps[1]
            )
        both = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b[0, ::5]]), truth, draws)

        def quantities(params):
            return case.quantities(params) | {"log-likelihood": model.log_likelihood(params, data)}

        return jax.vmap(quantities)(both), jax.vmap(model.log_prior)(both)

    return jax.jit(jax.vmap(one, (0, None, None, None)))


def run(name, model=None, power=1.0, seen=True, sets=SETS, seed=0):
    keys = jax.random.split(jax.random.key(seed), sets)
    return jax.device_get(experiment(name)(keys, model or CASES[name].build(), power, seen))


def chances(quantities):
    """By quantity, the p-value of the truth's rank among the draws: its place and its spread."""
    random, found = np.random.default_rng(0), {}
    for name, values in quantities.items():
        values = values.reshape(*values.shape[:2], -1) + 0.0
        truth, draws = values[:, :1], values[:, 1:]
        ties = random.random(truth[:, 0].shape) * ((draws == truth).sum(axis=1) + 1)
        scores = special.ndtri(((draws < truth).sum(axis=1) + ties) / values.shape[1])
        spread = stats.chi2.cdf(np.sum(scores**2, axis=0), len(scores))
        place = stats.norm.sf(np.abs(scores.sum(axis=0)) / len(scores) ** 0.5)
        for index, each in enumerate(2 * np.minimum(place, np.minimum(spread, 1 - spread))):
            found[name, index] = each
    return found


def failing(quantities):
    found = chances(quantities)
    return {name: each for name, each in found.items() if each < LEVEL / 2 / len(found)}


def test_data_sets_from_the_prior_are_fitted_in_one_call_with_calibrated_intervals(name):
    assert failing(run(name)[0]) == {}


def test_a_wrong_conditional_fails_that_test(name):
    assert failing(run(name, power=8.0)[0])


def test_a_users_prior_holds_exactly(name):
    case, tight = CASES[name], dist.Uniform(0.41, 0.47)
    model = case.build(**{case.bounded: tight})
    for seen in (True, False):
        quantities, log_prior = run(name, model, seen=seen)
        draws = quantities[case.bounded][:, 1:]
        assert draws.min() >= 0.41 and draws.max() <= 0.47
        assert np.isfinite(log_prior).all()
    # Without data, the last draws of independent chains are from the prior.
    assert stats.kstest(draws[:, -1].ravel(), stats.uniform(0.41, 0.06).cdf).pvalue > LEVEL


def test_the_evidence_agrees_with_brute_force(name):
    model, keys = CASES[name].build(), jax.random.split(jax.random.key(0), 4)

    @jax.jit
    def brute_force(key):
        data = model.simulate(keys[1], model.sample_prior(keys[0]))
        if data.ndim == 3:  # One group of bins is as much as draws from the prior can find.
            data = data.at[:, 1].set(jnp.nan)

        def one(key):
            return model.log_likelihood(model.sample_prior(key), data)

        return data, jax.lax.map(one, jax.random.split(key, 200_000), batch_size=2000)

    data, values = brute_force(keys[2])
    weights = np.exp(values - values.max())
    expected = np.log(weights.mean()) + values.max()
    known = weights.std() / weights.mean() / len(weights) ** 0.5
    value, error = jd.log_evidence(keys[3], model, data, replicates=16)
    assert known < 0.2 and 0 < error < 0.7
    assert abs(value - expected) < stats.t.isf(LEVEL / 2, 15) * np.hypot(error, known)


@pytest.mark.unoptimised
def test_the_gradient_is_the_slope_and_a_gap_is_left_out(name):
    model, bounded = CASES[name].build(), CASES[name].bounded

    @jax.jit
    def slopes(key):
        params = model.sample_prior(key)
        data = model.simulate(key, params)
        data = data.at[(0,) * data.ndim].set(jnp.nan)

        def fit(factor):
            return model.log_likelihood(params | {bounded: factor * params[bounded]}, data)

        return jax.vmap(jax.value_and_grad(fit))(jnp.array([1 - 1e-5, 1, 1 + 1e-5]))

    values, gradients = jax.device_get(slopes(jax.random.key(1)))
    assert gradients[1] == pytest.approx((values[2] - values[0]) / 2e-5, rel=1e-5)
