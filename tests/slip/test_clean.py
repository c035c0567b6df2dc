import numpy as np
import pytest

import jaxdecon as jd
from jaxdecon.slip._prepare import _clean, _record, _setup
from jaxdecon.slip._report import _events
from tests.slip.support import FAULT, QUAKE_DAY, STEP_DAY, network


def prepare(network, fault):
    record = _record.window(_record.from_network(network, fault), None, None)
    problem = _setup.prepare(record, station_terms=True, seasonal=True, clean=True)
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
    found = _clean.network_noise(values, np.full(8, "east"), random.uniform(47, 48, (8, 2)))
    # Errors of a forecast with gain a have 2 / (2 − a) times the variance of white noise.
    expected = (np.diag(own**2) + 1.5**2) * 2 / 1.85
    np.testing.assert_allclose(found, expected, atol=4 * np.sqrt(2 / count) * expected.max())


def test_events_are_cut_at_a_deep_dip_only():
    chance = np.array([0, 0.9, 0.3, 1, 0.8, 1, 0.2, 0, 0, 0.3, 0.1])
    assert _events._spans(chance) == [slice(1, 2), slice(3, 7), slice(9, 10)]
