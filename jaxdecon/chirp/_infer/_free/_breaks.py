"""Where a fitted track may not be one chirp: at a silence, a jump in frequency, or a stray tail."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from scipy import ndimage

from jaxdecon.chirp._infer._free._mode import SHORTEST, Mode
from jaxdecon.chirp._model._free import AUDIBLE, LAW, RESIDUE, Track

_SILENT, _DIP = 0.25, 0.6
"""Amplitudes, as shares of the peaks before and after. An echo's beat is silent only briefly."""
_LONG_SILENCE = 1 / 18
"""As a share of the track."""


class Break(NamedTuple):
    first: int
    stop: int
    """From the chirp's first sample."""
    certain: bool
    """A long silence ends a chirp. Anything else is for the evidence to judge."""


def candidates(mode: Mode, seen: NDArray) -> Iterator[Break]:
    """The longest silence, and the deepest dip and steepest sweep if the frequency jumps there."""
    size, amplitude, frequency = mode.chirp.size, mode.track.amplitude, mode.track.frequency
    shores = np.minimum(
        np.maximum.accumulate(amplitude), np.maximum.accumulate(amplitude[::-1])[::-1]
    )
    inside = (shores > 0.2 * amplitude.max()) & seen
    inside[: 2 * SHORTEST] = inside[-2 * SHORTEST :] = False
    depth = np.where(inside, amplitude / (shores + 1e-300), 1.0)
    labels, count = ndimage.label(depth < _SILENT)
    if count:
        silent = np.flatnonzero(labels == 1 + np.bincount(labels)[1:].argmax())
        if len(silent) > max(_LONG_SILENCE * size, SHORTEST):
            yield Break(int(silent[0]), int(silent[-1]) + 1, True)

    rate, width = np.abs(np.gradient(frequency)), max(size // 12, SHORTEST)
    margin = 3 * size // (2 * max(len(mode.chirp.series[LAW]), 36)) + 1
    peaks = np.flatnonzero(inside & (rate == ndimage.maximum_filter1d(rate, 2 * margin + 1)))
    places = [*peaks[np.argsort(-rate[peaks])[:2]], *[depth.argmin()] * bool(depth.min() < _DIP)]
    for at in places:
        first, stop = max(at - margin, SHORTEST), min(at + margin, size - SHORTEST)
        sides = np.arange(max(first - width, 0), first), np.arange(stop, min(stop + width, size))
        lines = [Polynomial.fit(side, frequency[side], 1) for side in sides]
        bend = max(np.std(frequency[s] - line(s)) for s, line in zip(sides, lines, strict=True))
        # The two lines of a corner meet, and after an echo's beat the frequency comes back.
        apart = lines[0](np.array([first, stop])) - lines[1](np.array([first, stop]))
        if apart.prod() > 0 and np.abs(apart).min() > max(2 * np.pi / width, 4 * bend):
            yield Break(int(first), int(stop), False)


def without_tails(track: Track, floor: float = AUDIBLE) -> Track:
    """Less what revives faintly once the envelope has died away: noise that the fit ran into."""
    power, kept = track.amplitude**2, []
    quiet = power < floor**2 * power.max()
    for side in (-1, 1):
        left = np.cumsum(power[::-side])[::-1]
        dead = np.flatnonzero(quiet[::side] & (left < RESIDUE * power.sum()))
        kept.append(
            int(dead[0]) if len(dead) and not quiet[::side][dead[0] :].all() else len(power)
        )
    first, stop = len(power) - kept[0], kept[1]
    return track.cut(track.first + first, track.first + stop) if stop - first >= SHORTEST else track
