"""What a sweep needs of `slip`. Its candidates share nothing."""

from collections.abc import Mapping
from typing import Any

FIXED = ("times", "start", "end", "stations")
SCORE = "−AIC/2"


def score(summary: Mapping[str, Any]) -> tuple[float | None, float | None]:
    if summary["aic"] is None:
        return None, None
    return -summary["aic"] / 2, summary["log_likelihood_sd"]
