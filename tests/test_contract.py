"""What every analysis promises, on one small fit of each."""

import json
from functools import cache
from pathlib import Path

import arviz
import numpy as np
import pytest
import xarray as xr

import jaxdecon as jd
from jaxdecon import _limits
from jaxdecon.inference._programs import Program
from jaxdecon.io.results._journal import Journal
from tests.array import small
from tests.interrupt import interrupted

CASES = {
    # Its sweeps amplify rounding, so only a short run is the same under another layout.
    "array": (
        small.SIMULATION | {"echoes": 0},
        small.OPTIONS | {"warmup": 0, "draws": 8},
        lambda r: r.signal,
        lambda r: r.amplitudes,
    ),
    "blind": ({}, {"order": 2}, lambda r: r.innovations, lambda r: r.wavelet),
    "chirp": (
        {},
        {"chains": 2, "draws": 50},
        lambda r: r.fitted,
        lambda r: r.summary()["components"][0]["beta"]["mean"],
    ),
    "pulses": (
        {},
        {"periods": range(1, 5), "chains": 2, "draws": 50},
        lambda r: [level["mean"] for level in r.summary()["levels"]],
        lambda r: list(r.summary()["period_probabilities"].values()),
    ),
    "slip": (
        {"epochs": 80, "stations": 12, "patches": 4, "noise_sd": 1.0},
        {"particles": 100, "histories": 16},
        lambda r: r.total_slip,
        lambda r: r.total_slip / r.total_slip_sd.max(),
    ),
}
"""The simulation's options, the fit's, a finding in the data's units, and one without units."""

pytestmark = pytest.mark.parametrize("analysis", jd._ANALYSES)


def fit(analysis, factor=1.0, **more):
    module = getattr(jd, analysis)
    simulation = module.simulate(**CASES[analysis][0])
    options = simulation.options | CASES[analysis][1] | {"progress": False}
    if "noise_sd" in options:
        options["noise_sd"] = factor * options["noise_sd"]
    return module.fit(factor * np.asarray(simulation.data), **options, **more)


first = cache(fit)


def test_the_summary_is_strict_json_with_the_common_keys(analysis):
    found = first(analysis).summary()
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert (found["analysis"], found["version"], found["seed"]) == (analysis, jd.__version__, 0)
    assert found["seconds"] > 0
    assert isinstance(found["converged"], bool)
    assert all(isinstance(each, str) for each in found["warnings"])


def test_every_released_key_is_still_there(analysis):
    released = jd.load(Path(__file__).parent / "released" / "format_1" / f"{analysis}.nc").summary()
    assert set(released) - {"orders"} <= set(first(analysis).summary())


def test_a_saved_result_comes_back_whole_and_opens_in_arviz(analysis, tmp_path):
    result = first(analysis)
    result.save(tmp_path / "result.nc")
    loaded = jd.load(tmp_path / "result.nc")
    assert "observed_data" in arviz.from_netcdf(tmp_path / "result.nc").groups()
    assert type(loaded) is type(result)
    assert loaded.summary() == result.summary()
    assert str(loaded) == str(result)
    xr.testing.assert_equal(loaded.tree, result.tree)
    assert loaded.plot().axes


def test_the_same_seed_gives_the_same_result_in_silence_even_if_interrupted(
    analysis, capsys, tmp_path, monkeypatch
):
    with interrupted(after=4), pytest.raises(KeyboardInterrupt):
        fit(analysis, checkpoint=tmp_path)
    resumed = fit(analysis, checkpoint=tmp_path)
    assert capsys.readouterr() == ("", "")
    xr.testing.assert_equal(resumed.tree, first(analysis).tree)
    # Now every chunk is kept, so none may be computed.
    monkeypatch.setattr(Program, "apply", None)
    monkeypatch.setattr(Journal, "write", None)
    xr.testing.assert_equal(fit(analysis, checkpoint=tmp_path).tree, first(analysis).tree)


def test_a_fit_too_large_for_the_memory_is_refused_at_once(analysis, monkeypatch):
    monkeypatch.setattr(_limits, "free_bytes", lambda: 1000)
    monkeypatch.setattr(Program, "apply", None)
    with pytest.raises(jd.InputError, match=r"would need about .* is free\. \w+"):
        fit(analysis)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_rescaling_the_input_changes_only_the_units(analysis, factor):
    result, scaled = first(analysis), fit(analysis, factor)
    for finding, unit in zip(CASES[analysis][2:], (factor, 1.0), strict=True):
        expected = np.asarray(finding(result))
        size = np.abs(expected).max()
        np.testing.assert_allclose(np.divide(finding(scaled), unit), expected, atol=1e-4 * size)


@pytest.mark.unoptimised
def test_an_accelerators_layout_gives_the_same_numbers(analysis, monkeypatch):
    expected = first(analysis)
    monkeypatch.setenv("JAXDECON_LAYOUT", "accelerator")
    found = fit(analysis)
    for finding in CASES[analysis][2:]:
        scale = np.abs(finding(expected)).max()
        np.testing.assert_allclose(finding(found), finding(expected), atol=1e-5 * scale)
