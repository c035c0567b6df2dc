"""Run the chains of any of the three samplers until they agree, and keep what a result needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.inference import _stages
from jaxdecon.inference._diagnostics import Diagnostics
from jaxdecon.inference._runner import Runner
from jaxdecon.pulses._model._paths import Tally

_LONGEST = 4
"""How many times the draws are made, at most, for chains that do not yet agree."""


class Chains(NamedTuple):
    draws: dict[str, NDArray]
    """Each (chain, draw, ...), in units of the median interval."""
    tally: Tally
    diagnostics: Diagnostics
    state: Any = None
    """The last of the first chain."""
    mean_large: Any = None


def sample(
    runner: Runner,
    states: Sequence[Any],
    data: Any,
    describe: Callable[[Any], dict[str, NDArray]],
    times: NDArray,
    draws: int,
) -> Chains:
    """`describe` names the quantities in some draws, and may amend their `count`."""
    warmup, tally = -(-draws // 5), Tally(times)
    runner.announce("warming up", warmup * len(states))
    warmed = runner.run(states, [data] * len(states), warmup, lambda _: ())

    def condense(small: Any) -> dict[str, NDArray]:
        """The paths of a long train would soon fill the memory, so only their tally is kept."""
        values = describe(small)
        count = values.pop("count", small.count)
        return values | tally.add(count, small.place, values["levels"].mean(axis=0))

    chains, diagnostics, sweeps = _stages.sample(
        runner,
        [run.state for run in warmed],
        data,
        lambda run: reported(run.small, runner.random),
        draws=draws,
        cap=goals(draws)[-1],
        condense=condense,
        hopeless=1.5,
    )
    mean_large = np.mean(chains.total, axis=0) / sweeps if np.size(chains.total) else None
    return Chains(chains.small, tally, diagnostics, _stages.one(chains, 0).state, mean_large)


def goals(draws: int) -> list[int]:
    """The lengths at which chains are judged. A run too short to pass is not made longer."""
    return [draws * (each + 1) for each in range(_LONGEST if draws >= 100 else 1)]


def reported(draws: dict[str, NDArray], random: np.random.Generator) -> dict[str, NDArray]:
    """The quantities by which chains are judged."""
    # Without the dither, a count that differs in one draw of a thousand has no usable ranks.
    missing = draws["missing_count"] + random.random(draws["missing_count"].shape)
    return {"levels": draws["levels"], "jitter_sd": draws["jitter_sd"], "missing_count": missing}
