"""Strong echoes, at the size of Lin et al. (2016)."""

import numpy as np
import pytest
from scipy import stats

import jaxdecon as jd
from experiments.studies.array.study import covers, f1


def test_the_example_converges_and_its_delays_are_honest():
    """Two sensors have an echo within four samples of the direct arrival."""
    data, options, truth = jd.array.simulate()
    result = jd.array.fit(data, **options, progress=False)
    found = result.summary()
    assert found["converged"]
    assert covers(found["back_azimuth_deg"], truth["back_azimuth_deg"])
    assert f1(result, truth) > 0.7
    delays = result.tree["posterior"]["delays_s"].values[:, :, 0, 1:]
    errors = (delays.mean(axis=(0, 1)) - truth["delays_s"][1:]) / delays.std(axis=(0, 1))
    assert np.abs(errors).max() < stats.norm.isf(1e-3 / 2 / len(errors))


@pytest.mark.parametrize(("seed", "band"), [(6, None)])
def test_echoes_in_a_short_record_are_not_taken_for_noise(seed, band):
    """Aligned without their echoes, these are 6 samples out."""
    data, options, truth = jd.array.simulate(seed=seed, samples=400, sensors=6)
    found = jd.array.fit(data, **options, band=band, draws=50, progress=False).summary()
    errors = [each["mean"] for each in found["delays_s"]] - truth["delays_s"]
    assert errors.std() * options["sampling_rate"] < 1
