"""What a sweep needs of `chirp`. Its candidates share nothing."""

from collections.abc import Mapping
from typing import Any

FIXED = ("sampling_rate", "window")
SCORE = "log evidence over white noise alone, by Laplace's method"


def score(summary: Mapping[str, Any]) -> tuple[float | None, None]:
    return summary.get("log_evidence"), None
