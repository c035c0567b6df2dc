"""Bad input, the misfit warning, the forecast's arithmetic and the simulator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxdecon import InputError, chirp
from jaxdecon.chirp._infer import _laplace
from jaxdecon.chirp._infer._posterior import Draws
from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._prepare import _problem
from jaxdecon.chirp._report import _misfit, _predictive
from tests.chirp import oracles

GOOD = np.sin(np.arange(20.0))
T = np.arange(1.0, 301)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([], {}, "Too few samples: there are 0"),
        (GOOD[:5], {}, "Too few samples: there are 5, and a fit needs at least 8"),
        (np.where(GOOD > 0.8, GOOD, np.nan), {}, "outside the gaps"),
        (GOOD, {"components": 4}, "4 chirps need at least 23"),
        (np.full(20, 0.1), {}, "constant"),
        (np.zeros(20, complex), {}, "constant"),
        ([*GOOD, "x"], {}, "Sample 21 is 'x', not a number"),
        ([*GOOD, np.inf], {}, "Sample 21 is infinite"),
        (np.ones((20, 2)), {}, r"shape \(20, 2\)"),
        ([[1, 2], [3]], {}, "not a number|unequal"),
        ("a.csv", {}, "is the path"),
        (GOOD, {"components": "many"}, "components must be"),
        (GOOD, {"components": -1}, "components must be"),
        (GOOD, {"noise": "pink"}, "noise must be"),
        (GOOD, {"shape": "bent"}, "shape must be"),
        (GOOD, {"shape": "free", "preset": "paper"}, "fits a linear chirp"),
        (GOOD, {"window": (30, 40)}, "span 0 to 20 samples"),
        (GOOD, {"window": (1, 1.5), "sampling_rate": 10}, "there are 5 in the window"),
        ([*GOOD, "x"], {"window": (5, 30)}, "Sample 21 is 'x'"),
        (GOOD, {"forecast": -1}, "forecast must be"),
        (GOOD, {"forecast": 10**9}, "at most"),
        (GOOD, {"sampling_rate": 0}, "sampling_rate must be"),
        (GOOD, {"preset": "best"}, "preset must be"),
        (GOOD, {"prior_variance": 2}, "belongs to the paper preset"),
        (GOOD, {"preset": "paper", "components": "auto"}, "exactly one chirp"),
        (GOOD * (1 + 1j), {"preset": "paper"}, "real samples only"),
        (GOOD * 500, {"preset": "paper"}, "amplitudes up to 100"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, cause):
    with pytest.raises(InputError, match=cause):
        chirp.fit(data, **options)


def test_gaps_may_be_masked_none_or_missing():
    expected = np.r_[np.nan, GOOD]
    for data in (
        np.ma.masked_equal(np.r_[9, GOOD], 9),
        [None, *GOOD],
        pd.Series(expected, dtype="Float64"),
        expected[:, None],
    ):
        assert_array_equal(_problem.prepare(data).observed, expected[None])


def misfit(samples):
    problem = _problem.prepare(samples)
    start = _aliases.recentre(np.array([[0.5, 0.003]]), problem.centre)
    mode = _laplace.find_mode(problem.data, start, 1.0, 0.0)
    return " ".join(_misfit.warnings(problem, mode.residual, mode.peaks, False))


def simulated(**options):
    return chirp.simulate(samples=300, alpha=0.5, beta=0.003, **options).data


@pytest.mark.parametrize("iq", [False, True])
def test_a_true_chirp_is_seldom_called_a_misfit(iq):
    # Three tests at 0.1% each: four alarms in 100 would have a probability of 0.03%.
    assert sum(bool(misfit(simulated(seed=seed, iq=iq))) for seed in range(100)) < 4


def test_each_kind_of_misfit_is_named():
    noise, phase = simulated(amplitude=0), 0.5 * T + 0.003 * T**2
    assert "sweep curves" in misfit(2 * np.cos(phase + 3 * (T / 150 - 1) ** 3) + noise)
    assert "amplitude changes" in misfit(4 * np.exp(-T / 150) * np.cos(phase) + noise)
    assert "louder at some times" in misfit(2 * np.cos(phase) + noise * np.where(T > 200, 3, 1))
    coloured = misfit(simulated(rho=0.7))
    assert "correlated in time" in coloured and "--shape free" in coloured


def test_the_forecast_is_the_dense_gaussian_conditional():
    samples = chirp.simulate(samples=12).data
    samples[[4, 11]] = np.nan
    problem, count = _problem.prepare(samples), 40_000
    one = (np.array([[0.8, 0.05]]), np.array([1 - 0.5j]), 0.2, 0.7, 0.8)
    draws = Draws(*(np.broadcast_to(each, (1, count, *np.shape(each))) for each in one))
    future = _predictive.predict(problem, draws, 3, np.random.default_rng(0)).forecast[0, :, :, 0]
    future = (future - problem.mean) / problem.scale

    times = np.r_[problem.data.times, np.arange(13, 16) - problem.centre]
    mean = oracles.columns(one[0], times, 1) @ [1, -0.5, 0.2]
    joint = oracles.noise_covariance(times, 0.7**2 * (1 - 0.8**2), 0.8, 1)
    gain = np.linalg.solve(joint[:-3, :-3], joint[:-3, -3:]).T
    expected = mean[-3:] + gain @ (problem.data.values[0] - mean[:-3])
    assert_allclose(future.mean(axis=0), expected, atol=4 * 0.7 / count**0.5)
    covariance = joint[-3:, -3:] - gain @ joint[:-3, -3:]
    assert_allclose(np.cov(future.T), covariance, atol=4 * 0.49 * (2 / count) ** 0.5)


def test_the_simulator_follows_its_formula():
    data, options, truth = chirp.simulate(
        samples=20_000, alpha=[1, 2], beta=[0, -0.1], amplitude=[1, 3], phase=0.4, rho=np.log(2)
    )
    t = np.arange(1.0, 20_001)
    assert_allclose(truth["clean"], np.cos(t + 0.4) + 3 * np.cos(2 * t - 0.1 * t**2 + 0.4), 0, 1e-6)
    assert_allclose(truth["beta"], [-0.1, 0])
    noise = data - truth["clean"]
    assert_allclose([noise.var(), np.mean(noise[1:] * noise[:-1])], [1, 0.5], atol=4 * 0.013)
    assert options == {"components": 2, "forecast": 5, "noise": "exponential"}
    with pytest.raises(InputError, match="one for each of 3 chirps"):
        chirp.simulate(components=3, amplitude=[1, 2])
