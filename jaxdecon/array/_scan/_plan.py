"""The band, windows and slownesses of a scan: the user's, or those that suit the array."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.spatial.distance import pdist

from jaxdecon._errors import InputError, positive
from jaxdecon._numbers import format_band, format_number
from jaxdecon.array._prepare import _checks
from jaxdecon.array._scan._source import Source

_HIGHEST_HZ = {5e-5: 6000, 1e-3: 2000, 0.05: 25, 0.2: 8, 3: 8, 20: 4, 100: 2, 450: 0.8, 1000: 0.4}
"""By aperture in km: about where waves stop being alike across such an array."""
_SLOWEST_IN_GROUND = {0.7: 4, 1.5: 1, 5: 0.5, 25: 0.4, 100: 0.15, 700: 0.12}
"""In s/km, by aperture: from waves in soil and air, through regional ones, to teleseisms."""
_SLOWEST_IN = {"air": 4.0, "water": 1.0}
_WIDEST_IN_AIR = 5.0
_BAND_RATIO, _BINS, _FEWEST_BINS = 10, 40, 4
_SHORTEST_WINDOW = 0.03
_STEP = 0.18
"""Of 1 / (highest frequency × the sensors' spread). A wave between points loses under a fifth."""
_USUAL_POINTS, _MOST_POINTS = 20_000, 300_000
_BLOCK_WINDOWS, _FEWEST_BLOCK_WINDOWS, _BLOCK_SAMPLES = 512, 64, 4_000_000
_FLAT = 1e-3


class Plan(NamedTuple):
    rate: float
    band: tuple[float, float]
    size: int
    """Of a window, in samples. Window k starts at sample k × `hop`."""
    bins: slice
    max_slowness: float
    step: float
    """The finest spacing of the slownesses."""
    slownesses: NDArray
    """(point, 2), in s/km east and north, the way that the wave travels. The second half are the
    opposites of the first."""
    offsets: NDArray
    """(sensor, 2), in km from the array's centre."""
    blocks: list[range]
    """Runs of windows that are read together, and share a model of the noise."""

    @property
    def hop(self) -> int:
        return self.size // 2

    @property
    def frequencies(self) -> NDArray:
        return np.arange(self.bins.start, self.bins.stop) * self.rate / self.size

    def blur(self, differences: NDArray) -> NDArray:
        """The variance of the phases that (..., 2) differences in slowness put across the array."""
        spread = np.cov(self.offsets.T, bias=True) * np.mean((2 * np.pi * self.frequencies) ** 2)
        return np.asarray(((differences @ spread) * differences).sum(axis=-1))


def is_flat(offsets: NDArray) -> bool:
    """Whether the sensors lie on a line, across which they cannot tell a direction."""
    spreads = np.linalg.svd(offsets - offsets.mean(axis=0), compute_uv=False)
    return len(offsets) < 3 or bool(spreads[1] < _FLAT * spreads[0])


def plan(source: Source, asked: Mapping[str, Any], chosen: list[str], warnings: list[str]) -> Plan:
    units = {"window": "seconds", "max_slowness": "s/km", "slowness_step": "s/km"}
    window, slowest, step = (
        None if asked[name] is None else positive(name, asked[name], unit)
        for name, unit in units.items()
    )
    rate, offsets = source.rate, source.positions - source.positions.mean(axis=0)
    aperture = float(pdist(offsets).max())
    variances, axes = np.linalg.eigh(np.cov(offsets.T, bias=True))
    spreads = np.sqrt(np.maximum(variances, 1e-12 * variances.max()))
    if slowest is None:
        slowest = _slowest(aperture, source.medium)
        chosen.append(f"slowness up to {format_number(slowest)} s/km (chosen for the array)")
    band = _checks.corners(asked["band"], rate)
    if band is None:
        affordable = _STEP / slowest * np.sqrt(_USUAL_POINTS / np.pi / spreads.prod())
        high = min(_between(_HIGHEST_HZ, aperture), 0.4 * rate, affordable)
        if source.medium == "air":
            high = min(high, max(4.0, 1.25 / aperture))
        band = _rounded(high / _BAND_RATIO), _rounded(high)
        chosen.append(f"band {format_band(*band)} (chosen for the array)")
    band = band or (0.0, rate / 2)
    length = int(np.diff(source.spans).max() if len(source.spans) == 1 else source.spans.max())
    crossing = aperture * slowest
    if window is None:
        window = max(_BINS / (band[1] - band[0]), 1.5 * crossing, _SHORTEST_WINDOW)
        size = min(2 * fft.next_fast_len(round(window * rate / 2), real=True), length // 2 * 2)
        chosen.append(f"windows of {format_number(size / rate)} s (chosen for the array)")
    else:
        size = 2 * round(min(window * rate, 2.0 * length) / 2)
    if size > length:
        raise InputError(
            f"The record is {length / rate:g} s long, which is less than a window of {window:g} s. "
            "Give a shorter one."
        )
    first, last = np.array(band) * size / rate
    bins = slice(max(int(np.ceil(first - 1e-9)), 1), min(int(last + 1e-9) + 1, size // 2))
    if bins.stop - bins.start < _FEWEST_BINS:
        raise InputError(
            f"A window of {size / rate:g} s holds fewer than {_FEWEST_BINS} frequencies from "
            f"{format_band(*band)}. Give a wider band, or a longer window and record."
        )
    if size / rate < crossing / 2:
        warnings.append(
            f"The slowest waves sought take {format_number(crossing, 2)} s to cross the array, and "
            f"windows of {format_number(size / rate)} s will miss them."
        )
    if step is None:
        steps = _STEP / (band[1] * spreads)
        steps = np.minimum(steps, [np.inf if is_flat(offsets) else slowest / 16, slowest / 16])
    else:
        steps, axes = np.full(2, step), np.eye(2)
    slownesses = _disc(slowest, steps) @ axes.T
    blocks = _blocks(source.spans, size, len(offsets))
    return Plan(rate, band, size, bins, slowest, float(steps.min()), slownesses, offsets, blocks)


def _between(table: Mapping[float, float], aperture: float) -> float:
    return float(np.exp(np.interp(np.log(aperture), np.log([*table]), np.log([*table.values()]))))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _slowest(aperture: float, medium: str | None) -> float:
    if medium is None and aperture <= _WIDEST_IN_AIR:
        medium = "air"
    return _SLOWEST_IN.get(medium or "") or _rounded(_between(_SLOWEST_IN_GROUND, aperture))


def _disc(radius: float, steps: NDArray) -> NDArray:
    counts = np.floor(radius / steps + 1e-9)
    if (points := np.prod(2 * counts + 1) * np.pi / 4) > _MOST_POINTS:
        raise InputError(
            f"Slownesses up to {radius:g} s/km need a grid of {points:,.0f} points on this array, "
            f"and the most is {_MOST_POINTS:,}. Lower max_slowness or the band, or raise "
            "slowness_step."
        )
    lines = (np.arange(-count, count + 1) * step for count, step in zip(counts, steps, strict=True))
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    half = grid[len(grid) // 2 :]
    half = half[np.hypot(*half.T) <= radius * (1 + 1e-9)]
    return np.concatenate([half, -half])


def _blocks(spans: NDArray, size: int, sensors: int) -> list[range]:
    """Of equal lengths, over each stretch that has data."""
    hop = size // 2
    most = int(np.clip(_BLOCK_SAMPLES // (hop * sensors), _FEWEST_BLOCK_WINDOWS, _BLOCK_WINDOWS))
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    breaks = np.flatnonzero(starts[1:] - ends[:-1] > most * hop / 4)
    blocks = []
    for start, end in zip(starts[np.r_[0, breaks + 1]], ends[np.r_[breaks, -1]], strict=True):
        first, stop = start // hop, (end - size) // hop + 1
        edges = np.linspace(first, stop, max(-((first - stop) // most), 0) + 1).round().astype(int)
        blocks += [range(*each) for each in pairwise(edges.tolist())]
    return blocks
