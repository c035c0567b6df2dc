"""What a sweep needs of `array`. Orders share one search, and the largest order's evidence."""

from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any

from jaxdecon._errors import InputError
from jaxdecon.array._infer import _default
from jaxdecon.array._infer._start import USUAL_ORDER
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._prepare import _problem
from jaxdecon.array._prepare._options import MOST_ORDER, Options, Reading
from jaxdecon.array._report import _result
from jaxdecon.array._report._result import Result

FIXED = Reading._fields
SHARED = "order"
SCORE = "the log evidence, or with the paper's preset −DIC/2"


def shared_value(order: Any) -> int:
    """The order to which this one is padded."""
    return MOST_ORDER if isinstance(order, Integral) and int(order) > USUAL_ORDER else USUAL_ORDER


def share(asked: Mapping[str, Any], varied: Collection[str]) -> Any:
    problem = _prepared(asked)
    is_paper = asked["preset"] == "paper"
    return _paper.search(problem) if is_paper else _default.search(problem, scored=True)


def finish(asked: Mapping[str, Any], shared: Any) -> Result:
    problem = _prepared(asked)
    [order, *others] = problem.options.order
    if others:
        raise InputError("In a sweep each run has one order. Sweep over order too, or give one.")
    if asked["preset"] == "paper":
        posterior = _paper.sample(problem, shared, scored=True, width=shared_value(order))
    else:
        posterior = _default.sample(problem, shared)
    return _result.build(problem, posterior._replace(engine=(None, None, None)))


def _prepared(asked: Mapping[str, Any]) -> _problem.Problem:
    reading = Reading(*(asked[name] for name in Reading._fields))
    return _problem.prepare(
        asked["data"], reading, Options(*(asked[name] for name in Options._fields))
    )


def score(summary: Mapping[str, Any]) -> tuple[float | None, float | None]:
    [own] = (each for each in summary["orders"] if each["order"] == summary["order"])
    if summary["preset"] != "paper" and not outdated(summary):
        return own["log_evidence"], own["log_evidence_error"]
    return (None, None) if own["dic"] is None else (-own["dic"] / 2, own["dic_error"] / 2)


def outdated(summary: Mapping[str, Any]) -> str | None:
    """The score of a stored run, if it cannot be ranked against that of a new one."""
    is_old = summary["preset"] != "paper" and "log_evidence" not in summary["orders"][0]
    return "−DIC/2" if is_old else None


def shared_error(summary: Mapping[str, Any]) -> float:
    """The part of the score's error that is the same for all orders."""
    return summary["orders"][0].get("shared_error") or 0.0
