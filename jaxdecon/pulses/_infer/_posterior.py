"""What every method hands to the report."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import NDArray

from jaxdecon.pulses._infer._chains import Chains
from jaxdecon.pulses._model._paths import Path
from jaxdecon.pulses._prepare._problem import Problem


class Posterior(NamedTuple):
    """What a method finds, in units of the median interval."""

    log_evidence: dict[int, float]
    """Of jitter and of each stagger, by period."""
    noise: str
    chains: Chains
    """Draws: `levels`, `scales`, `jitter_sd`, `log_density` and what `Tally.add` returns.

    A pattern that is no stagger adds `ahead`, the intervals to come.
    """
    best: Path
    errors: NDArray
    """The mean timing error of each arrival."""
    warnings: list[str]
    pattern: str = ""
    """Empty for jitter and staggers, which their period names."""
    parameters: Mapping[str, NDArray] = {}
    """The pattern's own, each (chain, draw, ...)."""
    rivals: Mapping[str, float] = {}
    """The log evidence of each pattern tried that is neither jitter nor a stagger."""

    @property
    def period(self) -> int:
        return int(self.chains.draws["levels"].shape[2])

    @property
    def name(self) -> str:
        return self.pattern or ("jitter" if self.period == 1 else "stagger")


class Emitter(NamedTuple):
    problem: Problem
    """With its own pulses alone."""
    posterior: Posterior


class Emitters(NamedTuple):
    emitters: list[Emitter]
    """Most pulses first."""
    labels: NDArray
    """Each arrival's emitter, or −1."""
    probabilities: NDArray
    """(arrival, emitter)."""
    warnings: list[str]
