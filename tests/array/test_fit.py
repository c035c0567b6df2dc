"""Whole fits of a small simulation, against its truth."""

import inspect

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxdecon as jd
from experiments.studies.array.study import correlation, f1, turn
from jaxdecon.inference._diagnostics import diagnose
from tests.array.small import fit

Z = 4.0
"""Posterior standard deviations within which the truth must lie."""


def near(estimate, truth):
    return abs(estimate["mean"] - truth) <= Z * estimate["sd"] + 1e-12


def test_the_truth_is_recovered(simulation, result):
    truth, found = simulation.truth, result.summary()
    assert found["converged"]
    assert found["warnings"] == []
    angle = found["back_azimuth_deg"]
    assert abs(turn(angle["mean"], truth["back_azimuth_deg"])) < Z * angle["sd"] < 30
    assert near(found["slowness_s_per_km"], truth["slowness_s_per_km"])
    assert all(map(near, found["delays_s"], truth["delays_s"]))
    assert all(map(near, found["ar"], truth["ar"]))
    assert f1(result, truth) > 0.9
    assert found["variance_reduction"] > found["beam"]["variance_reduction"]


def test_the_source_is_on_the_data_axis_with_an_honest_band(simulation, result):
    scores = (result.signal - simulation.truth["signal"]) / result.signal_sd
    assert correlation(result.signal, simulation.truth["signal"]) > 0.99
    assert 0.7 < scores.std() < 1.4
    np.testing.assert_array_equal(result.observed, simulation.data)
    np.testing.assert_allclose(result.times, np.arange(400) / 20)
    assert np.std(result.fitted - simulation.truth["clean"]) < 0.6 * simulation.truth["noise_sd"]


def test_the_posterior_is_in_the_units_of_the_data(simulation, result):
    posterior = result.tree["posterior"]
    for name, truth in (("innovation_sd", 100.0), ("decay", 7e-4), ("noise_sd", 40.0)):
        draws = posterior[name].values
        assert abs(draws.mean() - truth) < Z * draws.std(), name


def test_arrivals_are_listed_with_their_lags_in_seconds(simulation, result):
    truth = simulation.truth
    sensors, lags = np.nonzero(truth["amplitudes"])
    arrivals = result.summary()["arrivals"]
    assert [each["sensor"] for each in arrivals] == [str(sensor + 1) for sensor in sensors]
    np.testing.assert_allclose(
        [each["lag_s"] for each in arrivals], truth["lags"][lags] / 20, atol=0.01
    )
    sizes = [each["amplitude"] for each in arrivals]
    np.testing.assert_allclose(sizes, truth["amplitudes"][sensors, lags], atol=0.1)


def test_replicates_of_a_right_model_look_like_the_data(result):
    checks = result.tree["predictive_checks"]
    spread = {
        name: np.ptp(checks[name].values, axis=1) for name in ("observed", "posterior", "prior")
    }
    assert 0.8 < np.mean(spread["posterior"] / spread["observed"]) < 1.3
    assert 0.15 < checks["posterior_tail"].values.mean() < 0.85
    assert (spread["prior"] > spread["posterior"]).all()


def test_a_reversed_sensor_an_odd_gain_and_offsets_are_allowed_for(simulation):
    factors = np.array([1, 1, -1, 1, 50, 1])[:, None]
    offsets = np.arange(6)[:, None] * 3000.0
    result = fit(simulation, simulation.data * factors + offsets)
    found = result.summary()
    assert any("polarity of 3 " in warning for warning in found["warnings"])
    delays = [each["mean"] for each in found["delays_s"]]
    np.testing.assert_allclose(delays, simulation.truth["delays_s"], atol=0.01)
    error = (result.fitted - offsets) / factors - simulation.truth["clean"]
    assert error.std(axis=1).max() < simulation.truth["noise_sd"]
    assert 35 < result.amplitudes[4].max() < 60


def test_a_short_run_says_that_it_has_not_converged(simulation):
    found = fit(simulation, draws=10).summary()
    assert found["converged"] is False
    assert found["draws"] == 10
    assert any("not converged" in each and "max_draws" in each for each in found["warnings"])


@pytest.mark.parametrize(
    ("coordinates", "cause"), [(None, "no coordinates"), (np.outer(range(6), (1, 2)), "one line")]
)
def test_without_a_plane_of_sensors_there_are_delays_but_no_direction(
    simulation, coordinates, cause
):
    result = fit(simulation, coordinates=coordinates)
    found = result.summary()
    assert found["back_azimuth_deg"] is found["velocity_km_s"] is None
    assert found["beam"]["back_azimuth_deg"] is None
    assert any(cause in warning for warning in found["warnings"])
    assert "not estimated" in str(result)
    if coordinates is None:
        delays = [each["mean"] for each in found["delays_s"]]
        np.testing.assert_allclose(delays, simulation.truth["delays_s"], atol=0.01)


def test_replaced_priors_hold_exactly(simulation):
    """The data would have partial autocorrelations of 0.7 and −0.75."""
    priors = jd.array.Priors(reflection=dist.Uniform(-0.5, 0.5), decay=dist.Uniform(-1.1, -0.9))
    result = fit(simulation, priors=priors)
    assert 0.45 < np.abs(result.draws["reflection"][..., :3]).max() <= 0.5
    np.testing.assert_allclose(result.tree["posterior"]["decay"].values * 400, -1.0, atol=0.1)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_engine_repeats_a_fits_posterior(simulation, result, preset, tmp_path):
    """In JAX's own single precision, as a user who has set nothing gets it."""
    if preset == "paper":
        result = fit(simulation, preset="paper", warmup=100, draws=300)
    again = jd.sample(jax.random.key(1), result.model, result.data, chains=2, warmup=0, draws=300)
    assert {name: each.shape[2:] for name, each in again.items()} == {
        name: each.shape[2:] for name, each in result.draws.items()
    }

    def compared(draws):
        if preset == "paper":
            return np.dstack([draws["ar"], draws["amplitudes"].sum(axis=-1)])
        delays = draws["delays"][:, :, 0, :6]
        return np.dstack(
            [draws["reflection"][:, :, 0, :3], draws["slowness"][:, :, 0], np.diff(delays)]
        )

    both = [compared(jax.device_get(each)) for each in (result.draws, again)]
    size = min(diagnose({"all": each}).min_ess for each in both)
    first, second = (each.mean(axis=(0, 1)) for each in both)
    spreads = [each.std(axis=(0, 1)) for each in both]
    assert (np.abs(first - second) < Z * np.hypot(*spreads) / size**0.5).all()
    assert np.abs(np.log(spreads[0] / spreads[1])).max() < Z / size**0.5
    result.save(tmp_path / "result.nc")
    loaded = jd.load(tmp_path / "result.nc")
    assert loaded.model is loaded.data is loaded.draws is None


def test_the_evidence_chooses_the_order(simulation, tmp_path):
    result = fit(simulation, order=range(1, 5))
    found = result.summary()
    evidence, dic = (
        {each["order"]: each[key] for each in found["orders"]} for key in ("log_evidence", "dic")
    )
    assert evidence[2] > evidence[1] + 20 and dic[1] > dic[2] + 20
    assert found["order"] == max(evidence, key=evidence.get) == len(found["ar"]) == 3
    assert all(0 < each["shared_error"] <= each["log_evidence_error"] for each in found["orders"])
    assert "log evidence below the best" in str(result)
    # Other tests draw the rest.
    [figure] = (each for each in result._figures() if each.title == "Order")
    result._figures = lambda: [figure]
    result.save_folder(tmp_path)
    assert (tmp_path / "orders.csv").read_text().startswith("order,dic")


@pytest.mark.slow
def test_gaps_are_filled_and_two_sources_are_told_apart():
    """In one fit, as each needs a compilation of its own."""
    places = [(0, 0), (2, 0), (1, 2), (-1, 2), (-2, 0), (-1, -2), (1, -2)]
    simulation = jd.array.simulate(
        coordinates=places,
        samples=300,
        sources=2,
        echoes=0,
        whole_lags=False,
        ar=(1.2, -0.6),
        innovation_sd=100.0,
        noise_sd=20.0,
        velocity=8.0,
    )
    data = simulation.data.copy()
    data[2, 100:140] = data[0, :15] = data[5, -10:] = np.nan
    result = fit(simulation, data, lags=(-10, 12), order=2)
    found = result.summary()
    angles = sorted(each["back_azimuth_deg"]["mean"] for each in found["sources"])
    np.testing.assert_allclose(angles, sorted(simulation.truth["back_azimuth_deg"]), atol=5)
    assert found["back_azimuth_deg"] == found["sources"][0]["back_azimuth_deg"]
    assert np.isnan(result.observed).sum() == 65
    error = (result.fitted - simulation.truth["clean"])[np.isnan(data)]
    assert error.std() < 0.25 * np.nanstd(data)
    assert result.plot().axes


def test_the_papers_preset_measures_the_noise_and_the_decay():
    simulation = jd.array.simulate(sensors=4, echoes=0, whole_lags=True)
    options = {"preset": "paper", "lags": (-20, 20), "warmup": 100, "order": (1, 3)}
    result = fit(simulation, **options)
    found = result.summary()
    assert found["assumed"]["noise_sd"] == pytest.approx(62, rel=0.05)
    assert found["assumed"]["decay"] == pytest.approx(7e-4, abs=4e-4)
    assert found["order"] == 3
    assert correlation(result.signal, simulation.truth["signal"]) > 0.97
    np.testing.assert_array_equal(result.amplitudes[0, :21], np.arange(21) == 20)
    assert result.plot().axes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "best"}, "preset must be"),
        ({"order": 0}, "order must be"),
        ({"order": []}, "order is empty"),
        ({"order": 2.5}, "order must be"),
        ({"order": (3, 40)}, "order can be at most"),
        ({"lags": (5, 20)}, "lags must run"),
        ({"lags": (-5.5, 20)}, "two whole numbers"),
        ({"lags": (-300, 300)}, "too few for lags"),
        ({"chains": 0}, "chains must be"),
        ({"draws": 100, "max_draws": 50}, "max_draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"sources": 5}, "sources can be at most"),
        ({"noise_sd": 3.0}, "does not apply"),
        ({"priors": [1]}, "priors must be"),
        ({"priors": {"ar": dist.Normal()}}, "no prior .ar.. The model has slowness"),
        ({"priors": jd.array.Priors(decay=1.0)}, "continuous NumPyro"),
        ({"preset": "paper", "sources": 2}, "one source"),
        ({"preset": "paper", "noise_sd": 0.0}, "must be positive"),
        ({"preset": "paper", "decay": 1.0}, "smaller decay"),
    ],
)
def test_a_bad_option_is_named(simulation, options, cause):
    with pytest.raises(jd.InputError, match=cause):
        # As users call it, without the tests' own check of annotations.
        inspect.unwrap(jd.array.fit)(simulation.data, **simulation.options, **options)
