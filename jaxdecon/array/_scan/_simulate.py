"""Continuous data with known events, in coloured noise of which a part crosses the array too."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jaxdecon._simulation import Simulation


def continuous(
    *,
    seed: int = 0,
    seconds: float = 3600.0,
    events: int = 4,
    sensors: int = 8,
    sampling_rate: float = 20.0,
    aperture: float = 1.0,
    slowness: float = 2.9,
    band: tuple[float, float] = (0.5, 4.0),
    duration: float = 10.0,
    snr_db: float = 0.0,
    coherent: float = 0.3,
) -> Simulation:
    """Bursts in `band`, evenly spaced and from any side, with `snr_db` on a sensor in that band.

    `coherent` is the share of the noise's power there that comes as waves, from about 200°. Those
    are stronger at low frequencies, as microbaroms and microseisms are.
    """
    random, size = np.random.default_rng(seed), round(seconds * sampling_rate)
    turns = np.arange(sensors) * 2.4 + random.uniform(-0.4, 0.4, sensors)
    radii = aperture / 2 * np.sqrt((np.arange(sensors) + 0.5) / (sensors - 0.5))
    places = radii[:, None] * np.column_stack([np.sin(turns), np.cos(turns)])
    places -= places.mean(axis=0)

    def delays(back_azimuth: float) -> NDArray:
        angle = np.radians(back_azimuth)
        return -slowness * places @ np.array([np.sin(angle), np.cos(angle)])

    def coloured(slope: float) -> NDArray:
        shape = (1 + (frequencies / band[0]) ** 2) ** (-slope / 4)
        inside = (frequencies >= band[0]) & (frequencies <= band[1])
        shape /= np.sqrt((shape[inside] ** 2).sum() / len(shape))
        return shape * fft.rfft(random.normal(size=size))

    frequencies = fft.rfftfreq(size, 1 / sampling_rate)
    waves = [(coloured(2.0), delays(angle)) for angle in (190.0, 200.0, 215.0)]
    data = np.empty((sensors, size), np.float32)
    for sensor in range(sensors):
        shared = sum(wave * np.exp(-2j * np.pi * frequencies * lag[sensor]) for wave, lag in waves)
        mixed = np.sqrt(1 - coherent) * coloured(1.0) + np.sqrt(coherent / len(waves)) * shared
        data[sensor] = fft.irfft(mixed, size)

    length = round(duration * sampling_rate)
    margin = length + round(aperture * slowness * sampling_rate)
    frequencies = fft.rfftfreq(length + 2 * margin, 1 / sampling_rate)
    starts = (
        (np.arange(events) + random.uniform(0.4, 0.6, events)) * size / max(events, 1)
    ).astype(int)
    angles = random.uniform(0, 360, events)
    for start, angle in zip(starts, angles, strict=True):
        burst = fft.rfft(np.pad(random.normal(size=length), margin))
        burst *= (frequencies >= band[0]) & (frequencies <= band[1])
        moved = burst * np.exp(-2j * np.pi * frequencies * delays(angle)[:, None])
        wave = fft.irfft(moved, length + 2 * margin)
        wave *= 10 ** (snr_db / 20) / np.sqrt((wave[0] ** 2).sum() / length)
        data[:, start - margin : start + length + margin] += wave
    truth = {"start": (starts / sampling_rate).tolist(), "back_azimuth_deg": angles.tolist()}
    truth |= {"slowness_s_per_km": [slowness] * events}
    return Simulation(data, {"sampling_rate": sampling_rate, "coordinates": places}, truth)
