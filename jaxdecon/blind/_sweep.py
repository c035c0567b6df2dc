"""What a sweep needs of `blind`. Orders share one model, as the two models' scores differ."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxdecon.blind._fit import fit
from jaxdecon.blind._report._result import Result

FIXED = ("window", "sampling_rate", "model")
SHARED = "order"
SCORE = "log evidence, by a penalised likelihood"


def shared_value(order: Any) -> None:
    return None


def share(asked: Mapping[str, Any], varied: Collection[str]) -> str:
    """The model that the data choose."""
    by_likelihood = asked["method"] in (None, "likelihood") and asked["preset"] != "paper"
    if "order" not in varied or asked["model"] != "auto" or not by_likelihood:
        return asked["model"]
    return fit(**{**asked, "draws": 0}).summary()["model"]


def finish(asked: Mapping[str, Any], shared: str) -> Result:
    return fit(**{**asked, "model": shared})


def score(summary: Mapping[str, Any]) -> tuple[float | None, None]:
    return summary.get("log_evidence"), None
