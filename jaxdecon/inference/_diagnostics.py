"""Whether chains agree: rank-normalised R-hat, bulk effective sample size, and divergences.

The first two are those of Vehtari et al. (2021), and are tested against ArviZ. They are computed
here, for all elements at once, because importing ArviZ takes longer than many a fit.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

R_HAT_LIMIT = 1.05
LEAST_ESS = 100.0
_STUCK = 1e6
"""The R-hat given to chains that stand still at different values, where it would be infinite."""
_MANY_DIVERGENCES = 0.01
"""The share of transitions above which divergences are warned of. Fewer are only counted."""


class Diagnostics(NamedTuple):
    max_r_hat: float
    min_ess: float
    worst: str
    """The quantity that is furthest from passing."""
    divergences: int | None = None
    """Among the kept `transitions`. None for a sampler without Hamiltonian steps."""
    transitions: int = 0

    @property
    def converged(self) -> bool:
        return self.max_r_hat <= R_HAT_LIMIT and self.min_ess >= LEAST_ESS

    def complaint(self) -> str:
        return (
            f"The chains have not converged: R-hat is up to {self.max_r_hat:.3g} (limit "
            f"{R_HAT_LIMIT}) and the effective sample size down to {self.min_ess:.0f} (at least "
            f"{LEAST_ESS:.0f}); {self.worst} is the worst."
        )

    def warnings(self, advice: str = "") -> list[str]:
        """Of chains that disagree, followed by the `advice`, and of divergent transitions."""
        found = [] if self.converged else [f"{self.complaint()} {advice}".rstrip()]
        if self.divergences and self.divergences > _MANY_DIVERGENCES * self.transitions:
            found.append(
                f"{self.divergences:,} of the sampler's {self.transitions:,} transitions "
                "diverged, so the intervals may be too narrow."
            )
        return found

    def summary(self, *warnings: str, advice: str = "") -> dict[str, Any]:
        """The keys of a summary that judge the fit. The analysis's own `warnings` come last."""
        counted = {} if self.divergences is None else {"divergences": self.divergences}
        return {
            "converged": self.converged,
            "warnings": [*self.warnings(advice), *warnings],
            "max_r_hat": self.max_r_hat,
            "min_ess": self.min_ess,
            **counted,
        }


def diagnose(quantities: Mapping[str, NDArray], diverging: NDArray | None = None) -> Diagnostics:
    """Over every element of the named (chain, draw, ...) arrays. One chain is cut into two.

    An element that has one value in all draws is left out. `diverging` flags transitions.
    """
    counts = (None, 0) if diverging is None else (int(np.count_nonzero(diverging)), diverging.size)
    names: list[str] = []
    figures = []
    for name, values in quantities.items():
        if values.size:
            draws = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0).astype(float)
            draws = draws[np.ptp(draws, axis=(1, 2)) != 0]
            names += [name] * len(draws)
            figures.append(_figures(draws))
    if not names:
        size = float(np.prod(next(iter(quantities.values())).shape[:2]))
        return Diagnostics(1.0, size, "", *counts)
    r_hats, sizes = np.concatenate(figures, axis=1)
    worst = r_hats.argmax() if r_hats.max() > R_HAT_LIMIT else sizes.argmin()
    return Diagnostics(float(r_hats.max()), float(sizes.min()), names[worst], *counts)


def _figures(draws: NDArray) -> NDArray:
    """R-hat and the effective size, as two rows, of draws (element, chain, draw)."""
    broken = np.array([[_STUCK], [0.0]])
    if draws.shape[1] == 1:
        draws = _halves(draws[..., draws.shape[2] % 2 :])
    if draws.shape[2] < 4 or not len(draws):
        return np.tile(broken, len(draws))
    finite = np.isfinite(draws).all(axis=(1, 2))
    draws = _halves(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = _normal_scores(draws)
        tail = _normal_scores(np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True)))
        r_hat = np.minimum(np.fmax(_r_hat(bulk), _r_hat(tail)), _STUCK)
        found = np.stack([r_hat, _effective_size(bulk)])
    return np.where(finite & np.isfinite(found).all(axis=0), found, broken)


def _halves(draws: NDArray) -> NDArray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., draws.shape[2] - half :]], axis=1)


def _normal_scores(draws: NDArray) -> NDArray:
    """Of the ranks over all chains. Ties share their mean rank."""
    rows = draws.reshape(len(draws), -1)
    size = rows.shape[1]
    scores = ndtri((np.arange(2 * size + 1) / 2 + 1 / 8) / (size + 1 / 4))
    found = np.empty(rows.shape)
    for row, each in zip(rows, found, strict=True):
        _, group, counts = np.unique(row, return_inverse=True, return_counts=True)
        each[:] = scores[2 * counts.cumsum() - counts][group]
    return found.reshape(draws.shape)


def _variances(draws: NDArray) -> tuple[NDArray, NDArray]:
    """Within chains, and of all the draws."""
    within, length = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: NDArray) -> NDArray:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: NDArray) -> NDArray:
    """By Geyer's initial monotone sequence: pairs of autocorrelations, while they are positive."""
    count, chains, length = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    within, total = _variances(draws)
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, : max((length - 1) // 2, 1) * 2].reshape(count, -1, 2).sum(axis=2)
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    time = 2 * (np.minimum.accumulate(pairs[:, :-1], axis=1) * kept).sum(axis=1) - 1
    time += np.maximum(correlation[np.arange(count), 2 * kept.sum(axis=1)], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
