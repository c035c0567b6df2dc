"""The kernel against plain sums, and the false alarms and intervals against their rates."""

import jax
import numpy as np
from scipy import stats

from jaxdecon.array._scan._detect import _beam, _threshold
from jaxdecon.array._scan._simulate import continuous
from tests.array.scan.support import scan


def test_the_kernel_gives_the_f_of_generalised_least_squares():
    random, frequencies = np.random.default_rng(0), 1 + 0.25 * np.arange(5)
    spectra = random.normal(size=(3, 5, 4, 2)) @ np.array([1, 1j])
    roots = random.normal(size=(5, 4, 4, 2)) @ np.array([1, 1j]) + 3 * np.eye(4)
    precision, delays = roots.conj().transpose(0, 2, 1) @ roots, random.normal(size=(4, 6))
    expected = np.empty((3, 12))
    for window, point in np.ndindex(3, 12):
        waves = np.exp(-2j * np.pi * np.outer(frequencies, np.c_[delays, -delays][:, point]))
        whitened = [
            (r @ e[:, None], r @ x) for r, e, x in zip(roots, waves, spectra[window], strict=True)
        ]
        left = sum(np.linalg.lstsq(*each)[1][0] for each in whitened)
        expected[window, point] = 3 * (sum(np.vdot(x, x).real for _, x in whitened) - left) / left
    steering = _beam.Steering(*(np.exp(2j * np.pi * f * delays) for f in (1, 0.25)))
    weighted = np.einsum("bij,wbj->wbi", precision, spectra)
    power = np.einsum("wbi,wbi->w", spectra.conj(), weighted).real
    weights = jax.jit(_beam.beam_weights)(precision, steering)
    found = jax.jit(_beam.f_statistics)(weighted, power, np.full(3, 4.0), weights, steering)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_law_of_the_noise_is_not_pulled_by_events():
    random = np.random.default_rng(0)
    surprises = np.r_[random.gumbel(7, 1.3, 20_000), random.uniform(20, 200, 5000)]
    place, width = _threshold._fit(surprises, 5.0)
    assert 0.5e-4 < stats.gumbel_r.sf(stats.gumbel_r.isf(1e-4, place, width), 7, 1.3) < 2e-4


def test_false_alarms_in_coherent_noise_come_at_the_rate_asked_for():
    noise = continuous(seconds=6 * 3600, events=0, sensors=6, aperture=0.3, coherent=0.6)
    summary = scan(noise, false_alarms=200)
    assert 25 <= len(summary["detections"]) <= 100
    assert abs(summary["coherent_noise"]["back_azimuth_deg"] - 200) < 15
    assert summary["sensor_faults"] == []


def test_weak_events_are_found_and_their_intervals_cover():
    weak = continuous(seconds=3 * 3600, events=40, aperture=0.3)
    detections, covered = scan(weak)["detections"], []
    for start, angle in zip(weak.truth["start"], weak.truth["back_azimuth_deg"], strict=True):
        for each in (each for each in detections if abs(each["start"] - start) < 6):
            found = each["back_azimuth_deg"]
            covered.append((angle - found["lower"]) % 360 <= found["upper"] - found["lower"] < 10)
    assert len(covered) >= 38
    assert sum(covered) >= 35
