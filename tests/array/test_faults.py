"""Faulty sensors, and recordings at the edge of the model. Most share one compilation."""

import numpy as np
import pytest

import jaxdecon as jd
from experiments.studies.array.study import turn
from jaxdecon.array._prepare import _alignment, _beam

RATE, ANGLE = 20.0, 60.0
PLACES = 0.3 * np.array([(0, 0), (2, 0), (1, 2), (-1, 2), (-2, 0), (-1, -2), (1, -2)])


def simulated(**changes):
    usual = {"coordinates": PLACES, "back_azimuth": ANGLE, "velocity": 1.0, "samples": 600}
    source = {"ar": (1.5, -0.7), "innovation_sd": 1.0, "noise_sd": 0.5, "decay": 0.0}
    return jd.array.simulate(**usual | source | {"echoes": 0, "whole_lags": False} | changes)


def fitted(data, **options):
    return jd.array.fit(data, sampling_rate=RATE, coordinates=PLACES, progress=False, **options)


def assert_points(found):
    angle = found["back_azimuth_deg"]
    assert found["converged"]
    assert abs(turn(angle["mean"], ANGLE)) < 4 * angle["sd"] < 6


def spoilt(kind, trace):
    noise = np.random.default_rng(1).normal(0, trace.std(), len(trace))
    late = _beam.shift(trace, RATE)
    return {"reversed": -trace, "timing": late, "noisy": trace + 8 * noise, "dead": 0 * trace}[kind]


@pytest.mark.parametrize("sensor", [0, 3])
@pytest.mark.parametrize("kind", ["reversed", "timing", "noisy"])
def test_a_faulty_sensor_is_named_and_does_not_move_the_direction(kind, sensor):
    data = simulated().data
    data[sensor] = spoilt(kind, data[sensor])
    result = fitted(data)
    found = result.summary()
    size = {"size_s": pytest.approx(1.0, abs=0.02)} if kind == "timing" else {}
    assert found["sensor_faults"] == [{"sensor": str(sensor + 1), "kind": kind} | size]
    assert any(f" {sensor + 1} " in each for each in found["warnings"])
    assert f"{sensor + 1}: {kind}" in str(result)
    assert_points(found)


def test_a_dead_sensor_is_named():
    data = np.vstack([simulated().data, np.zeros(600)])
    places = np.vstack([PLACES, (3, 3)])
    found = jd.array.fit(data, sampling_rate=RATE, coordinates=places, progress=False).summary()
    assert found["sensor_faults"] == [{"sensor": "8", "kind": "dead"}]


def test_traces_free_of_noise_converge():
    found = fitted(simulated(noise_sd=0.0).data).summary()
    assert found["sensor_faults"] == []
    assert len(found["arrivals"]) == len(PLACES)
    assert_points(found)


def test_a_spike_does_not_move_the_direction():
    data = simulated().data
    data[2, 300] = 300 * data.std()
    assert_points(fitted(data).summary())


@pytest.mark.unoptimised
def test_noise_alone_is_no_wave():
    result = fitted(np.random.default_rng(0).normal(size=(len(PLACES), 600)), draws=50)
    found = result.summary()
    assert found["back_azimuth_deg"] is None
    assert found["sensor_faults"] == []
    assert any("No wave was found" in each for each in found["warnings"])
    assert result.plot().axes


@pytest.mark.parametrize("ar", [(0.0,), (1.5, -0.7), (2.7947, -2.6699, 0.8673)])
def test_noise_of_any_colour_is_seldom_taken_for_a_wave(ar):
    def trace(seed):
        return simulated(seed=seed, coordinates=[(0, 0)], ar=ar, noise_sd=0.0).data[0]

    traces = np.array([trace(seed) for seed in range(10 * len(PLACES))]).reshape(10, -1, 600)
    # The test is set for about one false alarm in a thousand.
    offsets = PLACES * RATE
    aligned = [
        _alignment.align(each, offsets, RATE, _beam.form(each, offsets).peaks) for each in traces
    ]
    assert sum(each.found for each in aligned) <= 1


def test_dense_scattering_is_no_echo_and_the_source_beats_the_beam():
    data, _, truth = simulated(scattering=0.2)
    result = fitted(data)
    found, beam = result.summary(), result.tree["estimates"]["beam"].values
    assert len(found["arrivals"]) == len(PLACES)
    assert 0.1 < found["scattering"] < 0.4
    assert np.std(result.signal - truth["signal"]) < np.std(beam - truth["signal"])
    assert_points(found)


def test_an_echo_stands_out_of_scattering():
    data, _, truth = simulated(scattering=0.03)
    data[4] += 0.5 * _beam.shift(truth["signal"], truth["delays_s"][4] * RATE + 17)
    arrivals = fitted(data, draws=50).summary()["arrivals"]
    [direct, echo] = (each for each in arrivals if each["sensor"] == "5")
    assert len(arrivals) == len(PLACES) + 1
    assert echo["lag_s"] - direct["lag_s"] == pytest.approx(17 / RATE, abs=1 / RATE)


def test_the_slowness_is_that_of_a_plane_through_the_delays():
    """However slow the wave: the front's origin must follow the delays, and not tilt the front."""
    found = fitted(simulated(velocity=0.3).data).summary()
    delays = [each["mean"] for each in found["delays_s"]]
    plane = np.linalg.lstsq(np.c_[PLACES, np.ones(len(PLACES))], delays)[0][:2]
    assert found["slowness_s_per_km"]["mean"] == pytest.approx(np.hypot(*plane), rel=0.01)
    assert_points(found)


def test_a_sharp_onset_stays_sharp():
    _, _, truth = simulated()
    wave = truth["signal"] * (np.arange(600) >= 200)
    clean = _beam.shift(np.tile(wave, (len(PLACES), 1)), truth["delays_s"] * RATE)
    result = fitted(clean + np.random.default_rng(0).normal(0, 0.5, clean.shape))
    beam = result.tree["estimates"]["beam"].values
    assert result.signal[:195].std() < 0.6 * beam[:195].std()
    assert np.std((result.signal - wave)[200:230]) < 0.15 * wave[200:].std()


@pytest.mark.parametrize(
    ("width_km", "rate", "velocity"), [(5e-5, 48_000.0, 0.34), (0.1, 100.0, 0.15), (700, 10.0, 12)]
)
def test_the_beam_finds_any_physical_wave_on_any_array(width_km, rate, velocity):
    places = PLACES / np.ptp(PLACES) * width_km
    data = simulated(coordinates=places, sampling_rate=rate, velocity=velocity, samples=1500).data
    slowness = _beam.form(data, (places - places[0]) * rate).slowness
    assert np.hypot(*slowness) * velocity == pytest.approx(1, abs=0.03)
    assert abs(turn(np.degrees(np.arctan2(*-slowness)), ANGLE)) < 2
