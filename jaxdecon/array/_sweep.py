"""What a sweep needs of `array`. Orders share one search, so DIC compares them in one mode."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.array._infer import _default
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._prepare import _case
from jaxdecon.array._prepare._settings import MOST_ORDER
from jaxdecon.array._report._result import Result

FIXED = _case.RECORDING
SHARED = "order"
SCORE = "−DIC/2"

_WIDTH = 6
"""The search's order. Those up to it are padded to it, and so share its compilation."""
_PLAIN = {"sources": 1, "lags": None, "max_echoes": None, "priors": None}


def shared_value(order: Any) -> int:
    return _WIDTH


def share(asked: Mapping[str, Any], varied: Collection[str]) -> Any:
    """The mode, and a sweep of each chain there."""
    if asked["preset"] == "paper":
        return None
    case, floor = _case.prepare(asked), None
    # The noise floor is part of the likelihood, so rival models take that of the plain one.
    if plain := {name: value for name, value in _PLAIN.items() if name in varied}:
        first = _case.prepare({**asked, **plain})
        with _default.runner_for(first) as runner:
            floor = _default.search(runner, first).problem.floor
    with _default.runner_for(case) as runner:
        found = _default.search(runner, case, floor)
        return found, runner.run(found.states, [found.problem] * len(found.states), 1)


def finish(asked: Mapping[str, Any], shared: Any) -> Result:
    case = _case.prepare(asked)
    if len(case.settings.orders) > 1:
        raise InputError("In a sweep each run has one order. Sweep over order too, or give one.")
    case = case._replace(width=_WIDTH if case.width <= _WIDTH else MOST_ORDER)
    if shared is None:
        return _case.result(case, _paper.run(case, scored=True))
    return _case.result(case, _default.run_from(case, *shared))


def score(summary: Mapping[str, Any]) -> tuple[float | None, float | None]:
    [own] = (each for each in summary["orders"] if each["order"] == summary["order"])
    if own["dic"] is None:
        return None, None
    return -own["dic"] / 2, own["dic_error"] / 2
