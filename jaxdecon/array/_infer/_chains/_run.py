"""Warming the chains up, and running them until they agree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxdecon.array._infer._chains._sampler import State
from jaxdecon.array._model._spectral import Band
from jaxdecon.array._prepare._options import Options
from jaxdecon.inference import _stages
from jaxdecon.inference._diagnostics import LEAST_ESS
from jaxdecon.inference._runner import Runner
from jaxdecon.inference._stages import Sampled

_COOLING = (1 / 16, 1 / 6, 1 / 2.5, 1.0)
_BLUNTING, _APART = (1.0, 3.0, 9.0), 1.2
"""Factors on the noise, and the R-hat above which the next one is tried at once."""
_TRIAL = 3
"""A first run goes on for at most this many times the draws that were asked for."""


def run(
    runner: Runner, band: Band, states: list[State], quantities: Callable, options: Options
) -> tuple[Sampled, Band, float]:
    """The chains, the band that they ran on, and the factor that was put on its noise.

    Without echoes, chains stay apart only where a direct arrival has rival peaks that are sharper
    than the model deserves. More noise joins those. With echoes they are slow, and go on only if
    at their pace they would pass by the cap.
    """
    sample = partial(_stages.sample, runner, reported=quantities, draws=options.draws)
    cap, trial = options.max_draws, _TRIAL * options.draws
    if cap <= 2 * trial:
        return sample(_warmed(runner, band, states, options.warmup), band, cap=cap), band, 1.0
    if states[0].source.echo.size:
        sampled = sample(_warmed(runner, band, states, options.warmup), band, cap=trial)
        pace = sampled.diagnostics.min_ess / sampled.chains.sweeps
        if not sampled.diagnostics.converged and pace * (cap - trial) * 2 / 3 >= LEAST_ESS:
            states = [_stages.one(sampled.chains, each).state for each in range(len(states))]
            sampled = sample(states, band, cap=cap - trial)
            sampled = sampled._replace(sweeps=sampled.sweeps + trial)
        return sampled, band, 1.0
    for factor in _BLUNTING:
        blunted, is_last = band._replace(levels=band.levels / factor), factor == _BLUNTING[-1]
        warm = _warmed(runner, blunted, states, options.warmup)
        sampled = sample(
            warm, blunted, cap=cap if is_last else trial, hopeless=np.inf if is_last else _APART
        )
        if sampled.diagnostics.converged:
            break
    return sampled, blunted, factor


def _warmed(runner: Runner, band: Band, states: list[State], sweeps: int) -> list[State]:
    """Echoes settle on whole lags under extra noise, which is taken away by steps."""
    shares = _COOLING if states[0].source.echo.size else _COOLING[-1:]
    runner.announce("warm-up", len(states) * len(shares) * sweeps)
    for share in shares if sweeps else ():
        cooled = band._replace(levels=share * band.levels)
        states = [each.state for each in runner.run(states, [cooled] * len(states), sweeps)]
    return states
