import numpy as np
import pytest

from jaxdecon import InputError, blind
from jaxdecon.blind._infer import _moments, _polyspectral
from jaxdecon.blind._model import _wavelets
from jaxdecon.blind._prepare import _problem

WAVELET = np.array([1, -2.333, 0.667])
RIVALS = [(1, -0.833, 0.167), (1, -3.5, 1.5), (1, -5, 6)]


@pytest.mark.parametrize(
    ("method", "preset"),
    [
        ("bispectrum", "paper"),
        ("trispectrum", "default"),
        ("cumulant", "paper"),
        ("roots", "default"),
    ],
)
def test_each_method_tells_the_wavelet_from_the_others_of_its_spectrum(method, preset):
    law = "uniform" if method == "trispectrum" else "exponential"
    data, _, truth = blind.simulate(innovations=law, samples=12_800)
    result = blind.fit(data, method=method, preset=preset, progress=False)
    nearest = min(_wavelets.distance(np.array(rival), WAVELET) for rival in RIVALS)
    assert _wavelets.distance(result.wavelet, WAVELET) < nearest / 2
    summary = result.summary()
    assert (summary["order"], summary["minimum_phase"]) == (2, False)
    assert 0 < min(summary["wavelet_sd"]) <= max(summary["wavelet_sd"]) < nearest / 2
    assert abs(np.corrcoef(result.innovations, truth["innovations"])[0, 1]) > 0.95


@pytest.mark.usefixtures("x64")
def test_one_line_of_the_trispectrum_gives_the_phase():
    """By its variance formula, it needs ten times the bispectrum's data."""
    traces = _problem.standardised(
        blind.simulate(innovations="uniform", samples=128_000).data[None]
    )
    found = _polyspectral.wavelet(_polyspectral.phase_curve(traces, 4, _polyspectral.PAPER), 2)
    nearest = min(_wavelets.distance(np.array(rival), WAVELET) for rival in RIVALS)
    assert _wavelets.distance(found, WAVELET) < nearest / 2


def test_exact_third_moments_give_the_exact_wavelet():
    padded = np.pad(WAVELET, 2)
    moments = np.array([2 * padded @ np.roll(padded, -lag) ** 2 for lag in range(-2, 3)])
    ranked = _moments.root_search(_wavelets.minimum_phase_twin(WAVELET), moments, split=False)
    assert _wavelets.distance(ranked[0], WAVELET) < 1e-6
    assert _wavelets.distance(_moments.least_squares([WAVELET + 0.2], moments)[0], WAVELET) < 1e-6


@pytest.mark.usefixtures("x64")
def test_the_variance_formula_matches_the_scatter_of_the_phase():
    """Equation 9 is asymptotic in the bandwidth, so it is held to a factor of 1.5."""
    traces = blind.simulate(wavelet=[1.0], samples=12_800, traces=60).data
    curves = [
        _polyspectral.phase_curve(_problem.standardised(trace[None]), 3, _polyspectral.PAPER)
        for trace in traces
    ]
    scatter = np.std([curve.phase[2:6] for curve in curves], axis=0)
    ratio = np.mean(scatter / np.mean([curve.sd[2:6] for curve in curves], axis=0))
    assert 1 / 1.5 < ratio < 1.5


def test_the_papers_preset_is_the_bispectrum_on_its_grid():
    result = blind.fit(blind.simulate().data, preset="paper", progress=False)
    summary = result.summary()
    assert (summary["method"], summary["inverse"]) == ("bispectrum", "laurent")
    angles = 2 * np.pi * result.tree["estimates"]["frequency"].values
    np.testing.assert_allclose(angles[[1, 7, 14]], [0.442, 3.093, 6.185], atol=1e-3)
    assert len(result.plot().axes) > 4
    with pytest.raises(InputError, match="segments of 128"):
        blind.fit(blind.simulate(samples=100).data, preset="paper", progress=False)


@pytest.mark.usefixtures("x64")
def test_the_imaginary_part_is_larger_where_there_is_no_phase_to_find():
    def ratio(law):
        traces = _problem.standardised(blind.simulate(innovations=law, traces=20).data)
        curves = (_polyspectral.phase_curve(x[None], 3, _polyspectral.PAPER) for x in traces)
        return np.median([_polyspectral.imaginary_ratio(curve) for curve in curves])

    assert ratio("gaussian") > 2 * ratio("exponential")


def test_a_third_order_method_warns_of_symmetric_innovations():
    data = blind.simulate(innovations="uniform", samples=12_800).data
    warnings = blind.fit(data, method="roots", progress=False).summary()["warnings"]
    assert any("symmetric" in warning for warning in warnings)
