"""The one error that jaxdecon raises for bad input."""

from numbers import Integral


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause."""


def require_count(least: int, **values: object) -> None:
    """Refuse any of the named options that is not a whole number of at least `least`."""
    for name, value in values.items():
        if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
