"""What every method hands to the summary."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import NDArray

from jaxdecon.inference._diagnostics import Diagnostics


class PhaseCurve(NamedTuple):
    """The paper's phase estimate, with its linear term removed at π."""

    angles: NDArray
    phase: NDArray
    sd: NDArray
    coefficients: NDArray
    """Complex, at every lag of one period: equation 13."""


class Posterior(NamedTuple):
    wavelet: NDArray
    """Of any norm and sign."""
    sd: NDArray | None = None
    """Of the coefficients of the wavelet at unit norm."""
    origin: int = 0
    """The coefficient that stands at an innovation's own time."""
    regularisation: float = 0.0
    """What the inverse adds to the wavelet's power, as a share of its peak."""
    band_limited: bool = False
    converged: bool = True
    """Of the search. The chains have their `diagnostics`."""
    warnings: tuple[str, ...] = ()
    log_evidence: float | None = None
    orders: Mapping[int, float] | None = None
    """The log evidence of each order that was tried."""
    law: NDArray | None = None
    """(3, component): the weights, means and standard deviations of the innovations' mixture."""
    draws: NDArray | None = None
    """(chain, draw, lag), at unit norm."""
    stats: Mapping[str, NDArray] | None = None
    diagnostics: Diagnostics | None = None
    curve: PhaseCurve | None = None
    independent: float | None = None
    """For a band-limited phase from the data: the probability of independent innovations."""
