"""Check every annotation of the source as it runs, building each check when it is first needed.

jaxtyping's hook builds one wherever a function is defined, which takes milliseconds: for thousands
that a test never calls, and again at each definition of an inner function.
"""

import inspect
from functools import wraps
from types import FunctionType

import jaxtyping
from beartype import BeartypeConf, beartype

# With the numeric tower an int passes for a float, as it does for mypy.
_TYPES = beartype(conf=BeartypeConf(is_pep484_tower=True))
_SHAPES = jaxtyping.jaxtyped(typechecker=_TYPES)
_BUILT = {}


def install(packages):
    jaxtyping.jaxtyped = lambda typechecker: checked
    jaxtyping.install_import_hook(packages, None)


def checked(function):
    if not inspect.isfunction(function):
        return _SHAPES(function)
    built = None

    @wraps(function)
    def call(*arguments, **named):
        nonlocal built
        built = built or _build(function)
        return built(*arguments, **named)

    return call


def _build(function):
    if "<locals>" not in function.__qualname__:
        # Axes and forward references are quoted. Without them beartype is enough, and far quicker.
        return (_SHAPES if "'" in str([*function.__annotations__.values()]) else _TYPES)(function)
    place = function.__code__.co_filename, function.__code__.co_firstlineno
    if place not in _BUILT:
        _BUILT[place] = _SHAPES(_caller(function))
    return lambda *arguments, **named: _BUILT[place](function, *arguments, **named)


def _caller(function):
    """A function with the same signature after a first argument, which it calls."""

    def call(function, /, *arguments, **named):
        return function(*arguments, **named)

    caller = FunctionType(call.__code__, function.__globals__, function.__name__)
    caller.__qualname__, signature = function.__qualname__, inspect.signature(function)
    first = inspect.Parameter("called_", inspect.Parameter.POSITIONAL_ONLY)
    caller.__signature__ = signature.replace(parameters=[first, *signature.parameters.values()])
    return caller
