"""Running combinations of a sequence, in a number of rounds that is the logarithm of its length."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def scan(combine: Callable[[Any, Any], Any], elements: Any, *, reverse: bool = False) -> Any:
    """Each element combined with all before it, or with `reverse` all after it.

    `combine(earlier, later)` is associative and takes single elements. Every round doubles the
    run that each place covers. That is more arithmetic than `lax.associative_scan` does, but half
    the depth, and the rounds have one shape, so `combine` is compiled once whatever the length.
    """
    count = len(jax.tree.leaves(elements)[0])

    def double(runs: Any, reach: Array) -> tuple[Any, None]:
        def extend(own: Any, place: Array) -> Any:
            other = jax.tree.map(lambda each: each[place.clip(0, count - 1)], runs)
            longer = combine(own, other) if reverse else combine(other, own)
            inside = (place >= 0) & (place < count)
            return jax.tree.map(lambda new, old: lax.select(inside, new, old), longer, own)

        return jax.vmap(extend)(runs, jnp.arange(count) + (reach if reverse else -reach)), None

    return lax.scan(double, elements, 1 << jnp.arange(max(count - 1, 0).bit_length()))[0]


def recurrence(
    gains: Float[Array, "step size size"],
    offsets: Float[Array, "step size"],
    *,
    reverse: bool = False,
) -> Float[Array, "step size"]:
    """x[t] = gains[t] x[t − 1] + offsets[t] from zero, or with `reverse` from x[t + 1]."""

    def compose(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        inner, outer = (later, earlier) if reverse else (earlier, later)
        return outer[0] @ inner[0], outer[0] @ inner[1] + outer[1]

    return scan(compose, (gains, offsets), reverse=reverse)[1]
