"""BlackJAX, imported on first use: importing it starts JAX's devices, and importing us must not."""

import importlib
from typing import Any

import jax


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    # The first use may be under a trace, which must not capture the library's constants.
    with jax.ensure_compile_time_eval():
        return getattr(importlib.import_module("blackjax"), name)
