"""Slides, dwells, wobbles and random arrivals: their evidence, their paths and their posterior."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxdecon as jd
from jaxdecon import pulses
from jaxdecon.pulses._infer import _patterns
from jaxdecon.pulses._infer._modulated import _candidates, _sampler, _search
from jaxdecon.pulses._model import _padding, _schedules
from jaxdecon.pulses._model._regression import Numbering
from jaxdecon.pulses._prepare import _problem
from jaxdecon.pulses._prepare._options import MODULATED, Effort, Options
from tests.pulses.support import assert_near, fit, losses, means

FEW = {"periods": [1, 2, 6], "chains": 1, "draws": 50}


def simulate(pattern, levels, length, **more):
    options = {"pulses": 200, "jitter_sd": 1.0, "loss": 0.05} | more
    return pulses.simulate(pattern=pattern, levels=levels, length=length, **options)


def test_a_dwell_has_its_levels_their_lengths_and_no_false_losses(tmp_path):
    data, _, truth = simulate("dwell", [800, 1000, 1250], 15, noise="arrival", spurious=0.01)
    result = fit(data[:-20], forecast=25, **FEW)
    summary = result.summary()
    assert (summary["pattern"], summary["period"], summary["noise"]) == ("dwell", 45, "arrival")
    assert_near(summary["parameters"]["levels"], [800, 1000, 1250])
    assert_near([*summary["levels"], summary["jitter_sd"]], [*truth["levels"], 1])
    assert means(summary["parameters"]["lengths"]).tolist() == [15, 15, 15]
    assert losses(summary["missing"]) == {
        index: count for index, count in losses(truth["missing"]).items() if index < len(data) - 21
    }
    to_come = np.delete(data, truth["spurious"])[-18:]
    assert np.abs(means(summary["forecast"])[:, None] - to_come[None]).min(axis=0).max() < 5
    result.save(tmp_path / "dwell.nc")
    assert "for 15 intervals" in str(jd.load(tmp_path / "dwell.nc"))


def test_a_wobble_is_followed_across_a_pause():
    data, _, truth = simulate("wobble", [900, 1100], 37.3)
    pause = min(set(range(90, 110)) - set(losses(truth["missing"])))
    data[pause + 1 :] += 40_400
    result = fit(data, **FEW)
    summary, own = result.summary(), result.summary()["parameters"]
    assert (summary["pattern"], [each["index"] for each in summary["pauses"]]) == (
        "wobble",
        [pause],
    )
    assert_near([own["mean"], own["amplitude"], own["period"]], [1000, 100, 37.3])
    assert losses(summary["missing"]) == losses(truth["missing"])
    assert len(result._figures()) == 2


def test_a_quick_slide_is_no_stagger_and_units_do_not_matter():
    data, _, truth = simulate("slide", [1.2e-6, 0.7e-6], 6, jitter_sd=1e-9)
    summary = fit(data, **FEW).summary()
    assert (summary["pattern"], summary["period"]) == ("slide", 6)
    assert_near([summary["parameters"]["step"], *summary["levels"]], [-1e-7, *truth["levels"]])


def test_random_arrivals_are_called_random():
    data = simulate("random", [1000], 30, loss=0.0).data
    summary = fit(data, **FEW | {"draws": 400}).summary()
    assert (summary["pattern"], summary["missing"], summary["warnings"]) == ("random", [], [])
    assert_near([summary["parameters"]["mean"]], [1000])
    assert summary["forecast"][3]["sd"] == pytest.approx(2000, rel=0.35)


def search(intervals):
    return _search.search(_padding.make_data(intervals, 1e-8), MODULATED, "auto")


@pytest.mark.usefixtures("x64")
def test_a_slow_slide_and_an_irregular_dwell_are_found_and_a_drift_is_neither():
    random = np.random.default_rng(0)
    found = search(np.diff(simulate("slide", [0.6, 1.5], 40, jitter_sd=0.002, loss=0.15).data))
    assert _candidates.best(*found.candidates.values()).schedule == _schedules.Slide(40)

    levels = np.repeat(
        np.array([0.8, 1.0, 1.3])[random.integers(1, 3, 16).cumsum() % 3],
        random.integers(5, 20, 16),
    )
    dwell = _candidates.best(*search(random.normal(levels, 0.002)).candidates.values())
    assert (dwell.schedule.pattern, dwell.schedule.cycle) == ("dwell", None)
    np.testing.assert_allclose(dwell.levels()[dwell.path.slot[:-1]], levels, atol=0.002)

    found = search(1 + 0.01 * random.normal(size=150).cumsum())
    assert found.log_drift > _candidates.best(*found.candidates.values()).log_evidence


def test_the_evidence_on_the_host_is_that_of_the_compiled_model(x64):
    """Both know period 1. They agree to within Laplace's method, where the path is certain."""
    data = simulate(None, [1000], 30, jitter_sd=5.0, loss=0.1, spurious=0.01).data
    options = Options([1, 6], "jitter", 1, "interval", 0, "default", Effort(1, 10, 0, False))
    problem = _problem.prepare(data, None, None, options._replace(pattern=["jitter", "stagger"]))
    scores = _patterns.score(problem)
    host = _search.search(scores.data, (), "interval").candidates["jitter"]
    host = _candidates.polished(host, scores.data, "interval")
    assert host.log_evidence == pytest.approx(scores.periods[1], abs=2)


def test_the_evidence_for_random_arrivals_is_their_likelihood_averaged_over_the_prior():
    intervals = np.random.default_rng(0).exponential(1.4, 30)

    def joint(mean):
        return stats.expon.pdf(intervals, scale=mean).prod() * stats.lognorm.pdf(mean, 2)

    expected = np.log(integrate.quad(joint, 0.2, 10, epsabs=0)[0])
    assert _patterns.log_random(intervals) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("noise", ["interval", "arrival"])
def test_the_samplers_errors_are_as_large_as_it_says(noise):
    """Over many trains the standardised errors have unit variance, unless the model is wrong."""

    def spread(fitted_as):
        random, scores = np.random.default_rng(0), []
        for _ in range(30):
            errors = random.normal(0, 0.003, 61)
            gaps = np.resize(np.linspace(0.8, 1.2, 10), 60)
            data = _padding.make_data(
                gaps + (errors[1:] if noise == "interval" else np.diff(errors)), 1e-8
            )
            path = Numbering(np.r_[-2, np.ones(60, int)], np.arange(10, 71))
            mode = _candidates.scored(_schedules.Slide(10), path, data, fitted_as)
            draws = _sampler.Chain(mode, data, random).sweeps(25)["coefficients"]
            draws = draws @ np.array([[1, 1], [1, -1]])
            scores.append((draws.mean(axis=0) - [2, -0.4]) / draws.std(axis=0, ddof=1))
        return np.sqrt(np.mean(np.square(scores), axis=0))

    # The root mean square of 30 has a standard error of 0.13, and a Student-t's tails add a little.
    assert (np.abs(spread(noise) - 1) < 0.5).all()
    if noise == "arrival":
        assert spread("interval")[0] < 0.5
