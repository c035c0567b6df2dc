import numpy as np
import pytest

import jaxdecon as jd
from jaxdecon.slip._prepare import _clean, _noise, _options, _problem, _record
from jaxdecon.slip._report import _events
from tests.slip.support import FAULT, QUAKE_DAY, STEP_DAY, network


def prepare(network, fault):
    record = _record.window(_record.from_network(network, fault), None, None)
    problem = _problem.prepare(
        record, _options.Options("default", True, True, False, 2, 2, None, 0)
    )
    stations = record.stations[problem.series.step_sizes.argmax(axis=0)]
    return problem, set(zip(stations, problem.series.step_epochs, strict=True))


@pytest.mark.parametrize("seed", range(4))
def test_one_stations_step_is_equipment_and_an_earthquake_is_not(seed):
    problem, steps = prepare(network(seed), FAULT)
    assert steps == {("S4", STEP_DAY)}
    assert problem.outliers[20, 6]
    assert not problem.outliers[QUAKE_DAY - 1 : QUAKE_DAY + 2].any()


def test_the_step_at_albh_is_equipment_and_the_slow_slip_is_not(shared_data):
    folder = shared_data / "gnss" / "cascadia_2015_2016"
    real = jd.slip.read_network(folder / "positions.csv", stations=folder / "stations.csv")
    _, steps = prepare(real, jd.slip.read_fault(folder / "fault.csv"))
    assert [abs(day - 257) <= 1 for name, day in steps if name == "ALBH"] == [True]
    assert not [day for _, day in steps if 355 <= day <= 375]


def test_the_noise_covariance_separates_common_error_from_each_stations_own():
    random, count = np.random.default_rng(0), 4000
    own = np.linspace(1, 2, 8)
    values = own * random.normal(size=(count, 8)) + 1.5 * random.normal(size=(count, 1))
    places = _noise.Places(np.full(8, "east"), random.uniform(47, 48, (8, 2)))
    expected = np.diag(own**2) + 1.5**2
    # The band that is fitted holds an independent value every two or three days.
    error = np.sqrt(2 / (count / 2.5)) * expected.max()
    np.testing.assert_allclose(_noise.covariance(values, places), expected, atol=4 * error)


def test_a_stormy_week_is_noisy_and_an_earthquake_is_not():
    values = np.random.default_rng(0).normal(size=(200, 40))
    values[50:57] *= 3
    values[120:] += np.linspace(-50, 50, 40)
    found = _clean.noisiness(values, np.full(40, "east"))
    assert found[51:56].min() > 3 > found[110:130].max()


def test_events_are_cut_at_a_deep_dip_only():
    chance = np.array([0, 0.9, 0.3, 1, 0.8, 1, 0.2, 0, 0, 0.3, 0.1])
    assert _events._spans(chance) == [slice(1, 2), slice(3, 7), slice(9, 10)]
