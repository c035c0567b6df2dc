"""Scans of arrays of every size, with every fault, and of the real recordings."""

import json
from types import SimpleNamespace

import numpy as np
import obspy
import pytest

import jaxdecon as jd
from jaxdecon.array._scan import _events, _windows
from jaxdecon.array._scan._simulate import continuous
from tests.array.scan.support import as_stream, assert_found, off, scan


def test_events_are_found_with_their_times_and_directions(hour, scanned):
    summary = scanned.summary()
    assert_found(summary, hour.truth)
    assert all(each["start"] <= each["peak"] <= each["end"] for each in summary["detections"])
    assert summary["windows"] == len(scanned.times) == len(scanned.f_statistic)
    assert summary["warnings"] == summary["sensor_faults"] == []


def test_units_and_gains_change_nothing(hour, scanned):
    gains = np.array([1e-9, 1e-7, 1e-9, 3e-9, 1e-9, 1e-9])[:, None]
    result = jd.array.scan(hour.data * gains, **hour.options, progress=False)
    np.testing.assert_allclose(result.f_statistic, scanned.f_statistic, rtol=1e-2)


@pytest.mark.parametrize(
    "array",
    [
        {
            "aperture": 5e-5,
            "sampling_rate": 16e3,
            "band": (300, 3400),
            "seconds": 4,
            "duration": 0.1,
        },
        {"aperture": 3, "slowness": 0.14, "band": (1, 5), "seconds": 900},
        {"aperture": 700, "slowness": 0.06, "band": (0.1, 1), "sampling_rate": 4, "duration": 60},
    ],
)
def test_defaults_suit_arrays_of_any_size(array):
    simulation = continuous(events=2, snr_db=10.0, **array)
    assert_found(scan(simulation), simulation.truth, degrees=5)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda row: -row, {"kind": "reversed"}),
        (lambda row: np.roll(row, 20), {"kind": "timing", "size_s": pytest.approx(1, abs=0.05)}),
        (lambda row: 30 * row[::-1], {"kind": "noisy"}),
        (lambda row: 0 * row + 7, {"kind": "dead"}),
    ],
)
def test_a_faulty_sensor_is_named_and_does_not_move_the_directions(hour, spoil, fault):
    data = hour.data.copy()
    data[4] = spoil(data[4])
    summary = scan(hour, data)
    assert summary["sensor_faults"] == [{"sensor": "5"} | fault]
    assert_found(summary, hour.truth)


def test_two_reversed_sensors_among_six_are_both_named(hour):
    summary = scan(hour, hour.data * np.array([1, -1, -1, 1, 1, 1])[:, None])
    assert summary["sensor_faults"] == [{"sensor": name, "kind": "reversed"} for name in "23"]
    assert_found(summary, hour.truth)


def test_gaps_spikes_and_bursts_are_no_events(hour):
    data = hour.data.copy()
    data[0, 5000:40000] = data[1, 8000:8100] = data[:, 15000:18000] = np.nan
    data[:, 33333] += 1000
    data[2, 50000:52000] *= 50
    summary = scan(hour, data)
    assert_found(summary, hour.truth, degrees=3)
    assert summary["sensor_faults"] == []
    assert "without sensor 1 (4" in summary["warnings"][0]
    assert "too few sensors have data" in summary["warnings"][1]


def test_records_years_apart_are_scanned_without_the_time_between(hour, scanned):
    stream, later = as_stream(hour), as_stream(hour)
    for trace in later:
        trace.stats.starttime += 1e8
    assert abs(scan(hour, stream + later)["windows"] - 2 * len(scanned.times)) <= 2


def test_sensors_on_a_line_detect_but_do_not_point():
    line = continuous(sensors=2, aperture=0.3, snr_db=15.0, seconds=900, events=1)
    [found] = (each for each in scan(line)["detections"] if each["p_value"] < 1e-5)
    assert abs(found["start"] - line.truth["start"][0]) < 2
    assert found["back_azimuth_deg"] is None


def test_every_detection_is_fitted_in_one_shape_and_a_refusal_loses_nothing(hour, monkeypatch):
    calls = []

    def fit(data, **options):
        calls.append((data.shape, options["onset"], options["duration"], options["band"]))
        if len(calls) == 2:
            raise jd.InputError("No good.")
        summary = {"back_azimuth_deg": None, "converged": len(calls) != 3}
        return SimpleNamespace(summary=lambda: summary, times=np.arange(9) / 20, signal=np.ones(9))

    monkeypatch.setattr(_events, "fit", fit)
    result = jd.array.scan(hour.data, **hour.options, fit=True, progress=False)
    summary = result.summary()
    assert calls == calls[:1] * len(summary["detections"])
    assert list(result._tables()["detections"]["fit_converged"][:3]) == [True, None, False]
    assert not summary["converged"]
    assert summary["warnings"] == [
        "Detection 2 cannot be fitted. No good.",
        "The fit of detection 3 has not converged.",
    ]


def test_a_stopped_scan_goes_on_from_its_last_block(hour, scanned, tmp_path, monkeypatch):
    calls, whole = [], _windows._scan_block

    def stopping(*arguments):
        calls.append(arguments[-1])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return whole(*arguments)

    monkeypatch.setattr(_windows, "_scan_block", stopping)
    with pytest.raises(KeyboardInterrupt):
        scan(hour, checkpoint=tmp_path)
    assert scan(hour, checkpoint=tmp_path)["detections"] == scanned.summary()["detections"]
    assert calls[2] == calls[1] and calls.count(calls[0]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": None}, "where the sensors are"),
        ({"window": 1e5}, "less than a window"),
        ({"window": 0.2}, "fewer than 4 frequencies"),
        ({"band": (1, 30)}, "Nyquist"),
        ({"max_slowness": 1e3, "band": (1, 4), "window": 10}, "Lower max_slowness"),
        ({"false_alarms": 0}, "positive number"),
        ({"false_alarms": 1e6}, "a day has only"),
        ({"data": np.ones((6, 5000))}, "In no window"),
    ],
)
def test_bad_input(hour, options, message):
    with pytest.raises(jd.InputError, match=message):
        scan(hour, **options)


def real(shared_data, name):
    folder = shared_data / "array" / name
    result = jd.array.scan(
        folder / "waveforms.mseed", inventory=folder / "stations.csv", progress=False
    )
    return result.summary(), json.loads((folder / "reference.json").read_text())


def test_brp_has_three_signals(shared_data):
    summary, reference = real(shared_data, "brp_2012_infrasound")
    assert len(summary["detections"]) <= 8
    for signal in reference["signals"]:
        start, end = (obspy.UTCDateTime(signal[name]) for name in ("start", "end"))
        inside = [d for d in summary["detections"] if start < obspy.UTCDateTime(d["peak"]) < end]
        assert off(max(inside, key=lambda d: d["f_statistic"]), signal["back_azimuth_deg"]) < 5


def test_adak_points_to_its_volcano(shared_data):
    summary, reference = real(shared_data, "adak_2017_bogoslof")
    assert summary["sensor_faults"] == [
        {"sensor": reference["reversed_sensor"], "kind": "reversed"}
    ]
    strongest = max(summary["detections"], key=lambda each: each["f_statistic"])
    assert off(strongest, reference["catalogue_back_azimuth_deg"]) < 5
