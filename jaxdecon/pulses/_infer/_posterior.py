"""What every method hands to the report."""

from typing import NamedTuple

from numpy.typing import NDArray

from jaxdecon.pulses._infer._chains import Chains
from jaxdecon.pulses._model._paths import Path


class Posterior(NamedTuple):
    """What a method finds, in units of the median interval."""

    log_evidence: dict[int, float]
    noise: str
    chains: Chains
    """Draws: `levels`, `scales`, `jitter_sd`, `log_density` and what `Tally.add` returns."""
    best: Path
    errors: NDArray
    """The mean timing error of each arrival."""
    warnings: list[str]
