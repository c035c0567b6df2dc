"""The one error that jaxdecon raises for bad input."""


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause."""
