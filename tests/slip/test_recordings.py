"""Whole fits of real networks, with few particles."""

import pytest

import jaxdecon as jd

pytestmark = pytest.mark.slow


def fit(data, name, **options):
    folder = data / "gnss" / name
    network = jd.slip.read_network(folder / "positions.csv", stations=folder / "stations.csv")
    fault = jd.slip.read_fault(folder / "fault.csv")
    return jd.slip.fit(network, fault=fault, particles=200, progress=False, **options)


def test_cascadia_lists_its_winter_event_alone_and_the_baseline_sees_it(shared_data):
    result = fit(shared_data, "cascadia_2015_2016")
    (event,) = result.summary()["events"]
    assert event["start"] < "2016-01-01" < "2016-02-01" < event["end"]
    assert 6.5 < event["magnitude"] < 6.9
    assert result.baseline.moment[430] - result.baseline.moment[330] > 0.5 * result.moment[430]


def test_ridgecrest_is_quiet_until_its_earthquake(shared_data):
    quake = fit(shared_data, "ridgecrest_2019").summary()["events"][0]
    assert (quake["kind"], quake["peak"]) == ("sudden", "2019-07-06")
    assert quake["magnitude"] == pytest.approx(7.1, abs=0.15)


def test_parkfields_afterslip_goes_on_all_year(shared_data):
    plain, detrended = (fit(shared_data, "parkfield_2004", detrended=d) for d in (None, True))
    assert abs(plain.moment[360] - 3e18) < 1.96 * plain.moment_sd[360]
    assert detrended.moment[360] == pytest.approx(3e18, rel=0.2)
    assert plain.baseline.moment[360] > 0
