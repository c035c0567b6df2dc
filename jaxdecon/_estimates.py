"""Estimates as summaries give them: a mean, a standard deviation and a 95% interval."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdecon._numbers import format_number


def estimate(draws: ArrayLike) -> dict[str, float]:
    """Summarise one quantity, pooling all axes of `draws`. The interval has equal tails."""
    values = np.asarray(draws, float).ravel()
    lower, upper = np.quantile(values, [0.025, 0.975])
    return {
        "mean": float(values.mean()),
        "sd": float(values.std(ddof=min(1, values.size - 1))),
        "lower": float(lower),
        "upper": float(upper),
    }


def angle_estimate(degrees: ArrayLike) -> dict[str, float]:
    """Summarise an angle. The mean is circular, in [0, 360), and the rest is unwrapped about it."""
    values = np.asarray(degrees, float).ravel()
    # Twice, because the remainder of a tiny negative angle rounds to 360 itself.
    mean = float(np.angle(np.exp(1j * np.radians(values)).mean(), deg=True)) % 360 % 360
    return estimate(mean + (values - mean + 180) % 360 - 180) | {"mean": mean}


def format_estimate(estimate: Mapping[str, Any] | None, unit: str = "") -> str:
    """Such as "5.21 km/s (95%: 5.02 to 5.44)", with as many digits as the interval warrants."""
    if estimate is None or estimate["mean"] is None:
        return "not estimated"
    suffix = unit if unit in ("", "°", "%") else f" {unit}"
    mean, lower, upper = estimate["mean"], estimate["lower"], estimate["upper"]
    if lower is None or upper is None or not 0 < upper - lower < math.inf:
        return format_number(mean, 4) + suffix
    last_place = math.floor(math.log10(upper - lower)) - 1
    first_place = math.floor(math.log10(max(abs(mean), abs(lower), abs(upper))))
    if -5 < first_place < 7:
        style = f"z.{max(-last_place, 0)}f"
    else:
        style = f"z.{max(first_place - last_place, 1)}e"
    return f"{mean:{style}}{suffix} (95%: {lower:{style}} to {upper:{style}})"


def format_bearing(estimate: Mapping[str, Any] | None) -> str:
    """A direction on the compass, such as "2.1° (95%: 355.0 through north to 9.3)"."""
    text = format_estimate(estimate, "°")
    if estimate is None or "(" not in text or 0 <= estimate["lower"] <= estimate["upper"] <= 360:
        return text
    mean = text.partition("°")[0]
    style = f".{len(mean.partition('.')[2])}f"
    lower, upper = estimate["lower"] % 360, estimate["upper"] % 360
    return f"{mean}° (95%: {lower:{style}} {'through north ' * (lower > upper)}to {upper:{style}})"
