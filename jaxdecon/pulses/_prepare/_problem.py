"""A checked train with its options, small enough to be fitted."""

from typing import Any, NamedTuple

from jaxdecon import _limits
from jaxdecon._errors import InputError
from jaxdecon.inference import _devices
from jaxdecon.pulses._model._padding import width_for
from jaxdecon.pulses._prepare import _options, _train
from jaxdecon.pulses._prepare._options import Options
from jaxdecon.pulses._prepare._train import Train

_MOST_PULSES = 100_000_000


class Problem(NamedTuple):
    train: Train
    options: Options

    @property
    def periods(self) -> list[int]:
        """Those that were asked for, and can repeat in the train."""
        return [period for period in self.options.periods if 2 * period <= self.train.known]


def prepare(arrivals: Any, intervals: Any, options: Options) -> Problem:
    options = _options.checked(options)
    problem = Problem(_train.prepare(arrivals, intervals), options)
    if not problem.periods:
        raise InputError(
            f"Period {options.periods[0]} needs at least {2 * options.periods[0]} intervals to "
            f"repeat, and this train has {problem.train.known}. Give more pulses, or shorter "
            "periods."
        )
    _check_size(len(problem.train.elapsed), problem.periods[-1], options.effort.chains)
    return problem


def _check_size(pulses: int, period: int, chains: int) -> None:
    _limits.require_at_most(_MOST_PULSES, pulses, "pulses", "Fit a part of the train.")
    running = min(chains, _devices.cores()) * 16 * width_for(period)
    _limits.require_memory(
        pulses * (400 + 150 * chains + running),
        f"{pulses:,} pulses with periods up to {period} and {chains} chains",
        "Fit a part of the train, or ask for shorter periods or fewer chains.",
    )
