"""Strong echoes, at the size of Lin et al. (2016)."""

import numpy as np
import pytest
from scipy import stats

import jaxdecon as jd
from experiments.studies.array.study import covers, f1


def test_the_examples_direction_converges_and_its_delays_are_honest():
    """One sensor's direct arrival may merge with an echo. Chains cross between the two slowly."""
    data, options, truth = jd.array.simulate()
    result = jd.array.fit(data, **options, progress=False)
    found = result.summary()
    assert found["converged"] or "direction on its own has converged" in found["warnings"][0]
    assert covers(found["back_azimuth_deg"], truth["back_azimuth_deg"])
    assert f1(result, truth) > 0.7
    delays = result.tree["posterior"]["delays_s"].values[:, :, 0, 1:]
    errors = (delays.mean(axis=(0, 1)) - truth["delays_s"][1:]) / delays.std(axis=(0, 1))
    assert np.abs(errors).max() < stats.norm.isf(1e-3 / 2 / len(errors))


def missed(band=None, **simulation):
    """By how many samples a brief fit misses the direct arrivals, for the worst source."""
    data, given, truth = jd.array.simulate(**simulation)
    result = jd.array.fit(data, **given, band=band, chains=1, warmup=0, draws=8, progress=False)
    delays = result.tree["posterior"]["delays_s"].values.mean(axis=(0, 1))[:, None]
    return np.std(delays - truth["delays_s"], axis=2).min(axis=0).max() * given["sampling_rate"]


def test_two_sources_are_found_where_echoes_mislead_the_plane_waves():
    """A joint fit of two plane waves gives 69° and 147° here, for 23° and 83°."""
    assert missed(seed=1001, sources=2) < 0.5


@pytest.mark.parametrize(("seed", "band"), [(6, None), (0, (0.33, 2.0))])
def test_echoes_in_a_short_record_are_not_taken_for_noise(seed, band):
    """Aligned without their echoes, these are 6 and 12 samples out."""
    assert missed(band, seed=seed, samples=400, sensors=6) < 1
