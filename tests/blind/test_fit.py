import re
from pathlib import Path

import numpy as np
import obspy
import pytest
from scipy import stats

import jaxdecon as jd
from jaxdecon.blind._infer import _default, _optimise
from jaxdecon.blind._model import _wavelets
from jaxdecon.blind._prepare import _problem
from jaxdecon.blind._report import _gaussianity

CASES = [
    (1, -0.833, 0.167),
    (1, -2.333, 0.667),
    (1, -3.5, 1.5),
    (1, -5, 6),
    (1, -4.25, 4.75, -0.938),
]


def fit(data, **options):
    return jd.blind.fit(data, **{"draws": 0, "progress": False} | options)


def test_the_papers_cases_with_the_order_chosen_and_honest_errors():
    errors, orders, scores = [], [], []
    for seed in range(10):
        data, _, truth = jd.blind.simulate(wavelet=CASES[seed % 5], seed=seed)
        result = fit(data)
        summary = result.summary()
        assert summary["identifiable"] and summary["minimum_phase"] == (seed % 5 == 0)
        errors.append(_wavelets.distance(result.wavelet, truth["wavelet"]))
        orders.append(summary["order"] == truth["order"])
        scores.append(errors[-1] / np.linalg.norm(summary["wavelet_sd"]))
    assert np.median(errors) <= 0.02 and np.quantile(errors, 0.9) <= 0.05
    assert np.mean(orders) >= 0.85
    # Each squared score has mean 1, and at least one degree of freedom.
    low, high = stats.chi2.ppf([0.001, 0.999], len(scores))
    assert low < np.square(scores).sum() < high


def test_the_documented_example_runs_and_comes_back_from_its_file(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "blind.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    result, truth = names["result"], names["sim"].truth
    assert result.summary()["converged"] and result.summary()["warnings"] == []
    assert np.var(result.innovations - truth["innovations"]) < 0.01 * np.var(truth["innovations"])
    result.save(tmp_path / "result.nc")
    loaded = jd.load(tmp_path / "result.nc")
    assert loaded.tree.identical(result.tree) and str(loaded) == str(result)


@pytest.mark.parametrize("scale", [1e-9, -1e200])
def test_rescaling_changes_only_the_units(scale):
    data = jd.blind.simulate().data
    plain, scaled = fit(data), fit(data * scale)
    sign = np.sign(scale)
    np.testing.assert_allclose(sign * scaled.wavelet, plain.wavelet, atol=1e-4)
    np.testing.assert_allclose(scaled.innovations / abs(scale), plain.innovations, atol=1e-2)


@pytest.mark.parametrize("law", ["laplace", "uniform"])
def test_symmetric_innovations(law):
    data, _, truth = jd.blind.simulate(innovations=law, samples=4000)
    result = fit(data)
    assert _wavelets.distance(result.wavelet, truth["wavelet"]) <= 0.05
    assert result.summary()["identifiable"]
    assert (result.summary()["kurtosis"] > 0) == (law == "laplace")


def test_an_order_too_large_to_try_every_flip():
    wavelet = np.random.default_rng(0).normal(size=15)
    result = fit(jd.blind.simulate(wavelet=wavelet, samples=4000).data, order=14)
    assert _wavelets.distance(result.wavelet, wavelet) <= 0.05


def test_gaps_mutes_and_dead_traces():
    data, _, truth = jd.blind.simulate()
    data[:20], data[300:340], data[400::37] = 0.0, np.nan, np.nan
    traces = np.array([np.full(640, 7.0), data, np.full(640, np.nan)])
    result = fit(traces)
    assert _wavelets.distance(result.wavelet, truth["wavelet"]) <= 0.05
    np.testing.assert_array_equal(np.isnan(result.innovations), np.isnan(traces))
    assert not result.innovations[0].any() and not result.innovations[1, :20].any()
    assert result.summary()["dead_traces"] == [0, 2]
    assert "Skipped 2 of 3 traces as dead" in result.summary()["warnings"][0]


def test_a_window_in_seconds_of_an_obspy_trace():
    first, second = (jd.blind.simulate(wavelet=CASES[case]) for case in (0, 3))
    trace = obspy.Trace(np.r_[first.data, second.data], {"sampling_rate": 100})
    result = fit(trace, window=(6.4, 99))
    assert _wavelets.distance(result.wavelet, second.truth["wavelet"]) <= 0.05
    assert result.innovations.shape == (1280,) and result.summary()["window"] == [6.4, 12.8]


def test_a_turned_ricker_wavelet_in_noise():
    data, options, truth = jd.blind.simulate(
        wavelet="ricker", innovations="sparse", samples=1000, traces=24, snr_db=20
    )
    result = fit(data, **options, draws=None)
    summary = result.summary()
    assert _wavelets.correlation(result.wavelet, truth["wavelet"]) >= 0.95
    assert summary["model"] == "band-limited" and summary["identifiable"] and summary["converged"]
    phase = summary["phase_deg"]
    assert abs((phase["mean"] - truth["phase_deg"] + 90) % 180 - 90) < 4 * phase["sd"] < 15
    rebuilt = np.convolve(result.innovations[0], result.wavelet)[summary["origin"] :][:1000]
    assert np.corrcoef(rebuilt, truth["clean"][0])[0, 1] > 0.98
    assert len(result.plot().axes) > 4


@pytest.mark.slow
def test_turning_real_traces_turns_their_wavelet(shared_data):
    stream = obspy.read(shared_data / "traces" / "penobscot_xl1155_il1140-1239.sgy")
    turned = _wavelets.rotate(np.array([trace.data for trace in stream], float), 60)
    before = fit(stream, window=(0.5, 3)).wavelet
    after = fit(turned, sampling_rate=250, window=(0.5, 3)).wavelet
    matches = [
        _wavelets.correlation(_wavelets.rotate(np.pad(before, 32), a), after) for a in range(180)
    ]
    assert abs(np.argmax(matches) - 60) <= 15 and max(matches) > 0.95


def test_gaussian_data_are_reported_as_such():
    summary = fit(jd.blind.simulate(innovations="gaussian").data).summary()
    assert not summary["identifiable"] and "look Gaussian" in summary["warnings"][0]


def test_the_test_of_gaussianity_keeps_its_level_for_alike_and_decaying_traces():
    values = []
    for seed in range(40):
        traces = jd.blind.simulate(innovations="gaussian", traces=3, seed=seed).data
        traces = (traces[:1] + 0.1 * traces) * np.logspace(0, -0.7, 640)
        values.append(_gaussianity.p_value(_problem.standardised(traces), seed))
    alarms = np.sum(np.array(values) <= _gaussianity.LEVEL)
    assert alarms <= stats.binom.isf(0.001, len(values), _gaussianity.LEVEL)


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    data = jd.blind.simulate().data
    summary = fit(data, draws=8).summary()
    assert not summary["converged"] and "chains have not converged" in summary["warnings"][0]
    assert summary["divergences"] == 0

    def hurried(*arguments, **options):
        return _optimise.maximise(*arguments, steps=2)

    monkeypatch.setattr(_default._exact, "maximise", hurried)
    summary = fit(data).summary()
    assert not summary["converged"] and "peak has not converged" in summary["warnings"][-1]


NOISE = np.random.default_rng(0).normal(size=100)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.ones(100), {}, "is constant"),
        (np.full((2, 100), np.nan), {}, "Every trace is all gaps"),
        (NOISE[:20], {}, "20 samples is too short"),
        (NOISE, {"order": 40}, "too short for order 40"),
        (np.r_[NOISE[:20], np.full(80, np.nan)], {}, "outside gaps"),
        (NOISE.reshape(50, 2), {}, "transpose"),
        (NOISE.reshape(1, 1, 100), {}, "shape"),
        (NOISE + 1j, {}, "not real numbers"),
        ([[1, 2], [3]], {}, "one length"),
        (np.r_[NOISE, np.inf], {}, "Sample 100 of trace 0 is infinite"),
        (NOISE, {"window": (200, 300)}, "span 0 to 100 samples"),
        (NOISE, {"window": (0, 10)}, "in the window is too short"),
        (NOISE, {"window": 3}, "a start and an end"),
        (NOISE, {"sampling_rate": 0}, "positive"),
        (NOISE, {"order": 0}, "whole number"),
        (NOISE, {"phase": "mixed"}, "one of minimum, zero"),
        (NOISE, {"phase": "zero", "model": "exact"}, "for the band-limited model"),
        (NOISE, {"reflectivity": "white", "method": "roots"}, "for the likelihood method"),
        (NOISE, {"reflectivity": NOISE}, "at least 128 samples"),
        (NOISE, {"reflectivity": np.tile(NOISE, 2) + 9}, "as an impedance is"),
        (NOISE, {"reflectivity": "absent.csv"}, "absent.csv"),
        (NOISE, {"method": "best"}, "one of likelihood"),
        (NOISE, {"method": "likelihood", "preset": "paper"}, "no likelihood method"),
        (NOISE, {"method": "roots", "draws": 5}, "for the likelihood method"),
    ],
)
def test_bad_input_names_its_cause(data, options, cause):
    with pytest.raises(jd.InputError, match=cause):
        jd.blind.fit(data, **options)
