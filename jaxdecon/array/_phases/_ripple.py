"""Ripple firing: shots so close and even that they overlap, and show as scallops in the spectrum.

The first arrival's periodogram is fitted by Whittle's likelihood, as a smooth spectrum times that
of a row of shots. A single echo, of either sign, is the rival to it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from jaxdecon.array._phases._echoes import DRAWS, Phase
from jaxdecon.array._phases._wave import Wave

_ROWS = [(shots, ratio) for shots in (3, 4, 5, 6, 8, 10, 12) for ratio in (1.0, 0.8)]
_RIVALS = [(2, ratio) for ratio in (1.0, 0.6, 0.3, -0.3, -0.6, -1.0)]
_CLOSEST, _WIDEST, _SPAN = 1.2, 16.0, 120.0
"""Spacings, and the stretch that is looked at, in cycles of the band's width."""
_PRIOR, _NOTCH_FLOOR, _DEGREE = 0.1, 0.05, 4
_REFINED, _RESONANCE_PRIOR = 150, 0.005
_RESONANCES = np.array([0.015, 0.03, 0.06, 0.12])
"""Half-widths, as shares of the band."""


class Ripple(NamedTuple):
    spacing: NDArray
    """Draws, in seconds."""
    shots: int
    probability: float
    phases: list[Phase]


def overlapping(wave: Wave, random: np.random.Generator) -> Ripple | None:
    cycle = 1 / wave.width / wave.step
    envelope = wave.envelope(wave.beam)
    gate = 1 / (1 + (0.02 * envelope.max() / envelope) ** 2)
    start, stop = np.flatnonzero(gate > 0.05)[[0, -1]]
    start, stop = (
        max(start, wave.first - int(_SPAN * cycle / 2)),
        min(stop, wave.first + int(_SPAN * cycle)),
    )
    part = (wave.beam[: wave.size] * gate)[start : stop + 1]
    strength = ndimage.gaussian_filter1d(np.abs(part) ** 2, 2 * cycle)
    independent = strength.sum() ** 2 / (strength**2).sum() / cycle
    stride = max(len(wave.beam) // max(2 * len(part), int(80 * cycle)), 1)
    used = np.flatnonzero(wave.shape > 0.3)[::stride]
    power = np.abs(fft.fft(part, len(wave.beam))[used]) ** 2 * wave.colour[used] / wave.shape[used]
    frequencies, noise = wave.frequencies[used], wave.noise[used].astype(np.float32)
    longest = min(_WIDEST / wave.width, (stop - start) * wave.step / 3)
    fine = 1 / (16 * wave.frequencies[-1])
    spacings = np.arange(_CLOSEST / wave.width, longest, fine)
    if len(used) < 24 or not 0 < len(spacings) < 10_000:
        return None
    kinds = np.array(_ROWS + _RIVALS, np.float32)
    turns = (2 * np.pi * np.outer(spacings, frequencies) % (2 * np.pi)).astype(np.float32)
    # Just short of 1, where the geometric series that sums a row has no closed form.
    kinds[:, 1] *= 0.99

    def scallops(shots: Any, ratio: Any, turn: NDArray) -> NDArray:
        last = ratio**shots
        row = (1 + last**2 - 2 * last * np.cos(shots * turn)) / (
            1 + ratio**2 - 2 * ratio * np.cos(turn)
        )
        return (row * (1 - ratio**2) / (1 - last**2) + _NOTCH_FLOOR) * (1 - noise) + noise

    place = np.log(frequencies / frequencies[0]) + 2 * (frequencies / frequencies[-1])
    basis = np.linalg.qr(np.vander(2 * (place - place[0]) / np.ptp(place) - 1, _DEGREE + 1))[0]
    power /= power.mean()
    plain, flat = _deviance(power[None] + 1e-12, basis)
    # One resonance makes a peak too, which the polynomial cannot follow.
    centres = np.linspace(frequencies[0], frequencies[-1], 100)[:, None, None]
    peaks = 1 / ((frequencies - centres) ** 2 + (wave.width * _RESONANCES[:, None]) ** 2)
    peaks = peaks.reshape(-1, len(used)) * (1 - noise) + noise * peaks.min(axis=2).reshape(-1, 1)
    near = np.abs(
        np.repeat(centres, len(_RESONANCES))
        - frequencies[ndimage.gaussian_filter1d(flat[0], len(used) / 50).argmax()]
    )
    resonant = _deviance(power / peaks[np.argsort(near)[:40]] + 1e-300, basis)[0]
    plain = min(plain[0], resonant.min() - np.log(_RESONANCE_PRIOR) / independent)
    rough = np.empty((len(kinds), len(spacings)))
    for index, kind in enumerate(kinds):
        shapes = scallops(kind[0], kind[1], turns)
        rough[index] = np.log(shapes).mean(axis=1) + np.log((flat / shapes).mean(axis=1))
    rough[len(_ROWS) :] -= 0.2  # So that the best rivals are always among those refined.
    kind, spacing = np.unravel_index(np.argsort(rough, axis=None)[:_REFINED], rough.shape)
    shapes = scallops(kinds[kind, :1], kinds[kind, 1:], turns[spacing])
    deviances = _deviance((power + 1e-12) / shapes, basis)[0]
    # A short, simple wavelet leaves less scatter about the fit than noise would.
    dispersion = np.clip(deviances.min() / np.euler_gamma, 0.3, 1)
    prior = 1 / spacings[spacing] / (1 / spacings).sum()
    prior *= np.where(kind < len(_ROWS), _PRIOR / len(_ROWS), 0.3 / len(_RIVALS))
    odds = (plain - deviances) * independent / dispersion + np.log(prior)
    chances = special.softmax(np.r_[odds, 0])[:-1] * (kind < len(_ROWS))
    if (probability := float(chances.sum())) < 0.5:
        return None
    drawn = random.choice(len(chances), DRAWS, p=chances / probability)
    gaps = spacings[spacing[drawn]] + random.uniform(-0.5, 0.5, DRAWS) * fine
    shots, ratios = kinds[kind[drawn]].T
    ratios = ratios + random.uniform(-0.1, 0.1, DRAWS)
    count = int(np.quantile(shots, 0.5, method="lower"))
    phases = [
        Phase(k * gaps, ratios**k, probability * float(np.mean(shots > k))) for k in range(1, count)
    ]
    return Ripple(gaps, count, probability, phases)


def evenly_spaced(phases: list[Phase]) -> Ripple | None:
    """Among likely phases that stand apart, a run that starts with the first and keeps its pace."""
    count = 1
    while count < len(phases):
        if abs(phases[count].delay.mean() / phases[0].delay.mean() - count - 1) > 0.03 * (
            count + 1
        ):
            break
        count += 1
    if count < 3:
        return None
    numbers = np.arange(1, count + 1)
    spacing = numbers @ np.array([each.delay for each in phases[:count]]) / (numbers @ numbers)
    return Ripple(spacing, count + 1, min(each.probability for each in phases[:3]), phases[:count])


def _deviance(powers: NDArray, basis: NDArray) -> tuple[NDArray, NDArray]:
    """Each row's mean Whittle deviance from its best smooth spectrum, and its ratio to that."""
    smooth = np.log(powers) @ basis @ basis.T
    for _ in range(8):
        smooth += np.log((powers * np.exp(-smooth)).mean(axis=1, keepdims=True))
        smooth += np.clip((powers * np.exp(-smooth) - 1) @ basis @ basis.T, -1, 1) * 0.7
    ratios = powers * np.exp(-smooth)
    return (ratios - np.log(ratios) - 1).mean(axis=1), ratios
