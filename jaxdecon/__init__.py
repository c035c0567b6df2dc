"""Bayesian deconvolution and signal inference in JAX.

Each analysis is a subpackage with `fit` and `simulate`. Names are imported when first used, so
importing this package is quick, changes no JAX setting and touches no device.
"""

import importlib as _importlib
import typing as _typing

from jaxdecon._errors import InputError
from jaxdecon._version import __version__

if _typing.TYPE_CHECKING:
    from jaxdecon import array as array
    from jaxdecon import blind as blind
    from jaxdecon import chirp as chirp
    from jaxdecon import pulses as pulses
    from jaxdecon import slip as slip
    from jaxdecon._result import Result, load
    from jaxdecon._sweep._run import sweep
    from jaxdecon.inference._engine import log_evidence, sample, to_arviz
    from jaxdecon.inference._model import Model, stack

# Each name has a subpackage with a `_result.Result`, and a command in `cli/_commands/_<name>.py`.
_ANALYSES = ("array", "blind", "chirp", "pulses", "slip")

_MODULES = {
    "Model": "inference._model",
    "Result": "_result",
    "load": "_result",
    "log_evidence": "inference._engine",
    "sample": "inference._engine",
    "stack": "inference._model",
    "sweep": "_sweep._run",
    "to_arviz": "inference._engine",
}

__all__ = ["InputError", "Model", "Result", "__version__", "load", "log_evidence", "sample"]
__all__ += ["stack", "sweep", "to_arviz"]
__all__ += _ANALYSES


def __getattr__(name: str) -> _typing.Any:
    if name in _ANALYSES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name in _MODULES:
        return getattr(_importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
