"""The spectra of a run of windows, and the noise that the quiet ones among them show."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from jaxdecon.array._prepare._traces import _stream
from jaxdecon.array._prepare._traces._filter import straight_bridge
from jaxdecon.array._scan._plan import Plan
from jaxdecon.array._scan._source import Source

FEWEST_QUIET = 12
"""Windows from which to learn what noise the sensors share."""
_MOST_MISSING, _MOST_KEPT_BYTES = 0.1, 10**8
_QUIET = 1.6
"""Times the lower quartile of the windows' power."""
_BURST = 4.0
"""Times the power of the median sensor, to which one sensor's is cut."""
_FLOOR = 0.03
"""Of the mean noise. No beam is trusted to be quieter, as no real wave is exactly plane."""


class Spectra(NamedTuple):
    values: NDArray
    """(window, bin, sensor), and 0 where a sensor is absent."""
    present: NDArray
    """(window, sensor)."""


class Noise(NamedTuple):
    scale: NDArray
    """(bin, sensor): amplitudes, as a spectrum that all share times a gain for each sensor."""
    covariance: NDArray
    """(bin, sensor, sensor), of spectra over `scale`."""
    quiet: int
    """The number of windows behind it."""

    def precision(self, present: NDArray) -> NDArray:
        """The inverse covariance of some sensors, with zeros for the others."""
        both = np.outer(present, present)
        return np.linalg.inv(np.where(both, self.covariance, np.eye(len(present)))) * both


class Reader:
    """`signs` is 1 for each sensor, -1 for one to turn over, and 0 for one to leave out."""

    def __init__(self, source: Source, plan: Plan, signs: NDArray) -> None:
        self._source, self.plan, self.signs = source, plan, signs
        self._known: dict[range, Noise] = {}

    def noise(self, block: range, found: Spectra | None = None) -> Noise:
        """Kept while there is room, so that a detection need not read its whole block again."""
        if block not in self._known:
            noise = learn(self.spectra(block) if found is None else found)
            if len(self._known) * noise.covariance.nbytes > _MOST_KEPT_BYTES:
                self._known.popitem()
            self._known[block] = noise
        return self._known[block]

    def steps(self, first: int, count: int) -> NDArray:
        """(sensor, time) first differences, with NaN in gaps, and for a sensor whose sign is 0.

        Differences keep loud, slow noise from leaking into the band, and let 0 stand for a gap.
        """
        values, faults = self._source.read(first - 1, count + 1)
        # Dropping clipped samples would drop the largest events.
        mendable = (faults == _stream.CLIPPED) | (faults == _stream.SPIKE)
        for sensor in np.flatnonzero(mendable.any(axis=1)):
            values[sensor, mendable[sensor]] = straight_bridge(values[sensor])[mendable[sensor]]
        return np.diff(values) * np.where(self.signs == 0, np.nan, self.signs)[:, None]

    def spectra(self, windows: range) -> Spectra:
        plan = self.plan
        steps = self.steps(windows.start * plan.hop, (len(windows) + 1) * plan.hop)
        halves = steps.reshape(len(steps), -1, plan.hop)
        gaps = np.isnan(halves)
        missing, halves[gaps] = gaps.mean(axis=2), 0
        moving = np.asarray(halves.any(axis=2))
        present = missing[:, 1:] + missing[:, :-1] <= 2 * _MOST_MISSING
        present &= moving[:, 1:] | moving[:, :-1]
        frames = np.concatenate([halves[:, :-1], halves[:, 1:]], axis=2)
        # The squares of sine tapers that overlap by half add up to 1, so no moment counts less.
        frames *= np.sin(np.pi * (np.arange(plan.size) + 0.5) / plan.size)
        values = fft.rfft(frames, overwrite_x=True)[:, :, plan.bins] * present[:, :, None]
        return Spectra(np.ascontiguousarray(values.transpose(1, 2, 0)), present.T)


def learn(found: Spectra) -> Noise:
    _, bins, sensors = found.values.shape
    used = found.present.sum(axis=1) >= 2
    values, present = found.values[used], found.present[used]
    unrelated = np.tile(np.eye(sensors, dtype=complex), (bins, 1, 1))
    if not used.any():
        return Noise(np.ones((bins, sensors)), unrelated, 0)
    peaks = np.where(present.any(axis=0), np.abs(values).max(axis=(0, 1)), 1) + 1e-300
    power = np.abs(values / peaks) ** 2
    gains = _median(power.mean(axis=1).T, present.T) + 1e-12
    each_bin = (power / gains).sum(axis=2) / present.sum(axis=1, keepdims=True)
    shape = np.quantile(each_bin, 0.25, axis=0)
    if len(values) < 4 * FEWEST_QUIET:
        shape = np.exp(ndimage.uniform_filter1d(np.log(shape + 1e-300), 5, mode="nearest"))
    shape = np.maximum(shape, 1e-8 * each_bin.mean())
    energy = (power / shape[:, None]).mean(axis=1)
    level = _median(energy / gains, present)
    quiet = level <= _QUIET * np.quantile(level, 0.25)
    own = _median(energy[quiet].T, present[quiet].T)
    gains = np.where(own > 0, own, gains)
    scale = peaks * np.sqrt(shape[:, None] * gains)
    if quiet.sum() < FEWEST_QUIET:
        return Noise(scale, unrelated, int(quiet.sum()))
    scaled, level = balanced(Spectra(values[quiet], present[quiet]), scale)
    scaled /= np.sqrt(level)[:, None, None]
    return Noise(scale, _covariance(scaled, present[quiet]), int(quiet.sum()))


def balanced(found: Spectra, scale: NDArray) -> tuple[NDArray, NDArray]:
    """Spectra over `scale`, with bursts on single sensors cut; and each window's median power."""
    scaled = found.values / scale
    energy = (scaled.real**2 + scaled.imag**2).mean(axis=1)
    level = _median(energy, found.present)
    limit = _BURST * level[:, None] + 1e-300
    return scaled * np.sqrt(limit / np.maximum(energy, limit))[:, None], level


def _covariance(scaled: NDArray, present: NDArray) -> NDArray:
    """Shrunk towards unrelated sensors by the share of their coherence that is chance."""
    sensors = present.shape[1]
    counts = np.maximum(present.T.astype(float) @ present, 1)
    by_bin = np.ascontiguousarray(scaled.transpose(1, 2, 0))
    covariance = by_bin @ by_bin.conj().transpose(0, 2, 1) / counts
    variances = np.einsum("bii->bi", covariance).real
    seen = present.sum(axis=0) >= FEWEST_QUIET / 2
    usual = variances[:, seen].mean(axis=1, keepdims=True) if seen.any() else np.ones((1, 1))
    variances = np.where(seen, variances, usual) + 1e-12
    pairs = np.outer(seen, seen) & ~np.eye(sensors, dtype=bool)
    coherence = np.abs(covariance) ** 2 / (variances[:, :, None] * variances[:, None])
    chance = 1.2 * (pairs / counts).sum() / ((coherence * pairs).sum(axis=(1, 2)) + 1e-300)
    covariance *= pairs * np.maximum(1 - chance, 0)[:, None, None]
    covariance += variances[:, :, None] * np.eye(sensors)
    sizes, axes = np.linalg.eigh(covariance)
    sizes = np.maximum(sizes, 0) + _FLOOR * sizes.mean(axis=1, keepdims=True)
    return (axes * sizes[:, None]) @ axes.conj().transpose(0, 2, 1)


def _median(values: NDArray, present: NDArray) -> NDArray:
    """Of each row's values that are present, the lower median; 0 if none is."""
    ranked, count = np.sort(np.where(present, values, np.inf), axis=1), present.sum(axis=1)
    return np.where(count > 0, ranked[np.arange(len(ranked)), np.maximum(count - 1, 0) // 2], 0)
