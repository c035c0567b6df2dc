"""A fit with the default preset: search, choose the order, sample, and convert the draws."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array import _convert, _dic, _sampler, _setup, _start
from jaxdecon.array._model import Problem
from jaxdecon.array._posterior import Posterior, reported, require_finite
from jaxdecon.array._sampler import State
from jaxdecon.array._search import Search
from jaxdecon.array._settings import Settings
from jaxdecon.inference import _stages
from jaxdecon.inference._runner import Run, Runner, running

_TUNING = (25, 25, 75)
"""Sweeps between the tunings of the proposal."""


def run(
    scaled: _setup.Scaled, waves: list[_start.Wave], lags: tuple[int, int], settings: Settings
) -> Posterior:
    problem = _setup.problem(scaled, waves, lags, settings)
    with running(_sampler.step, seed=settings.seed, progress=settings.progress) as runner:
        search = Search(runner, problem, scaled.observed)
        states = search.start([waves] * settings.chains, settings.warmup)
        problem, found = search.problem, search.found
        orders: list[dict[str, Any]] = []
        if len(settings.orders) > 1:
            problem, states, orders = _choose_order(runner, problem, states, settings)
            search = Search(runner, problem, scaled.observed)
        states = _retuned(
            runner, [problem] * len(states), states, _TUNING[1:] if settings.warmup else ()
        )

        def quantities(chains: Run) -> dict[str, NDArray]:
            require_finite(chains.small.log_likelihood, "The traces may be free of noise.")
            return reported(_convert.draws(problem, scaled, _convert.matched(chains)))

        sampled = _stages.sample(
            runner,
            states,
            problem,
            quantities,
            draws=settings.draws,
            cap=settings.max_draws,
            mend=search.mend,
            adapt=partial(_start.tuned, problem),
        )
        posterior = _convert.posterior(problem, scaled, sampled, lags, runner.random)
    return posterior._replace(orders=orders, searches=found)


def _choose_order(
    runner: Runner, problem: Problem, states: list[State], settings: Settings
) -> tuple[Problem, list[State], list[dict[str, Any]]]:
    """Fit every order from the mode that the highest one found, and choose by DIC."""
    chains, slots = len(states), np.arange(len(problem.ar_mask))
    candidates = [replace(problem, ar_mask=1.0 * (slots < order)) for order in settings.orders]
    latest = runner.run(states, [problem] * chains, 1)
    problems = [candidate for candidate in candidates for _ in range(chains)]
    states = [_start.reordered(candidate, run) for candidate in candidates for run in latest]
    states = _retuned(runner, problems, states, _TUNING)
    sweeps = min(settings.draws, _dic.SWEEPS)
    runner.announce("comparing orders", len(states) * sweeps)
    runs = runner.run(states, problems, sweeps)
    groups = [runs[start : start + chains] for start in range(0, len(runs), chains)]
    orders = [
        _dic.criterion(
            order,
            np.array([run.small.log_likelihood for run in group]),
            [_dic.plug_in(candidate, run) for run in group],
        )
        for order, candidate, group in zip(settings.orders, candidates, groups, strict=True)
    ]
    best = _dic.best(orders)
    return candidates[best], [run.state for run in groups[best]], orders


def _retuned(
    runner: Runner, problems: list[Problem], states: list[State], rounds: tuple[int, ...]
) -> list[State]:
    runner.announce("tuning", len(states) * sum(rounds))
    for sweeps in rounds:
        runs = runner.run(states, problems, sweeps)
        states = [_start.tuned(problem, run) for problem, run in zip(problems, runs, strict=True)]
    return states
