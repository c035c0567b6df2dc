"""A detection's slowness, and draws that show how well it is known.

The plane wave is fitted to the windows' spectra by Fisher scoring, under the noise's cross-spectral
matrix. Its covariance grows by as much as the sensors' own delays stray from the plane.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from jaxdecon.array._scan._detect import _threshold
from jaxdecon.array._scan._plan import Plan

_DRAWS, _STEPS = 2000, 6
_OVERLAP = 2.0
"""Windows overlap by half, so their spectra count every sample twice."""
_SMOOTHING = 7
_USUAL_ERROR = 0.03
"""Of the slowness: what the ground, the wind and errors in positions seldom exceed."""
_SIDE_LOBE = 4.0
"""The blur beyond which a slowness is a rival to the best, and no part of its peak."""


def refined(
    plan: Plan,
    scaled: NDArray,
    covariance: NDArray,
    offsets: NDArray,
    start: NDArray,
    random: np.random.Generator,
) -> tuple[NDArray, NDArray]:
    """The slowness near `start`, and (draw, 2) draws, from (window, bin, sensor) spectra."""
    precision, slowness = np.linalg.inv(covariance), start
    for _ in range(_STEPS):
        score, information = _delay_score(plan, scaled, precision, offsets @ slowness)
        spread = np.linalg.inv(offsets.T @ information @ offsets + np.eye(2) / plan.max_slowness**2)
        step = spread @ offsets.T @ score
        slowness = slowness + step / max(np.sqrt(4 * plan.blur(step)), 1)
    left = score - information @ offsets @ step
    misfit = max(left @ np.linalg.pinv(information, 1e-9, hermitian=True) @ left, 0)
    usual = _USUAL_ERROR**2 * (slowness @ slowness) / np.linalg.eigvalsh(spread).max()
    widening = _widening(float(misfit), len(offsets) - 3, float(usual), random)
    errors = random.normal(size=(_DRAWS, 2)) @ np.linalg.cholesky(spread).T
    errors *= np.sqrt(widening)[:, None]
    return slowness, slowness + errors / np.maximum(np.hypot(*errors.T) / plan.max_slowness, 1)[
        :, None
    ]


def _widening(misfit: float, spare: int, usual: float, random: np.random.Generator) -> NDArray:
    """Draws of the delays' variance over the noise's share of it, given a chi-squared misfit.

    The prior is flat in the logarithm, and fades beyond both what is usual and what is seen. Four
    sensors leave one degree of freedom, which alone would rule nothing out, and three leave none.
    """
    knee = max(usual, 4 * misfit / max(spare, 1), 1)
    factors = np.geomspace(1, 1e4 * knee, 400)
    fit = -spare / 2 * np.log(factors) - misfit / (2 * factors) - np.log1p(factors / knee)
    return random.choice(factors, _DRAWS, p=special.softmax(fit))


def with_rivals(
    plan: Plan,
    maps: NDArray,
    sensors: int,
    slowness: NDArray,
    draws: NDArray,
    random: np.random.Generator,
) -> NDArray:
    """Move as many draws to the side lobes of (window, point) F as those are likely."""
    gain = np.log1p(maps / (sensors - 1)).sum(axis=0, dtype=float)
    gain *= (sensors - 1) * _threshold.independent_bins(plan)
    chances = special.softmax(gain)
    picked = plan.slownesses[random.choice(len(chances), len(draws), p=chances)]
    return np.where((plan.blur(picked - slowness) > _SIDE_LOBE)[:, None], picked, draws)


def _delay_score(
    plan: Plan, scaled: NDArray, precision: NDArray, delays: NDArray
) -> tuple[NDArray, NDArray]:
    """The gradient of the log likelihood in the sensors' delays, and their Fisher information."""
    angular = 2 * np.pi * plan.frequencies
    turn = np.exp(1j * angular[:, None] * delays)
    aligned, matrix = scaled * turn, turn[:, :, None] * precision * turn.conj()[:, None]
    pull = matrix.sum(axis=2)
    strength = pull.sum(axis=1).real
    wave = (aligned * pull.conj()).sum(axis=2) / strength
    left = aligned - wave[:, :, None]
    weighted = np.einsum("bij,wbj->wbi", matrix, left)

    def smooth(values: NDArray) -> NDArray:
        return ndimage.uniform_filter1d(values, _SMOOTHING, axis=1, mode="reflect")

    power = smooth(np.abs(wave) ** 2 * strength) + 1e-300
    noise = smooth((left.conj() * weighted).real.sum(axis=2)) / (len(delays) - 1)
    noise = np.maximum(noise, 1e-6 * power.max())
    # Wiener's share keeps out the bins that hold no wave, and corrects the size of the others.
    share = np.maximum(1 - noise / power, 0)
    weight = 2 * share / noise / _OVERLAP
    score = np.einsum("wb,wbi->i", 1j * angular * weight * wave.conj(), weighted).real
    projected = matrix - pull[:, :, None] * pull.conj()[:, None] / strength[:, None, None]
    sizes = (weight * share * np.abs(wave) ** 2).sum(axis=0) * angular**2
    return score, np.einsum("b,bij->ij", sizes, projected.real)
