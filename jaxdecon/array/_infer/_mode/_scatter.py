"""The regression of each sensor on a source: its scattering, and echoes that stand out of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SPANS = (0.5, 1.2, 3.0)
"""In periods: the times that are tried for the scattered energy to fall in."""
_STRENGTHS = 4 * 2 ** (np.arange(-44.0, 1) / 2)
"""The scattered energy over the direct arrival's."""
_OWN = np.arange(-4, 9)
"""A sensor's strength may lie this many steps from the common one."""
_OWN_LOG_PRIOR = -((_OWN / 2.2) ** 2) / 2
_OWN_LOG_PRIOR -= np.logaddexp.reduce(_OWN_LOG_PRIOR)
_FACTORS = 2 ** (_OWN / 2)
_ECHO_SD = 0.5


class Scattering(NamedTuple):
    """Of one source, or of all along a leading axis."""

    taps: NDArray
    """(sensor, tap)"""
    variance: NDArray
    """(tap): at a typical sensor."""
    factors: NDArray
    """(sensor): on that variance."""


class Fit(NamedTuple):
    evidence: float
    scattering: Scattering
    occam: float
    """What the scattering's freedom costs in log evidence."""
    terms: float
    """How many it has in effect, for a sensor."""


def fit(gram: NDArray, cross: NDArray, levels: NDArray, periods: NDArray) -> Fit:
    """The span and the strengths of highest evidence, for taps at these times after the arrival.

    Sensor i has the Gram matrix `gram / levels[i]` and the cross products `cross[i] / levels[i]`.
    """
    # A coda that lingers, one that fades, and one that stops.
    times = [periods / each for each in _SPANS]
    profiles = [
        each
        for time in times
        for each in ((1 + time) ** -2, np.exp(-time), np.exp(-((time / 1.5) ** 3)))
    ]
    fits = (_at_span(gram, cross, levels, np.gradient(periods) * each) for each in profiles)
    return max(fits, key=lambda each: each.evidence)


def _at_span(gram: NDArray, cross: NDArray, levels: NDArray, profile: NDArray) -> Fit:
    root = np.sqrt(profile / profile.sum())
    values, vectors = np.linalg.eigh(gram * np.outer(root, root))
    seen = values > 1e-7 * values[-1]
    values, heard = (
        values[seen] / levels[:, None],
        cross * root @ vectors[:, seen] / levels[:, None],
    )
    gains = _evidence(_STRENGTHS[:, None, None], values, heard)
    own = np.clip(np.arange(len(_STRENGTHS))[:, None] + _OWN, 0, len(_STRENGTHS) - 1)
    each = gains[own] + _OWN_LOG_PRIOR[:, None]
    totals = np.logaddexp.reduce(each, axis=1).sum(axis=1)
    best = totals.argmax()
    strengths = _STRENGTHS[own[best, each[best].argmax(axis=0)]][:, None]
    shrunk = strengths / (1 + strengths * values)
    terms = shrunk * heard
    fitted = np.sum(terms * heard - terms**2 * values / 2)
    found = Scattering(
        terms @ vectors[:, seen].T * root,
        _STRENGTHS[best] * root**2,
        strengths[:, 0] / _STRENGTHS[best],
    )
    return Fit(totals[best], found, fitted - totals[best], np.sum(shrunk * values) / len(levels))


def _evidence(strength: NDArray, values: NDArray, heard: NDArray) -> NDArray:
    return np.sum(heard**2 / (1 / strength + values) - np.log1p(strength * values), axis=-1) / 2


def echoes(
    gram: NDArray,
    cross: NDArray,
    levels: NDArray,
    count: int,
    price: float,
    most: int,
    strength: float,
) -> list[tuple[NDArray, NDArray]]:
    """For each sensor, which of the first `count` columns are echoes, and their sizes.

    The other columns are the scattering's, with standard normal terms. Echoes, which each cost
    this `price` in log evidence, must do better than stronger scattering at that sensor would.
    Each must also have half the energy of all its scattering, whose usual energy is `strength`.
    """
    values, vectors = np.linalg.eigh(gram[count:, count:])
    link, found = gram[:count, count:] @ vectors, []
    for own, level in zip(cross, levels, strict=True):
        heard, energies = own[count:] @ vectors / level, values.clip(0) / level
        plain = _evidence(_FACTORS[:, None], energies, heard) + _OWN_LOG_PRIOR
        best = (plain.max(), np.zeros(0, int), np.zeros(0))
        for index in np.flatnonzero((_OWN % 4 == 0) & (max(_OWN[plain.argmax()], 0) >= _OWN)):
            taken = link / level / (1 / _FACTORS[index] + energies)
            left = (gram[:count, :count] - taken @ link.T) / level
            gain, picks, sizes = _forward(
                left,
                own[:count] / level - taken @ heard,
                price,
                most,
                strength * _FACTORS[index] / 2,
            )
            if plain[index] + gain > best[0]:
                best = (plain[index] + gain, picks, sizes)
        found.append(best[1:])
    return found


def _forward(
    gram: NDArray, cross: NDArray, price: float, most: int, least: float
) -> tuple[float, NDArray, NDArray]:
    """Columns one at a time, while the best pays: their gain, which they are, their sizes."""
    picks: list[int] = []
    left, heard, gain = gram + np.eye(len(gram)) / _ECHO_SD**2, cross, 0.0
    while len(picks) < most:
        precision = np.maximum(np.diag(left), _ECHO_SD**-2)
        evidence = (heard**2 / precision - np.log(precision * _ECHO_SD**2)) / 2 - price
        evidence[(heard / precision) ** 2 < least] = -1
        if evidence.max() < 0:
            break
        picks.append(int(evidence.argmax()))
        taken, gain = left[picks[-1]] / precision[picks[-1]], gain + evidence.max()
        left, heard = left - np.outer(taken, left[picks[-1]]), heard - taken * heard[picks[-1]]
    chosen = np.array(picks, int)
    own = gram[np.ix_(chosen, chosen)] + np.eye(len(chosen)) / _ECHO_SD**2
    return gain, chosen, np.linalg.solve(own, cross[chosen])
