"""The engine's functions, on models that a user would write."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxdecon as jd
from jaxdecon.inference import _tempering
from tests.inference import models


def test_the_manuals_model_is_short_and_finds_its_order():
    page = (Path(__file__).parents[2] / "docs" / "engine.md").read_text("utf-8")
    [code], names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    with jax.numpy_rank_promotion("allow"):
        exec(code, names)
    assert len(code.splitlines()) < 40
    table = arviz.summary(arviz.from_datatree(names["tree"]), var_names="ar")
    assert (np.abs(table["mean"] - [0.9, -0.5]) < 4 * table["sd"]).all()
    assert names["tree"]["posterior_predictive"]["observed"].shape == (2, 300, 200)
    assert names["values"][1] - names["values"][0] > 10 > 20 * names["errors"].max()


class State(NamedTuple):
    position: dict


def test_any_object_of_the_shape_will_do_even_with_an_estimated_likelihood():
    """One normal observation of a normal mean. The likelihood is times noise of mean 1."""

    def step(key, state, data):
        return State({"mean": data / 2 + jax.random.normal(key) / 2**0.5}), None

    def log_likelihood(params, data, *, key):
        return dist.Normal(params["mean"]).log_prob(data) + jax.random.normal(key) - 0.5

    model = SimpleNamespace(
        sample_prior=lambda key: {"mean": jax.random.normal(key)},
        log_prior=lambda params: dist.Normal().log_prob(params["mean"]),
        log_likelihood=log_likelihood,
        init=lambda key, data: State({"mean": jnp.zeros(())}),
        step=step,
    )
    draws = jd.sample(jax.random.key(0), model, 3.0, chains=2, warmup=1, draws=200)["mean"]
    assert stats.kstest(np.ravel(draws), stats.norm(1.5, 2**-0.5).cdf).pvalue > 1e-3
    value, error = jd.log_evidence(jax.random.key(0), model, 3.0)
    assert abs(value - stats.norm(0, 2**0.5).logpdf(3)) < stats.t.isf(5e-4, 7) * error < 0.3


@pytest.mark.unoptimised
def test_stacked_orders_have_their_own_densities():
    each = [models.paper(order) for order in (1, 2, 3)]

    @jax.jit
    def densities(model):
        params = model.sample_prior(jax.random.key(0))
        return (
            params["ar"] != 0,
            model.log_prior(params),
            model.log_likelihood(params, jnp.ones((2, 8))),
        )

    counted, *stacked = jax.vmap(densities)(jd.stack(each))
    np.testing.assert_array_equal(counted, np.tri(3))
    np.testing.assert_allclose(
        np.transpose(stacked), [densities(one)[1:] for one in each], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jd.stack([]), "no models"),
        (lambda: jd.stack([models.paper(), models.line()]), "Model 1 differs"),
        (lambda: models.paper(echo_sd=dist.Normal()), "no prior 'echo_sd'"),
        (lambda: models.paper(ar=dist.Normal(np.zeros(2))), r"shape \(2,\)"),
        (lambda: models.paper(order=4), "max_order must be"),
        (lambda: models.line(slope=1.0), "NumPyro distribution"),
        (lambda: jd.array.Model(sensors=2, samples=9, lags=(1, 4), order=1), "lags must be"),
        (lambda: jd.sample(jax.random.key(0), models.paper(), np.ones((3, 8))), r"shape \(3, 8\)"),
        (lambda: jd.sample(jax.random.key(0), models.line(), np.ones(8), chains=0), "chains must"),
        (
            lambda: jd.sample(jax.random.key(0), models.line(slope=dist.Poisson(1.0)), np.ones(8)),
            "slope is discrete",
        ),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(jd.InputError, match=cause):
        call()


def test_a_priors_leaves_come_in_the_order_of_their_names():
    """NumPyro's own order differs between processes, which then share no compiled program."""
    priors = {
        "a": dist.Normal(loc=1.0, scale=2.0),
        "b": dist.Gamma(concentration=3.0, rate=4.0),
        "c": dist.Kumaraswamy(concentration0=5.0, concentration1=6.0),
        "d": dist.Weibull(concentration=7.0, scale=8.0),
    }
    leaves, structure = jax.tree.flatten(jd.Model(priors=priors))
    assert leaves == [*range(1, 9)]
    assert jax.tree.unflatten(structure, leaves).priors["b"].rate == 4


def test_bridging_both_ways_is_unbiased_with_an_honest_error():
    """Log weights that are normal, with the means that a ratio of e² gives them."""
    noise = 2 * np.random.default_rng(0).normal(size=(2, 400, 16))
    ratios, errors = jax.jit(jax.vmap(_tempering.bridge))(2 - 2 + noise[0], -2 - 2 + noise[1])
    assert abs(ratios.mean() - 2) < 4 * ratios.std() / 20
    assert errors.mean() / ratios.std() == pytest.approx(1, abs=4 / 800**0.5)
