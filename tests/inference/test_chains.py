"""The runner, its stages and the diagnostics, on an autoregression whose law is known."""

import arviz
import jax
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxdecon.inference import _stages
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.inference._runner import CHUNK, Info, running


def step(key, state, data):
    mean, memory = data
    state = mean + memory * (state - mean) + (1 - memory**2) ** 0.5 * jax.random.normal(key)
    return state, Info(state, 2 * state)


def run(sweeps, **options):
    data = [(np.float64(mean), np.float64(0.0)) for mean in (0, 10, 20)]
    with running(step, progress=False, **({"seed": 0} | options)) as runner:
        return runner.run([np.float64(0)] * 3, data, sweeps)


def test_each_chain_has_its_own_data_and_its_own_randomness():
    runs = run(1010)
    noise = np.array([each.small - mean for each, mean in zip(runs, (0, 10, 20), strict=True)])
    assert noise.shape == (3, 1010)
    assert len(np.unique(noise.round(9))) == noise.size
    assert np.abs(noise.mean(axis=1)).max() < 4 / np.sqrt(1010)
    for each in runs:
        assert each.total == pytest.approx(2 * each.small.sum())
        assert each.state == each.small[-1]
        np.testing.assert_allclose(each.thinned[:-1], 2 * each.small[CHUNK - 1 :: CHUNK])


def test_threads_and_vmap_give_the_same_draws_and_seeds_differ():
    threads, batched, other = run(30), run(30, batched=True), run(30, seed=1)
    np.testing.assert_allclose([each.small for each in threads], [each.small for each in batched])
    assert not np.allclose(threads[0].small, other[0].small)
    assert not jax.config.jax_enable_x64


def sample(memory, starts=(0, 0), **options):
    with running(step, seed=0, progress=False) as runner:
        states, data = [np.float64(each) for each in starts], (np.float64(0), np.float64(memory))
        return _stages.sample(runner, states, data, lambda chains: {"x": chains.small}, **options)


def test_sampling_stops_at_once_goes_on_or_reaches_the_cap_as_the_chains_need():
    quick, slow, stuck = (sample(memory, draws=300, cap=20_000) for memory in (0, 0.95, 0.99999))
    assert quick.diagnostics.converged
    assert quick.chains.small.shape == (2, 300)
    assert slow.diagnostics.converged
    assert 300 < slow.chains.sweeps < slow.sweeps < 20_000
    assert not stuck.diagnostics.converged
    assert stuck.sweeps == 20_000


def test_the_draws_before_a_restart_are_dropped():
    def restart(runs):
        return [np.float64(0)] * 2 if np.abs(runs[1].small).max() > 100 else None

    sampled = sample(0.9, starts=(0, 1e30), draws=100, cap=20_000, restart=restart)
    assert sampled.diagnostics.converged
    assert np.abs(sampled.chains.small).max() < 6


def test_diagnostics_are_the_worst_of_arviz_over_what_varies():
    draws = np.random.default_rng(0).normal(size=(4, 300, 2))
    apart = draws[..., 0] + np.arange(4)[:, None]
    found = diagnose({"fine": draws, "apart": apart, "fixed": np.zeros((4, 300))})
    assert found.max_r_hat == pytest.approx(arviz.rhat(apart))
    assert found.min_ess == pytest.approx(arviz.ess(apart))
    assert found.worst == "apart"
    assert diagnose({"fine": draws}).converged


@pytest.mark.parametrize(
    "draws",
    [
        np.repeat([[0.0], [1.0]], 500, axis=1),
        np.linspace(0, 1, 501)[None],
        np.full((2, 500), np.nan),
    ],
    ids=["frozen apart", "one chain that drifts", "not a number"],
)
def test_broken_chains_fail_with_finite_figures(draws):
    found = diagnose({"x": draws})
    assert not found.converged
    assert np.isfinite([found.max_r_hat, found.min_ess]).all()


@pytest.mark.parametrize("shape", [(4, 300), (2, 51), (3, 9), (8, 1000)])
@pytest.mark.parametrize("memory", [-0.6, 0.0, 0.9, 0.999])
def test_each_figure_is_that_of_arviz_with_ties_too(shape, memory):
    smooth = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=shape))
    for draws in (smooth, smooth.round()):
        found = diagnose({"x": draws})
        assert found.max_r_hat == pytest.approx(arviz.rhat(draws))
        assert found.min_ess == pytest.approx(arviz.ess(draws), rel=1e-6 if shape[1] > 9 else 0.2)


def test_divergences_are_counted_and_warned_of_in_what_is_condensed():
    seen = []

    def condense(small):
        seen.append(small)
        return {"x": small, "diverging": small > 1}

    with running(step, seed=0, progress=False) as runner:
        data = (np.float64(0), np.float64(0.95))
        chains, found, sweeps = _stages.sample(
            runner,
            [np.float64(0)] * 2,
            data,
            lambda chains: {"x": chains.small["x"]},
            draws=300,
            cap=20_000,
            condense=condense,
        )
    assert chains.sweeps == sweeps > 300
    summary = found.summary("Another.")
    assert summary["divergences"] == (np.concatenate(seen) > 1).sum()
    assert ["diverged" in each for each in summary["warnings"]] == [True, False]
    assert "divergences" not in diagnose({"x": chains.small["x"]}).summary()


def test_hopeless_chains_are_not_run_further():
    assert sample(0.99999, starts=(0, 9), draws=300, cap=20_000, hopeless=1.5).sweeps == 300
