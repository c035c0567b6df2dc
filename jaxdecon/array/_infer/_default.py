"""A fit with the default preset: search, choose the order, sample, and convert the draws."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer import _convert, _dic, _sampler, _start
from jaxdecon.array._infer._posterior import Posterior, reported, require_finite
from jaxdecon.array._infer._sampler import State
from jaxdecon.array._infer._search import Search
from jaxdecon.array._model._state import Problem
from jaxdecon.array._prepare import _setup
from jaxdecon.array._prepare._settings import Settings
from jaxdecon.array._prepare._setup import Case
from jaxdecon.inference import _stages
from jaxdecon.inference._runner import Run, Runner, running

_TUNING = (25, 25, 75)
"""Sweeps between the tunings of the proposal."""


class Found(NamedTuple):
    """The mode, as the search leaves it."""

    problem: Problem
    states: list[State]
    searches: int | None
    """How many chains found it on their own."""


def run(case: Case) -> Posterior:
    with runner_for(case) as runner:
        found = search(runner, case)
        problem, states = found.problem, found.states
        orders: list[dict[str, Any]] = []
        if len(case.settings.orders) > 1:
            problem, states, orders = _choose_order(runner, problem, states, case.settings)
        posterior, _ = _sample(runner, case, Found(problem, states, found.searches), _TUNING[1:])
    return posterior._replace(orders=orders)


def run_from(case: Case, found: Found, latest: list[Run]) -> Posterior:
    """Sample one order, with its DIC, from the mode that a search at another has found."""
    [order] = case.settings.orders
    problem = replace(found.problem, ar_mask=1.0 * (np.arange(case.width) < order))
    states = [_start.reordered(problem, run) for run in latest]
    with runner_for(case) as runner:
        posterior, chains = _sample(runner, case, Found(problem, states, found.searches), _TUNING)
    plug_ins = [_dic.plug_in(problem, _stages.one(chains, index)) for index in range(len(states))]
    return posterior._replace(orders=[_dic.criterion(order, chains.small.log_likelihood, plug_ins)])


def runner_for(case: Case) -> AbstractContextManager[Runner]:
    return running(_sampler.step, seed=case.settings.seed, progress=case.settings.progress)


def search(runner: Runner, case: Case, floor: Any = None) -> Found:
    """A `floor` that is given is kept. Otherwise it follows the misfit."""
    problem = _setup.problem(case.scaled, case.waves, case.lags, case.settings)
    if floor is not None:
        problem = replace(problem, floor=floor)
    searcher = Search(runner, problem, case.scaled.observed)
    waves = [case.waves] * case.settings.chains
    states = searcher.start(waves, case.settings.warmup, keep_floor=floor is not None)
    return Found(searcher.problem, states, searcher.found)


def _sample(
    runner: Runner, case: Case, found: Found, tuning: tuple[int, ...]
) -> tuple[Posterior, Run]:
    (problem, states, searches), scaled, settings = found, case.scaled, case.settings
    states = _retuned(runner, [problem] * len(states), states, tuning if settings.warmup else ())

    def quantities(chains: Run) -> dict[str, NDArray]:
        require_finite(chains.small.log_likelihood, "The traces may be free of noise.")
        return reported(_convert.draws(problem, scaled, _convert.matched(chains)))

    searcher = Search(runner, problem, scaled.observed, searches)
    sampled = _stages.sample(
        runner,
        states,
        problem,
        quantities,
        draws=settings.draws,
        cap=settings.max_draws,
        restart=searcher.mend,
        adapt=partial(_start.tuned, problem),
    )
    posterior = _convert.posterior(problem, scaled, sampled, case.lags, runner.random)
    return posterior._replace(searches=searcher.found), sampled.chains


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
