import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdecon as jd
from jaxdecon.chirp._infer import _count
from tests.chirp.records import GAPS, one_real_chirp, two_complex_chirps


def fit(data, **options):
    return jd.chirp.fit(data, **options, progress=False)


def near(estimate, value):
    return abs(estimate["mean"] - value) < 4 * estimate["sd"]


def warns(result, words):
    return any(words in warning for warning in result.summary()["warnings"])


@pytest.fixture(scope="module")
def real():
    return fit(one_real_chirp().data, forecast=5, sampling_rate=1000)


@pytest.fixture(scope="module")
def iq():
    data, options, _ = two_complex_chirps()
    return fit(data, **options)


def test_one_real_chirp(real):
    summary, truth = real.summary(), one_real_chirp().truth
    (found,) = summary["components"]
    assert summary["converged"] and not summary["warnings"]
    assert near(found["alpha"], 2) and near(found["beta"], -0.03) and near(found["amplitude"], 2)
    assert found["beta"]["sd"] < 0.002 and near(summary["noise_sd"], 0.2)
    assert near(found["start_hz"], 1940 / (2 * np.pi)) and near(found["end_hz"], 800 / (2 * np.pi))
    assert all(map(near, summary["forecast"], truth["future"])) and len(summary["forecast"]) == 5
    phase = real.tree["posterior"]["phase"]
    assert abs(phase.mean() - 1) < 4 * phase.std() < 1
    assert np.std(real.fitted - truth["clean"]) < 0.2


def test_two_complex_chirps_with_gaps_an_offset_and_correlated_noise(iq):
    summary, truth = iq.summary(), two_complex_chirps().truth
    assert summary["converged"]
    for index, found in enumerate(summary["components"]):
        assert all(near(found[name], truth[name][index]) for name in ("alpha", "beta", "amplitude"))
    assert near(summary["offset"]["i"], 3) and near(summary["offset"]["q"], -1)
    assert near(summary["rho"], 0.5) and near(summary["noise_sd"], 1)
    for step, future in zip(summary["forecast"], truth["future"] + (3 - 1j), strict=True):
        assert near(step["i"], future.real) and near(step["q"], future.imag)
    assert_array_equal(np.flatnonzero(np.isnan(iq.observed)), GAPS)
    assert np.abs(iq.fitted - truth["clean"] - (3 - 1j))[GAPS].max() < 2


@pytest.mark.parametrize("factor", [1.0, 1e-9, 1e200])
def test_the_same_seed_gives_the_same_draws_in_any_units(real, factor):
    scaled = fit(one_real_chirp().data * factor, forecast=5)
    assert_array_equal(scaled.tree["posterior"]["beta"], real.tree["posterior"]["beta"])
    assert_allclose(scaled.fitted / factor, real.fitted, rtol=1e-10)
    for ours, theirs in zip(scaled.summary()["forecast"], real.summary()["forecast"], strict=True):
        assert ours["sd"] / factor == pytest.approx(theirs["sd"])


def test_a_result_is_drawn_written_and_read_back(iq, tmp_path):
    iq.save_folder(tmp_path)
    back = jd.load(tmp_path)
    assert back.summary() == iq.summary() and str(back) == str(iq)
    assert_array_equal(back.fitted, iq.fitted)
    assert (tmp_path / "report.html").read_text().count("<img") == 4
    assert (tmp_path / "forecast.csv").read_text().startswith("t,i_mean,i_sd,i_lower,i_upper,q_")


def test_samples_without_noise_are_fitted_to_the_floor():
    summary = fit(one_real_chirp(noise_sd=0).data, components="auto").summary()
    (found,) = summary["components"]
    assert summary["converged"] and not summary["warnings"]
    assert found["beta"]["mean"] == pytest.approx(-0.03, abs=1e-8)


def test_a_peak_on_the_edge_of_the_range_is_not_cut_in_two():
    (found,) = fit(one_real_chirp(alpha=1.0, beta=np.pi / 2).data).summary()["components"]
    assert found["beta"]["lower"] < np.sign(found["beta"]["mean"]) * np.pi / 2
    assert found["beta"]["upper"] > np.sign(found["beta"]["mean"]) * np.pi / 2
    assert found["beta"]["sd"] < 0.002 and abs(found["beta"]["mean"]) <= np.pi / 2


def test_a_window_is_fitted_alone_and_a_sweep_through_zero_is_warned_of(real):
    padded = fit(np.pad(one_real_chirp().data, 7), window=(0.007, 0.027), sampling_rate=1000)
    assert padded.summary()["components"] == real.summary()["components"]
    assert padded.summary()["variance_reduction"] > 0.95 and not hasattr(padded, "frequency")
    assert warns(fit(one_real_chirp(alpha=0.7, noise_sd=0.05).data), "sweeps through zero")


def test_rival_peaks_are_mixed_and_reported():
    """With every second sample lost, α and π − α fit equally well, but forecast differently."""
    data = one_real_chirp(samples=39, alpha=1.0, beta=0.01).data
    data[1::2] = np.nan
    result = fit(data, forecast=2)
    summary = result.summary()
    peaks = summary["components"][0]["peaks"]
    assert warns(result, "several peaks") and len(peaks) > 2 and peaks[0]["probability"] < 0.3
    assert summary["forecast"][0]["sd"] > 2 * summary["forecast"][1]["sd"]
    assert len(result.plot().subfigs) == 4


def test_noise_alone_is_counted_as_no_chirp():
    data = one_real_chirp(amplitude=0, noise_sd=1).data + 7
    result = fit(data, components="auto", forecast=1)
    summary = result.summary()
    assert summary["components"] == [] and near(summary["forecast"][0], 7)
    assert sum(summary["count_probabilities"].values()) == pytest.approx(1)
    assert len(result.plot().subfigs) == 3
    assert warns(fit(data, draws=50), "favours noise alone")


def test_short_chains_are_not_called_converged():
    result = fit(one_real_chirp().data, draws=6)
    assert not result.summary()["converged"] and warns(result, "not converged")


@pytest.mark.parametrize(
    ("odds", "count", "chosen", "words"),
    [
        ([0, 30, 60], 1, False, "more chirps than were asked for"),
        ([0, 30, 25, 20], 2, False, "only 1 of the chirps"),
        ([0, 30, 29.5], 1, True, "1 has probability 0.62"),
        ([0, 30, 60], 1, True, "stopped at its limit"),
    ],
)
def test_doubts_about_the_count(odds, count, chosen, words):
    assert words in _count.count_warnings(np.array(odds, float), count, chosen)[0]


def test_the_example_in_the_docs(capsys):
    page = (Path(__file__).parents[2] / "docs" / "chirp.md").read_text()
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    free = names["free"]
    assert abs(free.frequency[0, 500] - 250_000 / (2 * np.pi)) < 4 * free.frequency_sd[0, 500]
    found = names["result"].summary()["components"]
    assert len(found) == len(names["sim"].truth["beta"])
    assert all(map(near, (each["beta"] for each in found), names["sim"].truth["beta"]))
    assert "forecast +1" in capsys.readouterr().out
