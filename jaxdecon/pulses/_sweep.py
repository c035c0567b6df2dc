"""What a sweep needs of `pulses`. Periods share one search, in which each learns from the rest."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxdecon.pulses import _fit
from jaxdecon.pulses._infer import _default, _search
from jaxdecon.pulses._report._result import Result

FIXED = ("arrivals", "intervals")
SHARED = "periods"
SCORE = "log evidence"

_WIDTH = 12


def shared_value(periods: Any) -> range:
    longest = max(_WIDTH, *_fit.candidates(1 if periods is None else periods))
    return range(1, _search.width_for(longest) + 1)


def share(asked: Mapping[str, Any], varied: Collection[str]) -> Any:
    """The best mode of every period, and where the timing errors lie."""
    case = _fit.prepare(asked)
    if case.preset == "paper":
        return None
    return _default.search(case.train, case.periods, case.noise, case.effort)


def finish(asked: Mapping[str, Any], shared: Any) -> Result:
    return _fit.estimate(_fit.prepare(asked), shared)


def score(summary: Mapping[str, Any]) -> tuple[float | None, None]:
    return summary["log_evidence"][str(summary["period"])], None
