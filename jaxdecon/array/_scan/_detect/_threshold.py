"""How often noise alone gives a window so large an F: a law learnt from the record.

One beam's F has a known law, which puts windows with any number of sensors on one scale, the
surprise: minus the log of its tail. The largest of many beams' surprises is near Gumbel's law. Its
place and width are fitted to the upper part of the record's own, short of those that are events.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from jaxdecon.array._scan._plan import Plan

FEWEST_WINDOWS = 100
"""With fewer, the law is mostly the prior's."""
_TAPER = 1.5
"""Bins of a sine taper that are worth one independent bin."""
_WIDTH, _LOG_WIDTH_SD, _PLACE_SD = 1.15, 0.1, 1.5
_TAIL_SHARE, _TAIL_COUNT = 0.05, 400
_LAW_WINDOWS = 20_000
"""A longer record has a law for each part of about this size."""


class Law(NamedTuple):
    """Of the surprise in noise, for each window."""

    place: NDArray
    width: NDArray

    def p_value(self, surprise: NDArray) -> NDArray:
        return -np.expm1(-np.exp(np.minimum((self.place - surprise) / self.width, 50)))

    def level(self, p_value: float) -> NDArray:
        return self.place - self.width * np.log(-np.log1p(-p_value))


def independent_bins(plan: Plan) -> float:
    return len(plan.frequencies) / _TAPER


def surprise(f_statistic: NDArray, sensors: NDArray, plan: Plan) -> NDArray:
    own = independent_bins(plan)
    rest = own * (sensors - 1)
    left = (sensors - 1) / (sensors - 1 + f_statistic)
    tail = special.betainc(rest, own, left)
    # Where that underflows, the first term of its series is near enough.
    far = rest * np.log(left) + (own - 1) * np.log1p(-left + 1e-300)
    far -= np.log(rest) + special.betaln(rest, own)
    return -np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-300)), far)


def f_of(surprises: NDArray, sensors: NDArray, plan: Plan) -> NDArray:
    own = independent_bins(plan)
    left = special.betaincinv(own * (sensors - 1), own, np.exp(-np.clip(surprises, 0, 600)))
    return (sensors - 1) * (1 / left - 1)


def learn(surprises: NDArray, plan: Plan) -> Law:
    parts = np.array_split(surprises, max(round(len(surprises) / _LAW_WINDOWS), 1))
    # About how many beams are independent, by the size of the main lobe.
    blurs = np.sqrt(np.linalg.eigvalsh(np.cov(plan.offsets.T, bias=True)).clip(0))
    lobes = 2 * np.pi * np.sqrt(np.mean(plan.frequencies**2)) * blurs * plan.max_slowness
    expected = float(np.log(np.prod(1 + 1.5 * lobes)))
    fitted = np.array([_fit(part, expected) for part in parts])
    return Law(*np.repeat(fitted, [len(part) for part in parts], axis=0).T)


def _fit(surprises: NDArray, expected: float) -> tuple[float, float]:
    """Values below the tail are censored, and those too high for noise are cut off."""
    place, width = expected, _WIDTH
    rarest = np.clip(5 / len(surprises), 1e-3, 0.03)
    for _ in range(8):
        top = place - width * np.log(rarest)
        if len(surprises) >= FEWEST_WINDOWS:
            top = max(top, np.quantile(surprises, 0.25))
        noise = np.sort(surprises[surprises <= top])
        if not len(noise):
            break
        below = max(len(noise) - max(_TAIL_COUNT, int(_TAIL_SHARE * len(noise))), len(noise) // 4)
        found = optimize.minimize(
            _cost, [place, np.log(width)], (noise[below:], below, top, expected), "Nelder-Mead"
        )
        place, width = found.x[0], np.exp(found.x[1])
    return float(place), float(width)


def _cost(guess: NDArray, tail: NDArray, below: int, top: float, expected: float) -> float:
    place, width = guess[0], np.exp(guess[1])
    reduced = np.maximum((tail - place) / width, -50)
    likelihood = -(reduced + np.exp(-reduced) + guess[1]).sum() - below * np.exp(-reduced[0])
    likelihood += (below + len(tail)) * np.exp(min((place - top) / width, 50))
    prior = ((place - expected) / _PLACE_SD) ** 2 + (np.log(width / _WIDTH) / _LOG_WIDTH_SD) ** 2
    return float(prior / 2 - likelihood)
