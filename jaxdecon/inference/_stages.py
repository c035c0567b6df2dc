"""Sample in stages, until the diagnostics pass or a cap is reached."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdecon.inference._diagnostics import Diagnostics, diagnose
from jaxdecon.inference._runner import Run, Runner, join

_STAGE = 250


class Sampled(NamedTuple):
    chains: Run
    """The kept draws, with a leading axis over chains."""
    diagnostics: Diagnostics
    sweeps: int
    """Of each chain, with those that were dropped."""


def sample(
    runner: Runner,
    states: Sequence[Any],
    data: Any,
    reported: Callable[[Run], Mapping[str, NDArray]],
    *,
    draws: int,
    cap: int,
    restart: Callable[[list[Run]], list[Any] | None] | None = None,
    adapt: Callable[[Run], Any] | None = None,
    condense: Callable[[Any], Any] | None = None,
    narrow: Callable[[Any], Any] | None = None,
    hopeless: float = np.inf,
) -> Sampled:
    """Run at least `draws` sweeps a chain, and more while the `reported` quantities disagree.

    A longer run drops its first third, as further warm-up. After a failed check `restart` sees
    the last stage, and may return new states; all the draws so far are then dropped. Between
    stages, `adapt` may tune a chain's state to its whole run, which fades as the run grows.

    `condense` is as for `Runner.run`. It may tally what it discards, so with it no draw is dropped.
    `narrow` is the same for a function that keeps every draw.
    Chains whose R-hat is over `hopeless` are in different modes, and are not run further.
    Divergent transitions are counted if `small` has a key or a field `diverging`.
    """
    stages: list[list[Run]] = []
    done, goal = 0, draws
    while True:
        runner.announce("sampling", (goal - done) * len(states))
        while done < goal:
            if adapt and stages:
                states = [adapt(join(runs)) for runs in zip(*stages, strict=True)]
            count = min(_STAGE, goal - done)
            stages.append(runner.run(states, [data] * len(states), count, condense or narrow))
            states, done = [run.state for run in stages[-1]], done + count
        lengths = np.array([stage[0].sweeps for stage in stages])
        left = np.cumsum(lengths[::-1])[::-1]
        least = lengths.sum() if condense else max(draws, 2 * lengths.sum() / 3)
        first = max(int(np.sum(left >= least)) - 1, 0)
        chains = stacked([join(runs) for runs in zip(*stages[first:], strict=True)])
        diagnostics = diagnose(reported(chains), _diverging(chains.small))
        if diagnostics.converged or done >= cap or diagnostics.max_r_hat > hopeless:
            return Sampled(chains, diagnostics, done)
        goal = min(done + _STAGE * max(1, done // (4 * _STAGE)), cap)
        if restart and done + draws <= cap and (new := restart(stages[-1])) is not None:
            states, stages, goal = new, [], done + draws


def _diverging(small: Any) -> NDArray | None:
    return small.get("diverging") if isinstance(small, dict) else getattr(small, "diverging", None)


def stacked(runs: Sequence[Run]) -> Run:
    """Chains of one length, along a new leading axis."""
    arrays = jax.tree.map(lambda *each: np.stack(each), *[run._replace(sweeps=0) for run in runs])
    return arrays._replace(sweeps=runs[0].sweeps)


def one(chains: Run, index: int) -> Run:
    """A chain of those that are `stacked`."""
    arrays = jax.tree.map(lambda each: each[index], chains._replace(sweeps=None))  # type: ignore[arg-type]
    return arrays._replace(sweeps=chains.sweeps)
