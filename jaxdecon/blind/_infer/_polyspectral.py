"""The paper's estimate of the phase, summed along one line of the bispectrum or trispectrum."""

from itertools import product
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray
from scipy import fft

from jaxdecon.blind._infer._posterior import PhaseCurve
from jaxdecon.blind._model._second_order import whitening_filter
from jaxdecon.blind._model._wavelets import strongest_window
from jaxdecon.inference import _devices
from jaxdecon_kernels import polyspectra

_WIDEST = {3: 9, 4: 7}
"""The default bandwidth in bins. Its cost grows with the square or the cube of this."""


class Smoothing(NamedTuple):
    length: int
    """Of a segment: the paper's N."""
    step: int
    width: int
    """The bandwidth Δ in bins, an odd number: the paper's L."""
    paper: bool = False

    @property
    def points(self) -> int:
        """The multiples of Δ below 2π, with zero."""
        return -(-self.length // self.width)


PAPER = Smoothing(128, 128, 9, paper=True)


def smoothing(shape: tuple[int, ...], order: int, cumulant: int) -> Smoothing:
    """Overlapping segments, and a bandwidth that shrinks at the paper's rate, n^(−1/5)."""
    points = max(round(3 * np.prod(shape) ** 0.2 * 3 / cumulant), 2 * order + 4)
    width = _WIDEST[cumulant]
    while width > 1 and points * width + width // 2 > shape[1] // 2:
        width -= 2
    # Δ does not divide 2π, or the estimate would be symmetric and its imaginary part always zero.
    length = min(points * width + width // 2, shape[1])
    return Smoothing(length, max(length // 2, 1), width)


def phase_curve(traces: NDArray, cumulant: int, how: Smoothing) -> PhaseCurve:
    """Equations 8, 9 and 13, from the `cumulant` of order 3 or 4."""
    spacing = 2 * np.pi * how.width / how.length
    angles = spacing * np.arange(how.points)
    colour = np.ones(how.points)
    if not how.paper:
        traces, colour = _whitened(traces, angles)
    line, power = jax.device_get(_compiled(traces, cumulant, how))
    power = np.maximum(power, 0.0)
    if how.paper:
        power = np.r_[max(2 * power[1] - power[2], 0.0), power[1:]]
    ends = np.roll(power, 2 - cumulant) * power * power[1] ** (cumulant - 2)
    coherence = (line / np.sqrt(ends + 1e-300))[1 : how.points - cumulant + 2]
    sign = np.copysign(1.0, line[1].real if how.paper else coherence.real.sum())
    if cumulant == 3:
        turns = np.unwrap(np.angle(sign * line[1:-1]))
        summed = np.r_[0.0, 0.0, -np.cumsum(turns)]
        if how.paper:
            summed[1] = summed[2] / 2
    else:
        # Equation 5: the argument at j is the fall of the phase's slope at j + 1, over 2Δ.
        slopes = -np.unwrap(np.r_[0.0, np.angle(sign * line[:-1])]) / 2
        summed = np.r_[0.0, np.cumsum(slopes[1:] + slopes[:-1]) / 2]
    phase = summed - np.interp(np.pi, angles, summed) * angles / np.pi

    # Equation 9 for uniform weights. Pinning the phase at π makes its random walk a bridge.
    samples = np.isfinite(traces).sum()
    noise = (cumulant - 2) * (2 * np.pi / spacing) ** (cumulant - 1) / samples
    strength = np.sqrt(np.maximum((np.abs(coherence) ** 2).mean() - noise, noise / 4))
    variance = 2 * np.pi**2 / spacing**3 if cumulant == 3 else 2 * np.pi**3 / spacing**4
    bridge = np.where(angles <= np.pi, angles * (1 - angles / np.pi), angles * (angles / np.pi - 1))
    sd = np.sqrt(variance * bridge / samples) / strength

    weights = np.full(how.points, 1 / how.points)
    if not how.paper:
        steps = np.diff(np.r_[angles, 2 * np.pi])
        weights = (steps + np.roll(steps, 1)) / (4 * np.pi)
    lags = np.arange(how.length // how.width) - how.length // how.width // 2
    terms = weights * np.sqrt(power * colour) * np.exp(1j * phase)
    return PhaseCurve(angles, phase, sd, np.exp(1j * np.outer(lags, angles)) @ terms)


def wavelet(curve: PhaseCurve, order: int) -> NDArray:
    return curve.coefficients.real[strongest_window(curve.coefficients.real, order + 1)]


def imaginary_ratio(curve: PhaseCurve) -> float:
    """The paper's check. The coefficients are real, so their imaginary part is all error."""
    return float(np.linalg.norm(curve.coefficients.imag) / np.linalg.norm(curve.coefficients.real))


def _whitened(traces: NDArray, angles: NDArray) -> tuple[NDArray, NDArray]:
    """The traces with a level spectrum and the same phase, and the spectrum taken out at `angles`.

    Strong frequencies would otherwise leak into weak ones, and outweigh them in every mean.
    """
    taps = whitening_filter(traces, floor=1e-3)
    size = fft.next_fast_len(traces.shape[1] + len(taps), real=True)
    white = fft.irfft(fft.rfft(np.nan_to_num(traces), size) * np.abs(fft.rfft(taps, size)), size)
    colour = np.abs(np.exp(-1j * np.outer(angles, np.arange(len(taps)))) @ taps) ** -2
    return np.where(np.isnan(traces), np.nan, white[:, : traces.shape[1]]), colour


def _line(traces: Array, cumulant: int, how: Smoothing) -> tuple[Array, Array]:
    """The polyspectrum at (jΔ, Δ) or (jΔ, Δ, Δ), and the spectrum at jΔ: means over boxes."""
    segments = polyspectra.segment(traces, how.length, how.step)
    offsets = range(-(how.width // 2), how.width // 2 + 1)
    centres = how.width * np.arange(how.points)
    means = []
    for arguments in (cumulant - 1, 1):
        middle = np.column_stack([centres, np.full((how.points, arguments - 1), how.width)])
        bins = middle[:, None, :] + np.array(list(product(offsets, repeat=arguments)))[None]
        # A product with the transform at zero frequency is zero, and does not count.
        counts = ((bins % how.length != 0).all(2) & (bins.sum(2) % how.length != 0)).sum(1)
        values = polyspectra.polyspectrum(segments, jax.numpy.asarray(bins.reshape(-1, arguments)))
        means.append(values.reshape(how.points, -1).sum(axis=1) / np.maximum(counts, 1))
    return means[0], means[1].real


_compiled = _devices.compiled(_line, static_argnums=(1, 2))
