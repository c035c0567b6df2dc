"""A check, which needs no accelerator, that a function could run on one."""

import re

import jax
import numpy as np

PLATFORMS = ("cuda", "tpu")
_SINGLE = {np.dtype("float64"): np.float32, np.dtype("complex128"): np.complex64}


def lowered(function, *arguments, platforms=PLATFORMS):
    """The StableHLO text of `function(*arguments)` for `platforms`, in single precision.

    The arguments are pytrees of arrays, numbers or `jax.ShapeDtypeStruct`. Nothing is compiled.
    """

    def single(leaf):
        dtype = _SINGLE.get(leaf.dtype) if isinstance(leaf, jax.Array | np.ndarray) else None
        return leaf if dtype is None else jax.ShapeDtypeStruct(leaf.shape, dtype)

    def flat(*arguments):
        return jax.tree.leaves(function(*arguments))

    with jax.enable_x64(False):
        jitted, arguments = jax.jit(flat), jax.tree.map(single, arguments)
        effects = jitted.trace(*arguments).jaxpr.effects
        assert not effects, f"It calls back to the host, for these effects: {effects}"
        return jax.export.export(jitted, platforms=platforms)(*arguments).mlir_module()


def check_lowers(function, *arguments):
    """Assert that `function` lowers for CUDA and TPU with no host callback and no float64.

    Returns the module's text.
    """
    try:
        module = lowered(function, *arguments)
    except (NotImplementedError, ValueError) as error:
        # JAX itself refuses to export most callbacks.
        if "callback" not in str(error).lower():
            raise
        raise AssertionError(f"It calls back to the host: {error}") from error
    targets = re.findall(r"custom_call @([\w.$]+)", module)
    callbacks = [target for target in targets if "callback" in target.lower()]
    assert not callbacks, f"It calls back to the host: {callbacks}"
    assert "is_host_transfer = true" not in module, "It calls back to the host, by a transfer."
    # A complex128 is written complex<f64>.
    doubles = [line.strip() for line in module.splitlines() if re.search(r"[<x]f64>", line)]
    assert not doubles, f"It holds float64, first in: {doubles[0][:300]}"
    return module
