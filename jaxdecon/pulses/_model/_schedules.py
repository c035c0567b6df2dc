"""Modulated patterns: the interval sent after each slot, as `basis(slots) @ coefficients`.

A slot is a pulse's number among those sent. What is not linear, such as a slide's period or the
slots at which a dwell switches, is the schedule's structure, and has a prior of its own.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, gammaln

from jaxdecon.pulses._model._intervals import Priors

SHORTEST_MODULATION, SHORTEST_DWELL, MOST_LEVELS = 4, 3, 12
"""In intervals. Anything quicker is a stagger."""
_LOG_RANGE = 6.0
"""Of a log-uniform prior on a period or an amplitude: a factor of 400."""


@dataclass(frozen=True)
class Schedule:
    """One interval throughout. The other patterns build on this."""

    pattern: ClassVar[str] = "jitter"

    @property
    def cycle(self) -> int | None:
        """The intervals after which it repeats exactly, if it does."""
        return None

    def basis(self, slots: NDArray) -> NDArray:
        """(slot, coefficient)."""
        return np.ones((len(slots), 1))

    def log_prior(self, coefficients: NDArray, stretches: int) -> float:
        """Of the coefficients, the structure, and the place at which each stretch begins."""
        return log_level_prior(coefficients)

    def parameters(self, coefficients: NDArray, first: int) -> dict[str, NDArray]:
        """What is reported, for (..., coefficient) draws. The train begins at slot `first`."""
        return {}

    def ahead(self, draws: NDArray, slot: int, steps: int, random: np.random.Generator) -> NDArray:
        """(draw, step): the intervals that follow a slot."""
        return draws @ self.basis(slot + np.arange(steps)).T


@dataclass(frozen=True)
class Slide(Schedule):
    """Equal steps from a first interval to a last, and then back at once."""

    pattern: ClassVar[str] = "slide"
    length: int
    repeats: bool = True
    """False for a train that holds a part of one ramp."""

    @property
    def cycle(self) -> int | None:
        return self.length if self.repeats else None

    def basis(self, slots: NDArray) -> NDArray:
        share = (slots % self.length if self.repeats else slots) / (self.length - 1)
        return np.column_stack([1 - share, share])

    def log_prior(self, coefficients: NDArray, stretches: int) -> float:
        places = self.repeats * (stretches + 1) * np.log(self.length)
        return log_level_prior(coefficients) - places - np.log(_LOG_RANGE)

    def parameters(self, coefficients: NDArray, first: int) -> dict[str, NDArray]:
        start, end = coefficients[..., 0], coefficients[..., 1]
        return {"first": start, "last": end, "step": (end - start) / (self.length - 1)}


@dataclass(frozen=True)
class Dwell(Schedule):
    """Runs of equal intervals, which switch among a few levels in a cycle or at random."""

    pattern: ClassVar[str] = "dwell"
    order: NDArray
    """The level after each slot: of one cycle, or of the whole train."""
    repeats: bool

    @property
    def cycle(self) -> int | None:
        return len(self.order) if self.repeats else None

    @property
    def levels(self) -> int:
        return int(self.order.max()) + 1

    def basis(self, slots: NDArray) -> NDArray:
        return np.eye(self.levels)[self.order.take(slots, mode="wrap" if self.repeats else "clip")]

    def log_prior(self, coefficients: NDArray, stretches: int) -> float:
        lengths, slots = runs(self.order)[1], len(self.order)
        if self.repeats:
            told = lengths[: 1 if np.ptp(lengths) == 0 else None]
            switches = -np.log(told * _LOG_RANGE).sum() - stretches * np.log(slots)
        else:
            switches = betaln(len(lengths), slots - len(lengths) + 9) - betaln(1, 9)
        # The levels may be numbered in any order.
        choices = gammaln(self.levels + 1) - len(lengths) * np.log(self.levels - 1)
        return log_level_prior(coefficients) + switches + choices - np.log(4 * MOST_LEVELS)

    def parameters(self, coefficients: NDArray, first: int) -> dict[str, NDArray]:
        return {"levels": coefficients[..., self.visited(first)]}

    def visited(self, first: int) -> NDArray:
        """The levels, in the order in which the train first comes to them."""
        return np.argsort(np.unique(np.roll(self.order, -first), return_index=True)[1])

    def ahead(self, draws: NDArray, slot: int, steps: int, random: np.random.Generator) -> NDArray:
        if self.repeats:
            return super().ahead(draws, slot, steps, random)
        chance = len(runs(self.order)[1]) / len(self.order)
        shape = len(draws), steps
        turns = (random.random(shape) < chance) * random.integers(1, self.levels, shape)
        last = self.order.take(slot - 1, mode="clip")
        return np.take_along_axis(draws, (last + turns.cumsum(axis=1)) % self.levels, axis=1)


@dataclass(frozen=True)
class Wobble(Schedule):
    """A sinusoid in the slot, whose phase begins afresh in each stretch between pauses.

    The coefficients are the mean, the amplitude, and the amplitude times small changes in the phase
    and in the frequency.
    """

    pattern: ClassVar[str] = "wobble"
    frequency: float
    """In radians a slot."""
    starts: NDArray
    centres: NDArray
    phases: NDArray
    """At each stretch's centre."""

    def stretch(self, slots: NDArray) -> NDArray:
        return np.searchsorted(self.starts[1:], slots, side="right")

    def basis(self, slots: NDArray) -> NDArray:
        stretch = self.stretch(slots)
        offsets = slots - self.centres[stretch]
        angles = self.frequency * offsets + self.phases[stretch]
        cosines = np.cos(angles)
        return np.column_stack([np.ones(len(slots)), np.sin(angles), cosines, offsets * cosines])

    def log_prior(self, coefficients: NDArray, stretches: int) -> float:
        amplitude = abs(coefficients[1])
        spans = np.log(amplitude**3 * _LOG_RANGE**2 * 2 * np.pi * self.frequency)
        # A later stretch's phase costs about as much as its place in the wave.
        places = (stretches - 1) * np.log(max(2 * np.pi / self.frequency, 100))
        return log_level_prior(coefficients[:1]) - spans - places

    def parameters(self, coefficients: NDArray, first: int) -> dict[str, NDArray]:
        mean, amplitude, turn, speed = np.moveaxis(coefficients, -1, 0)
        offset = first - self.centres[0]
        phase = self.frequency * offset + self.phases[0] + (turn + speed * offset) / amplitude
        return {
            "mean": mean,
            "amplitude": amplitude,
            "period": 2 * np.pi / (self.frequency + speed / amplitude),
            "phase_deg": np.degrees(phase),
        }


def log_level_prior(levels: NDArray) -> float:
    """The log-normal of every pattern's intervals, as a density in the intervals themselves."""
    if (levels <= 0).any():
        return -np.inf
    (mean, sd), logs = Priors().log_level, np.log(levels)
    return float(-(((logs - mean) / sd) ** 2 / 2 + np.log(sd * (2 * np.pi) ** 0.5) + logs).sum())


def runs(values: NDArray) -> tuple[NDArray, NDArray]:
    """The value and the length of each run of equal values."""
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    return values[starts], np.diff(starts, append=len(values))
