"""Everything public, a line for each name. To record an addition:

python -m tests.released.surface >> tests/released/surface.txt
LC_ALL=C sort -u -o tests/released/surface.txt tests/released/surface.txt
"""

import argparse
import importlib
import inspect

import jaxdecon
import jaxdecon_kernels
from jaxdecon.cli._main import _parser


def lines():
    found = [*_module(jaxdecon), *_module(jaxdecon_kernels), *_command(_parser(), "jaxdecon")]
    return sorted(found)


def _module(module):
    for name in module.__all__:
        path = f"{module.__name__}.{name}"
        value = getattr(module, name, None) or importlib.import_module(path)
        yield from _module(value) if inspect.ismodule(value) else _named(path, value)


def _named(path, value):
    yield path + _arguments(value)
    if inspect.isclass(value):
        ours = [each for each in value.__mro__ if each.__module__.startswith("jaxdecon")]
        members = {name for each in ours for name in vars(each) if not name.startswith("_")}
        for name in members - set(getattr(value, "_fields", ())):
            yield f"{path}.{name}{_arguments(getattr(value, name))}"


def _arguments(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return ""
    bare = [
        each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()
    ]
    return str(inspect.Signature(bare))


def _command(parser, path):
    flags = sorted(flag for action in parser._actions for flag in action.option_strings)
    yield " ".join([path, *flags])
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, each in action.choices.items():
                yield from _command(each, f"{path} {name}")


if __name__ == "__main__":
    print(*lines(), sep="\n")
