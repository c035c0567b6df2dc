"""Starts for a chirp of free shape: ridges through spectrograms of chirplets.

For each length of window, dynamic programming finds the best path through time, frequency and
rate, as in the chirplet path pursuit of Candès, Charlton and Helgason (2008). A path may start and
stop anywhere. Frequency runs round a circle, so a sweep is followed through the band's edge.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from jaxdecon.chirp._infer._free._background import floor, frames
from jaxdecon.chirp._infer._free._mode import SHORTEST, Record
from jaxdecon.chirp._model._free import Track, legendre, running_sum

_WINDOWS = 2 ** np.arange(4, 14)
_RATES = 6
"""To either side of zero. Rate r moves a ridge by 2r cells from one frame to the next."""
_TOLL, _DRIFT, _TURNS = 1.9, 0.1, (0.15, 0.6)
"""In noise amplitudes: the cost of a frame, of straying by a cell, and of each change of rate."""
_RIVAL_SHARE = 0.3


class Ridge(NamedTuple):
    first: int
    frequency: NDArray
    """At each sample from the first."""
    window: int
    score: float
    """About the log likelihood ratio."""


def ridges(record: Record) -> list[Ridge]:
    """The best ridge of each of up to three lengths of window."""
    background = floor(record)
    windows = [int(each) for each in _WINDOWS if each <= max(len(record.seen), _WINDOWS[0])]
    found = sorted((_ridge(record, each, background) for each in windows), key=lambda r: -r.score)
    rivals = found[:1] + [r for r in found[1:] if r.score > _RIVAL_SHARE * found[0].score]
    # A short window gains by lumping harmonics together, so the longest is always among them.
    return rivals[:2] + sorted(rivals[2:], key=lambda each: -each.window)[:1]


def tracks(record: Record, ridge: Ridge) -> Iterator[tuple[Track, int, int]]:
    """Two readings of the phase along a ridge, each with its law's terms and link.

    One follows the samples' own phase, and so any law. The other is a polynomial, which cannot
    slip a cycle where the chirp is faint or the samples are missing.
    """
    size = len(ridge.frequency)
    values = record.values[ridge.first : ridge.first + size] * (3 - record.parts)

    def smoothed(phase: NDArray) -> NDArray:
        taper = signal.get_window("hann", ridge.window + 1, False)
        return signal.fftconvolve(values * np.exp(-1j * phase), taper / taper.sum(), "same")

    phase = running_sum(ridge.frequency, 0)
    lowered = smoothed(phase)
    weights = np.abs(lowered) + 1e-9
    phase = phase + np.unwrap(np.angle(lowered))
    yield (
        Track(ridge.first, ridge.frequency, phase, weights[None] + 0j),
        4 + 3 * size // ridge.window,
        1,
    )

    # Of real samples, a ridge of few cycles may pass through zero where the chirp only runs low.
    folded = np.maximum(np.abs(ridge.frequency), np.pi / ridge.window)
    lines = [(_line(ridge.frequency, weights, terms), terms, 1) for terms in (2, 3, 5)]
    yield _coherent(ridge.first, values, lines, smoothed)
    if record.parts == 1 and ridge.frequency.min() < 2 * np.pi / ridge.window:
        lines = [(np.exp(_line(np.log(folded), weights, terms)), terms, 0) for terms in (2, 3, 4)]
        yield _coherent(ridge.first, values, lines, smoothed)


def _line(values: NDArray, weights: NDArray, terms: int) -> NDArray:
    basis = legendre(len(values), terms)
    return np.linalg.lstsq((basis * weights).T, values * weights)[0] @ basis


def _coherent(
    first: int,
    values: NDArray,
    lines: list[tuple[NDArray, int, int]],
    smoothed: Callable[[NDArray], NDArray],
) -> tuple[Track, int, int]:
    """Of these frequency laws, shifted and tilted a little, the one that gathers most power."""
    size, found = len(values), []
    times, cells = np.arange(size) - size / 2, fft.next_fast_len(3 * size)
    bend = np.exp(-8j * (times / size) ** 2).astype(np.complex64)
    for line, terms, link in lines:
        phase = running_sum(line, 0)
        lowered = (values * np.exp(-1j * (phase - 56 * (times / size) ** 2))).astype(np.complex64)
        for tilt in range(-48, 49, 8):
            lowered *= bend
            heights = fft.fft(lowered, cells)
            top = int(np.abs(heights).argmax())
            found.append((complex(heights[top]), top, tilt, phase, terms, link))
    height, top, tilt, phase, terms, link = max(found, key=lambda each: abs(each[0]))
    shift = 2 * np.pi * fft.fftfreq(cells)[top] * np.arange(size)
    phase = phase + tilt * (times / size) ** 2 + shift + np.angle(height)
    envelope = np.maximum(smoothed(phase).real, 1e-9)
    return Track(first, np.gradient(phase), phase, envelope[None] + 0j), terms, link


def _ridge(record: Record, window: int, background: NDArray) -> Ridge:
    cells, hop = 2 * window, window // 2
    rates = np.arange(-min(_RATES, window // 8), min(_RATES, window // 8) + 1)
    held = np.sum(frames(record.seen, window) ** 2, axis=1)
    filled = held / held.max()
    noise = np.interp(
        np.arange(cells) / cells, fft.fftfreq(len(background)) % 1, background, period=1
    )
    cut = (frames(record.values, window) / np.sqrt(held.max())).astype(np.complex64)
    sizes = np.empty((len(cut), len(rates), cells), np.float32)
    for index, rate in enumerate(rates):
        chirplet = np.exp(-2j * np.pi * rate * (np.arange(window) / window - 0.5) ** 2)
        sizes[:, index] = np.abs(fft.fft(cut * chirplet.astype(np.complex64), cells))
    sizes /= np.sqrt(noise).astype(np.float32)

    start, path = _best_path(sizes, (_TOLL * np.sqrt(filled)).astype(np.float32), rates)
    at = start + np.arange(len(path))
    power = sizes[at, path[:, 0], path[:, 1] % cells].astype(float) ** 2
    kept = _unbroken(power, filled[at])
    at, path, power = at[kept], path[kept], power[kept]
    first = max(min(at[0] * hop - hop, len(record.seen) - SHORTEST), 0)
    times = np.arange(first, min(at[-1] * hop + hop, len(record.seen)))
    # Each frame gives the frequency a quarter of a window to either side, and the ends go on.
    offsets = np.tile([-0.25, 0.25], (len(at), 1))
    offsets[0, 0], offsets[-1, 1] = -1, 1
    knots = (path[:, 1:] + 2 * rates[path[:, :1]] * offsets) * 2 * np.pi / cells
    frequency = np.interp(times, ((at[:, None] + offsets) * hop).ravel(), knots.ravel())
    frequency -= 2 * np.pi * np.round(frequency.mean() / (2 * np.pi))
    if record.parts == 1 and frequency.mean() < 0:
        frequency = -frequency
    return Ridge(int(first), frequency, window, 0.75 * float(np.sum(power - _TOLL**2 * filled[at])))


def _best_path(sizes: NDArray, tolls: NDArray, rates: NDArray) -> tuple[int, NDArray]:
    """Its first frame, and in each frame the rate's index and the cell, which is not wrapped."""
    cells = sizes.shape[2]
    behind = np.arange(len(rates))[:, None] * cells + (np.arange(cells) - rates[:, None]) % cells
    totals = sizes - tolls[:, None, None]
    left, right = (np.roll(np.arange(cells), shift) for shift in (1, -1))
    for frame in range(1, len(sizes)):
        # Half a step at the old rate, a turn, and half a step at the new.
        half = totals[frame - 1].take(behind)
        half = np.maximum(half, np.maximum(half[:, left], half[:, right]) - _DRIFT)
        best = np.maximum(half, 0)
        for turn, cost in enumerate(_TURNS, 1):
            np.maximum(best[turn:], half[:-turn] - cost, out=best[turn:])
            np.maximum(best[:-turn], half[turn:] - cost, out=best[:-turn])
        totals[frame] += best.take(behind)

    frame, rate, cell = map(int, np.unravel_index(totals.argmax(), totals.shape))
    path, strays = [(rate, cell)], np.array([-1, 0, 1])
    while frame:
        olds = np.arange(max(rate - len(_TURNS), 0), min(rate + len(_TURNS) + 1, len(rates)))
        places = cell - rates[rate] - rates[olds, None] + strays
        reached = totals[frame - 1, olds[:, None], places % cells] - _DRIFT * np.abs(strays)
        reached -= np.array([0, *_TURNS])[np.abs(olds - rate), None]
        if reached.max() <= 0:
            break
        old, stray = np.unravel_index(reached.argmax(), reached.shape)
        frame, rate, cell = frame - 1, int(olds[old]), int(places[old, stray])
        path.append((rate, cell))
    return frame, np.array(path[::-1])


def _unbroken(power: NDArray, filled: NDArray) -> NDArray:
    """The frames of the strongest stretch. A path crosses silence to join two chirps."""
    full = filled >= 0.5 * filled[power.argmax()]
    even = np.interp(np.arange(len(power)), np.flatnonzero(full), power[full])
    even = ndimage.uniform_filter1d(even, 3)
    shores = np.minimum(np.maximum.accumulate(even), np.maximum.accumulate(even[::-1])[::-1])
    labels, count = ndimage.label(even >= np.clip(8.0, 0.005 * shores, 0.15 * shores))
    return labels == 1 + np.argmax(ndimage.sum_labels(power, labels, np.arange(1, count + 1)))
