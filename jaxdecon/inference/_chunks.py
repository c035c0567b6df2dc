"""A sampler's step, and the chunk of sweeps that is compiled from it."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

CHUNK = 25
"""Sweeps between returns to the host, which shows progress, checkpoints and answers Ctrl-C."""

Step = Callable[[jax.Array, Any, Any], tuple[Any, "Info"]]


class Info(NamedTuple):
    """What a sampler's `step(key, state, data)` reports beside the new state: two pytrees."""

    small: Any
    """Kept for every sweep."""
    large: Any
    """Kept as a running sum, and as one draw a chunk."""


@cache
def chunk(step: Step) -> Callable:
    """Up to `CHUNK` sweeps of one chain, as a function of its (seed, state, data) and a count.

    It gives the last state, every `small`, and the sum and the last of `large`.
    """
    traced = jax.jit(step)  # Traced once, for its shapes and for the loop.

    def sweeps(job: tuple, count: jax.Array) -> tuple:
        seed, state, data = job
        keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), CHUNK)
        shapes = jax.eval_shape(traced, keys[0], state, data)[1]
        small = jax.tree.map(lambda each: jnp.zeros((CHUNK, *each.shape), each.dtype), shapes.small)
        large = jax.tree.map(jnp.zeros_like, shapes.large)

        def sweep(index: jax.Array, carry: tuple) -> tuple:
            state, small, total, _ = carry
            state, info = traced(keys[index], state, data)
            small = jax.tree.map(lambda kept, new: kept.at[index].set(new), small, info.small)
            return state, small, jax.tree.map(jnp.add, total, info.large), info.large

        return jax.lax.fori_loop(0, count, sweep, (state, small, large, large))

    return sweeps
