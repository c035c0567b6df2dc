"""Warm-up for the default sampler: each chain looks for the main mode on its own.

A chain starts from the beam, disturbed at random, under extra white noise that is slowly taken
away. That fixes the filters up to a common factor. Jumps to simpler filters then find the factor.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer import _start
from jaxdecon.array._infer._posterior import require_finite
from jaxdecon.array._infer._prune import pruned
from jaxdecon.array._infer._sampler import State
from jaxdecon.array._model._state import Problem
from jaxdecon.array._prepare import _beam, _setup
from jaxdecon.inference._runner import Run, Runner

_STEP = 15
"""Sweeps at one temperature, after which the proposal is tuned again."""
_GAIN = 20.0
"""A difference in `_score` that marks another mode."""
_JUMPS, _PATIENCE = 12, 3
"""For each source: the most rounds of jumps, and how many without a gain end the search."""
_MENDINGS = 6
"""Rounds of jumps that may interrupt the sampling."""
_REMEDY = "The traces may be free of noise, or copies of one another."


class Search:
    """Finds starting states, and later looks after chains that prove to be in a poorer mode."""

    def __init__(
        self, runner: Runner, problem: Problem, observed: NDArray, found: int | None = None
    ) -> None:
        self._runner, self._observed = runner, observed
        self.problem = problem
        """Once the search has started, its floor follows the misfit."""
        self.found = found
        """How many chains found the best mode. The others were restarted from those."""
        self._mendings = 0
        self._lagging: list[int] = []

    def start(
        self, waves: list[list[_start.Wave]], sweeps: int, *, keep_floor: bool = False
    ) -> list[State]:
        """One state for each chain's waves, after cooling for `sweeps` and jumping."""
        random = self._runner.random
        period = _beam.dominant_period(self._observed)
        states = [
            _start.state(
                self.problem,
                self._observed,
                [_start.disturbed(self.problem, wave, period / 16, random) for wave in each],
            )
            for each in waves
        ]
        if sweeps == 0:
            return states
        self._runner.announce("cooling", len(states) * (sweeps + 4 * _STEP))
        heat = np.exp(random.uniform(np.log(0.03), np.log(0.3), len(states)))
        # Under much noise one source would explain everything, and the others would drift off.
        heat /= len(waves[0]) ** 3
        runs = self._cool(states, heat, -(-sweeps // _STEP))
        if not keep_floor:
            floor = _setup.floor(self._observed, min(map(self._misfit, runs)))
            self.problem = replace(self.problem, floor=floor)
        return self._settle(self._cool([run.state for run in runs], heat, 0))

    def mend(self, runs: list[Run]) -> list[State] | None:
        """New states, if a chain lies well below the best after a long stretch of sampling.

        It first tries to jump to something better. One that lags at two calls in a row is
        restarted, as long as two chains are left that found the mode on their own.
        """
        before = list(runs)
        while _behind(runs) and self._mendings < _MENDINGS:
            self._mendings += 1
            runs = self._lasting(runs, self._jump(runs, list(runs), _behind(runs)))
        # Over so long a stretch the score's wandering averages out.
        lagging = _behind(runs, _GAIN)
        stuck = [index for index in lagging if index in self._lagging]
        self._lagging = lagging
        if stuck and self.found is not None and self.found - len(stuck) >= 2:
            runs, self._lagging = _restarted(runs, stuck, lagging), []
            self.found -= len(stuck)
        changed = any(old is not new for old, new in zip(before, runs, strict=True))
        return [run.state for run in runs] if changed else None

    def _settle(self, runs: list[Run]) -> list[State]:
        """All chains jump until none has gained for a while; then only those that are behind."""
        trials, sources = list(runs), len(runs[0].state.source.decay)
        patience = _PATIENCE * sources
        for _ in range(_JUMPS * sources):
            chosen = list(range(len(runs))) if patience > 0 else _behind(runs)
            if not chosen:
                break
            best, runs = max(map(_score, runs)), self._jump(runs, trials, chosen)
            gained = max(map(_score, runs)) > best + _margin(runs)
            patience = _PATIENCE * sources if gained else patience - 1
        if _behind(runs):
            runs = self._run_on(runs)
        behind = _behind(runs)
        self.found = len(runs) - len(behind)
        return [run.state for run in _restarted(runs, behind, behind)]

    def _lasting(self, runs: list[Run], jumped: list[Run]) -> list[Run]:
        """Keep the jumps whose gain outlasts a stretch of plain sweeps, and undo the others."""
        runs = list(runs)
        moved = [index for index, run in enumerate(runs) if jumped[index] is not run]
        if moved:
            later = self._run_on([jumped[index] for index in moved])
            for index, run in zip(moved, later, strict=True):
                runs[index] = _better(runs[index], run)
        return runs

    def _run_on(self, runs: list[Run]) -> list[Run]:
        """A later and longer stretch of each chain, whose score can be trusted.

        The score is high just after a jump, and highest for the luckiest of many. On a recording
        that needs many echoes, such a lead fades as they return.
        """
        self._runner.announce("searching", len(runs) * 12 * _STEP)
        for sweeps in (4 * _STEP, 8 * _STEP):
            runs = self._runner.run([run.state for run in runs], [self.problem] * len(runs), sweeps)
        require_finite(np.array([run.small.log_likelihood for run in runs]), _REMEDY)
        return runs

    def _jump(self, runs: list[Run], trials: list[Run], chosen: list[int]) -> list[Run]:
        """Try a jump from each chosen chain, note it in `trials`, and keep it if it is better."""
        runs, random = list(runs), self._runner.random
        self._runner.announce("searching", len(chosen) * 4 * _STEP)
        states, heat = [], []
        for index in chosen:
            # Jumping on from a failed trial at times keeps a chain from repeating itself.
            run = trials[index] if random.random() < 0.3 else runs[index]
            states.append(run.state._replace(source=pruned(self.problem, run.state.source, random)))
            heat.append(self._misfit(run) * np.exp(random.uniform(-0.5, 1.5)))
        for index, run in zip(chosen, self._cool(states, np.array(heat), 2), strict=True):
            trials[index], runs[index] = run, _better(runs[index], run)
        return runs

    def _cool(self, states: list[State], heat: NDArray, steps: int) -> list[Run]:
        """Take away white noise of variance `heat`, and end with a stretch that can be scored."""
        problem, cold = self.problem, heat / 10
        for step in range(steps + 2):
            floors = heat * (cold / heat) ** (step / max(steps - 1, 1)) * (step < steps)
            problems = [replace(problem, floor=problem.floor + floor) for floor in floors]
            runs = self._runner.run(states, problems, _STEP)
            require_finite(np.array([run.small.log_likelihood for run in runs]), _REMEDY)
            states = [_start.tuned(problem, run) for run in runs]
            if steps > 2:
                cold = np.minimum(cold, [self._misfit(run) / 8 for run in runs])
        return [run._replace(state=state) for run, state in zip(runs, states, strict=True)]

    def _misfit(self, run: Run) -> float:
        return float(np.nanmean((self._observed - run.total.fitted / run.sweeps) ** 2))


def _score(run: Run) -> float:
    """The mean log posterior density, with each echo's size counted in units of the slab's width.

    The plain density soars where the slab is narrow, though there is little mass there.
    """
    source = run.small.source
    widths = (source.echo_on.sum(axis=(2, 3)) * np.log(source.echo_sd)).sum(axis=1)
    return float(np.mean(run.small.log_likelihood + run.small.log_prior + widths))


def _margin(runs: list[Run]) -> float:
    """With many echoes the score wanders widely within one mode."""
    best = max(runs, key=_score)
    return max(_GAIN, 4 * np.sqrt(best.state.source.echo_on.sum()))


def _better(old: Run, new: Run) -> Run:
    return new if _score(new) > _score(old) + _margin([new]) / 2 else old


def _restarted(runs: list[Run], chosen: list[int], behind: list[int]) -> list[Run]:
    """Each chosen chain takes over the state of one that is not behind."""
    ahead = [run for index, run in enumerate(runs) if index not in behind]
    return [ahead[index % len(ahead)] if index in chosen else run for index, run in enumerate(runs)]


def _behind(runs: list[Run], margin: float | None = None) -> list[int]:
    least = max(map(_score, runs)) - (margin or _margin(runs))
    return [index for index, run in enumerate(runs) if _score(run) < least]
