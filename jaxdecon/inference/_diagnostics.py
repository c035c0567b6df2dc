"""Whether chains agree: rank-normalised R-hat and bulk effective sample size, from ArviZ."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import NDArray

R_HAT_LIMIT = 1.05
LEAST_ESS = 100.0
_STUCK = 1e6
"""The R-hat given to chains that stand still at different values, where it would be infinite."""


class Diagnostics(NamedTuple):
    max_r_hat: float
    min_ess: float
    worst: str
    """The quantity that is furthest from passing."""

    @property
    def converged(self) -> bool:
        return self.max_r_hat <= R_HAT_LIMIT and self.min_ess >= LEAST_ESS

    def complaint(self) -> str:
        return (
            f"The chains have not converged: R-hat is up to {self.max_r_hat:.3g} (limit "
            f"{R_HAT_LIMIT}) and the effective sample size down to {self.min_ess:.0f} (at least "
            f"{LEAST_ESS:.0f}); {self.worst} is the worst."
        )


def diagnose(quantities: Mapping[str, NDArray]) -> Diagnostics:
    """Over every element of the named (chain, draw, ...) arrays. One chain is cut into two.

    An element that has one value in all draws is left out.
    """
    names, r_hats, sizes = [], [], []
    for name, values in quantities.items():
        for draws in np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0).astype(float):
            if np.ptp(draws) != 0:
                r_hat, size = _one(draws)
                names.append(name)
                r_hats.append(r_hat)
                sizes.append(size)
    if not names:
        return Diagnostics(1.0, float(np.prod(next(iter(quantities.values())).shape[:2])), "")
    worst = np.argmax(r_hats) if max(r_hats) > R_HAT_LIMIT else np.argmin(sizes)
    return Diagnostics(max(r_hats), min(sizes), names[worst])


def _one(draws: NDArray) -> tuple[float, float]:
    if len(draws) == 1:
        draws = draws[0, draws.size % 2 :].reshape(2, -1)
    if draws.shape[1] < 4 or not np.isfinite(draws).all():
        return _STUCK, 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat, size = float(array_stats.rhat(draws)), float(array_stats.ess(draws))
    return (min(r_hat, _STUCK), size) if np.isfinite(r_hat + size) else (_STUCK, 0.0)
