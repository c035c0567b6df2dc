"""Run several mixture Kalman filters side by side, on the blocks that slip moves."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdecon.inference import _checkpoint, _programs
from jaxdecon.slip._infer import _blocks
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._model import _regimes
from jaxdecon.slip._model._regimes import Chain
from jaxdecon_kernels import mixture_kalman

_BALANCE = 0.7
"""Or in quiet times no particle would be left to follow the start of an event."""


class Effort(NamedTuple):
    """Of one filter."""

    method: str
    """As in `mixture_kalman.filter`."""
    particles: int
    histories: int
    lag: int | None
    moves: int
    """As in `mixture_kalman.rejuvenate`."""


class Runs(NamedTuple):
    """With a leading axis over filters."""

    log_likelihood: Any
    score: Any
    """What settings are chosen by: the same, or for the paper's method its equation 35."""
    histories: Any


def run(
    models: Sequence[tuple[Blocks, Chain]], effort: Effort, random: np.random.Generator
) -> Runs:
    jobs = list(zip(random.integers(2**31, size=len(models)), models, strict=True))
    program = _programs.program(particle_filter(effort))
    found = _checkpoint.cached(
        f"{len(jobs)} mixtures from {jobs[0][0]}",
        lambda: program.apply(jobs),
        lambda: Runs(0, 0, 0),
    )
    return Runs(*(np.stack(each) for each in zip(*found, strict=True)))


@cache
def particle_filter(effort: Effort) -> Callable:
    """One filter, as a function for `_programs.program`."""
    method, particles, count, lag, moves = effort

    def one(job: tuple[Array, tuple[Blocks, Chain]], _: Array) -> Runs:
        keys = jax.random.split(jax.random.key(job[0]), 3)
        model, values = _blocks.model(*job[1]), jnp.asarray(job[1][0].values)
        options: Any = (
            {} if method == "paper" else {"branches": _regimes.BRANCHES, "balance": _BALANCE}
        )
        filtered = mixture_kalman.filter(
            keys[0], model, values, particles=particles, method=method, **options
        )
        histories = mixture_kalman.histories(keys[1], filtered, count, lag=lag)
        if moves and lag is None:
            histories = mixture_kalman.rejuvenate(
                keys[2], model, values, filtered, histories, moves=moves
            )
        score = filtered.log_likelihood
        if method == "paper":
            score = mixture_kalman.paper_log_likelihood(model, values, histories)
        return Runs(filtered.log_likelihood, score, histories)

    return one
