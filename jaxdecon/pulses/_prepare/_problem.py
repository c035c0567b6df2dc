"""A checked train with its options, small enough to be fitted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from jaxdecon import _limits
from jaxdecon._errors import InputError
from jaxdecon.inference import _devices
from jaxdecon.pulses._model._features import Features
from jaxdecon.pulses._model._padding import width_for
from jaxdecon.pulses._prepare import _descriptors, _options, _train
from jaxdecon.pulses._prepare._options import Options
from jaxdecon.pulses._prepare._train import Train

_MOST_PULSES = 100_000_000


class Problem(NamedTuple):
    train: Train
    options: Options
    measured: Mapping[str, NDArray] = {}
    """Each arrival's features, by name, in the user's units."""
    features: Features | None = None
    """Those that are used, scaled."""

    def part(self, pulses: NDArray, period: int = 0) -> "Problem":
        """Some pulses as one emitter. A `period` that they seem to have is tried too."""
        periods = self.options.periods
        if len(periods) > 1 and period > periods[-1] and period > 1:
            periods = [*periods, period]
        options = self.options._replace(emitters=1, periods=periods)
        part = Problem(self.train.part(pulses), options)
        return (
            part
            if part.periods or not periods
            else Problem(part.train, options._replace(periods=[1]))
        )

    @property
    def periods(self) -> list[int]:
        """Those that were asked for, and can repeat in the train."""
        return [period for period in self.options.periods if 2 * period <= self.train.known]

    def no_sign(self) -> InputError:
        """For patterns that were asked for alone, and of which none can be fitted."""
        return InputError(
            f"The train shows no sign of a {' or a '.join(self.options.pattern)}. Leave the "
            "pattern open, to see what it is."
        )


def prepare(arrivals: Any, intervals: Any, features: Any, options: Options) -> Problem:
    options = _options.checked(options)
    several = options.emitters != 1
    train = _train.prepare(arrivals, intervals, ties=several)
    if several and train.known < len(train.intervals):
        raise InputError(
            "Emitters cannot be separated across an interval that is NaN. Give arrival times, or "
            "fit the parts apart."
        )
    measured = _descriptors.columns(features, train)
    problem = Problem(train, options, measured, _descriptors.scaled(measured) if several else None)
    if options.periods and not problem.periods:
        raise InputError(
            f"Period {options.periods[0]} needs at least {2 * options.periods[0]} intervals to "
            f"repeat, and this train has {problem.train.known}. Give more pulses, or shorter "
            "periods."
        )
    _check_size(len(problem.train.elapsed), max(problem.periods, default=1), options.effort.chains)
    return problem


def _check_size(pulses: int, period: int, chains: int) -> None:
    _limits.require_at_most(_MOST_PULSES, pulses, "pulses", "Fit a part of the train.")
    running = min(chains, _devices.cores()) * 16 * width_for(period)
    _limits.require_memory(
        pulses * (400 + 150 * chains + running),
        f"{pulses:,} pulses with periods up to {period} and {chains} chains",
        "Fit a part of the train, or ask for shorter periods or fewer chains.",
    )
