"""Which chains the search restarts or moves, on chains whose scores follow a script."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxdecon.array._infer import _search
from jaxdecon.array._infer._sampler import State
from jaxdecon.inference._runner import Run, Runner
from tests.array.test_calibration import default_problem


def chain(name, *scores):
    """A run with the first score. Each further stretch has the next, and the last one stays."""
    state = State(SimpleNamespace(echo_on=np.zeros(1)), name, scores[1:] or scores)
    source = SimpleNamespace(echo_on=np.zeros((1, 1, 1, 1)), echo_sd=np.ones((1, 1)))
    state.source.decay = np.zeros(1)
    small = SimpleNamespace(source=source, log_likelihood=np.array([scores[0]]), log_prior=0.0)
    return Run(state, small, None, None, 1)


class Scripted(Runner):
    def __init__(self):
        self.stretches = 0

    def announce(self, *_):
        pass

    def run(self, states, data, sweeps):
        self.stretches += 1
        return [chain(state.noise, *state.proposal) for state in states]


def search_with(jumps, found=None):
    """`jumps` gives the run that a chain jumps to. Any other chain finds nothing."""
    search = _search.Search(Scripted(), default_problem(), np.zeros((3, 24)), found)
    search._jump = lambda runs, trials, chosen: [
        jumps.get(run.state.noise, run) if index in chosen else run
        for index, run in enumerate(runs)
    ]
    return search


@pytest.mark.parametrize(
    ("scores", "kept"),
    [
        ([(100, 40, 5), (0,), (0,)], "abc"),
        ([(100,), (0, 50, 95), (0,)], "aba"),
        ([(100,), (0,), (0,)], "aaa"),
    ],
    ids=["a lead that fades", "a chain that catches up", "a lead that lasts"],
)
def test_only_chains_that_stay_behind_are_restarted(scores, kept):
    search = search_with({})
    states = search._settle([chain(name, *each) for name, each in zip("abc", scores, strict=True)])
    assert "".join(state.noise for state in states) == kept
    assert search.found == len(set(kept))


def test_chains_that_agree_are_not_run_on():
    search = search_with({})
    search._settle([chain("a", 100), chain("b", 95)])
    assert (search.found, search._runner.stretches) == (2, 0)


def test_draws_are_dropped_only_for_a_gain_that_lasts():
    runs = [chain("a", 100), chain("b", 0)]
    assert search_with({"b": chain("jumped", 100, 50, 5)}).mend(runs) is None
    states = search_with({"b": chain("jumped", 100, 95)}).mend(runs)
    assert [state.noise for state in states] == ["a", "jumped"]


def test_a_chain_that_lags_twice_in_a_row_is_restarted_and_counted():
    search = search_with({}, found=3)
    level = [chain("a", 100), chain("b", 100), chain("c", 95)]
    apart = [*level[:2], chain("c", 70)]
    assert [search.mend(runs) for runs in (apart, level, apart)] == [None] * 3
    assert [state.noise for state in search.mend(apart)] == ["a", "b", "a"]
    assert search.found == 2


def test_one_chain_does_not_overrule_the_others():
    search = search_with({}, found=3)
    runs = [chain("a", 100), chain("b", 70), chain("c", 70)]
    assert [search.mend(runs) for _ in range(3)] == [None] * 3
    assert search.found == 3
