"""The one error that jaxdecon raises for bad input, and the checks that all options share."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause."""


def is_count(value: object, least: int = 0, most: float = math.inf) -> bool:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    return whole and least <= value <= most  # type: ignore[operator]


def require_count(least: int, most: float = math.inf, /, **values: object) -> None:
    """Refuse any of the named options that is not a whole number from `least` to `most`."""
    for name, value in values.items():
        if not is_count(value, least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        if not is_count(value, least, most):
            raise InputError(f"{name} can be at most {most:,}, not {value:,}.")


def require_choice(choices: Collection[str], /, **values: object) -> None:
    """Refuse any of the named options that is not one of the `choices`."""
    for name, value in values.items():
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def positive(name: str, value: object, unit: str = "") -> float:
    """The option as a float, if it is finite and above zero."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise InputError(
            f"{name} must be a positive number{unit and f' of {unit}'}, not {value!r}."
        )
    return float(value)
