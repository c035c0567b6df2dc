"""Run the chains of any of the three samplers until they agree, and keep what a result needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.inference._diagnostics import Diagnostics, diagnose
from jaxdecon.inference._runner import CHUNK, Runner
from jaxdecon.pulses._model._paths import Reading, Tally

_EXTENSIONS = 2
"""How many times the draws are doubled for chains that do not yet agree."""


class Effort(NamedTuple):
    chains: int
    draws: int
    seed: int
    progress: bool


class Chains(NamedTuple):
    draws: dict[str, NDArray]
    """Each (chain, draw, ...), in units of the median interval."""
    tally: Tally
    diagnostics: Diagnostics
    states: list[Any]
    mean_large: Any


class Posterior(NamedTuple):
    """What a method finds, in units of the median interval."""

    log_evidence: dict[int, float]
    noise: str
    chains: Chains
    """Draws: `levels`, `scales`, `jitter_sd`, `log_density` and what `Tally.add` returns."""
    best: Reading
    errors: NDArray
    """The mean timing error of each arrival."""
    warnings: list[str]


def sample(
    runner: Runner,
    states: Sequence[Any],
    data: Any,
    describe: Callable[[Any], dict[str, NDArray]],
    times: NDArray,
    draws: int,
) -> Chains:
    """`describe` names the quantities in some draws, and may amend their `count`."""
    warmup, each = -(-draws // 5), [data] * len(states)
    runner.announce("sampling", (warmup + draws) * len(states))
    for done in range(0, warmup, CHUNK):
        states = [run.state for run in runner.run(states, each, min(CHUNK, warmup - done))]
    tally, pieces, done = Tally(times), [], 0
    large: Any = 0.0
    for extension in range(_EXTENSIONS + 1):
        # A chunk at a time, as the patterns of a long train would soon fill the memory.
        while done < draws * 2**extension:
            runs = runner.run(states, each, min(CHUNK, draws * 2**extension - done))
            states, done = [run.state for run in runs], done + runs[0].sweeps
            named = [describe(run.small) for run in runs]
            for values, run in zip(named, runs, strict=True):
                count = values.pop("count", run.small.count)
                values |= tally.add(count, run.small.place, values["levels"].mean(axis=0))
                large = large + np.asarray(run.total)
            pieces.append({name: np.stack([values[name] for values in named]) for name in named[0]})
        kept = {name: np.concatenate([piece[name] for piece in pieces], 1) for name in pieces[0]}
        # Without the dither, a count that differs in one draw of a thousand has no usable ranks.
        missing = kept["missing_count"] + runner.random.random(kept["missing_count"].shape)
        diagnostics = diagnose(
            {"levels": kept["levels"], "jitter_sd": kept["jitter_sd"], "missing_count": missing}
        )
        # Chains in different modes are not brought together by a few more draws.
        if diagnostics.converged or diagnostics.max_r_hat > 1.5 or done < 100:
            break
        runner.announce("sampling further", done * len(states))
    return Chains(kept, tally, diagnostics, list(states), large / (done * len(states)))
