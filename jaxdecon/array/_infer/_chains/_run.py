"""Warming the chains up, and running them until they agree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxdecon.array._infer._chains import _tangent
from jaxdecon.array._infer._chains._sampler import State
from jaxdecon.array._model._spectral import Band
from jaxdecon.array._prepare._options import Options
from jaxdecon.inference import _stages
from jaxdecon.inference._runner import Runner
from jaxdecon.inference._stages import Sampled

_COOLING = (1 / 16, 1 / 6, 1 / 2.5, 1.0)
_VISITS = 6
"""States of each chain that a step of the cooling gives. All but the first place the tangent."""
_BLUNTING, _APART = (1.0, 3.0, 9.0), 1.2
"""Factors on the noise, and the R-hat above which the next one is tried at once."""
_TRIAL = 3
"""A first run goes on for at most this many times the draws that were asked for."""


def run(
    runner: Runner, band: Band, states: list[State], quantities: Callable, options: Options
) -> tuple[Sampled, Band, float]:
    """The chains, the band that they ran on, and the factor that was put on its noise.

    Without echoes, chains stay apart only where a direct arrival has rival peaks that are sharper
    than the model deserves. More noise joins those.
    """
    sample = partial(_stages.sample, runner, reported=quantities, draws=options.draws)
    cap, trial = options.max_draws, _TRIAL * options.draws
    if states[0].source.echo.size:
        states, band = _annealed(runner, band, states, options.warmup)
        return sample(states, band, cap=cap), band, 1.0
    factors = _BLUNTING if cap > 2 * trial else _BLUNTING[:1]
    for factor in factors:
        blunted, is_last = band.cooled(1 / factor), factor == factors[-1]
        runner.announce("warm-up", len(states) * options.warmup)
        warm = _advanced(runner, blunted, states, options.warmup)
        sampled = sample(
            warm, blunted, cap=cap if is_last else trial, hopeless=np.inf if is_last else _APART
        )
        if sampled.diagnostics.converged:
            break
    return sampled, blunted, factor


def _annealed(
    runner: Runner, band: Band, states: list[State], sweeps: int
) -> tuple[list[State], Band]:
    """Echoes settle on whole lags under extra noise, which is taken away by steps.

    Each step takes half of the `sweeps`. The tangent follows the chains, and stays where they end.
    """
    band, sweeps = _tangent.about(band, states, _COOLING[0]), -(-sweeps // 2)
    runner.announce("warm-up", len(states) * len(_COOLING) * sweeps)
    for share in _COOLING if sweeps else ():
        cooled, seen = band.cooled(share), []
        for part in np.array_split(np.arange(sweeps), _VISITS):
            states = _advanced(runner, cooled, states, len(part))
            seen += states
        band = _tangent.about(band, seen[len(states) :], share)
    return states, band


def _advanced(runner: Runner, band: Band, states: list[State], sweeps: int) -> list[State]:
    runs = runner.run(states, [band] * len(states), sweeps) if sweeps else []
    return [each.state for each in runs] or states
