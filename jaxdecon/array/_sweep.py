"""What a sweep needs of `array`. Orders share one fit of the responses, which does not use them."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.array._infer import _default
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._prepare import _problem
from jaxdecon.array._prepare._options import MOST_ORDER, Options, Reading
from jaxdecon.array._report import _result
from jaxdecon.array._report._result import Result

FIXED = Reading._fields
SHARED = "order"
SCORE = "−DIC/2"

_WIDTH = 6
"""The paper's orders up to this are padded to it, and so share a compilation."""


def shared_value(order: Any) -> int:
    return _WIDTH


def share(asked: Mapping[str, Any], varied: Collection[str]) -> Any:
    return None if asked["preset"] == "paper" else _default.responses(_prepared(asked))


def finish(asked: Mapping[str, Any], shared: Any) -> Result:
    problem = _prepared(asked)
    [order, *others] = problem.options.order
    if others:
        raise InputError("In a sweep each run has one order. Sweep over order too, or give one.")
    if shared is None:
        width = _WIDTH if order <= _WIDTH else MOST_ORDER
        return _result.build(problem, _paper.run(problem, scored=True, width=width))
    return _result.build(problem, _default.describe(problem, shared, scored=True))


def _prepared(asked: Mapping[str, Any]) -> _problem.Problem:
    reading = Reading(*(asked[name] for name in Reading._fields))
    return _problem.prepare(
        asked["data"], reading, Options(*(asked[name] for name in Options._fields))
    )


def score(summary: Mapping[str, Any]) -> tuple[float | None, float | None]:
    [own] = (each for each in summary["orders"] if each["order"] == summary["order"])
    if own["dic"] is None:
        return None, None
    return -own["dic"] / 2, own["dic_error"] / 2
