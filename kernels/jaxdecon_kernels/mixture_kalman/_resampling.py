"""Unbiased ways to cut a weighted set down to a fixed number of members.

A draw has no derivative. So gradients hold each member's chance of being drawn fixed, and pass
through its importance weight, which keeps them unbiased too.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray


@jax.custom_jvp
def likelihood_ratio(probability: Array) -> Array:
    """p / stop_gradient(p): exactly 1, with the derivative of log p. A zero counts as fixed."""
    return jnp.ones_like(probability)


@likelihood_ratio.defjvp
def _likelihood_ratio_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (probability,), (change,) = primals, tangents
    ratio, zero = likelihood_ratio(probability), probability == 0
    return ratio, ratio * jnp.where(zero, 0, change) / jnp.where(zero, 1, probability)


def log(probability: Array) -> Array:
    """The logarithm, with a derivative of zero at zero, where it would spread NaN."""
    zero = probability == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1, probability)))


def quantiles(weights: Float[Array, " member"], levels: Float[Array, " count"]) -> Array:
    """The member at each level in [0, 1) of the cumulative weight. None has zero weight."""
    total = jnp.cumsum(weights)
    # Rounding in a parallel sum can leave a tiny step at a member without weight.
    total = lax.cummax(jnp.where(weights > 0, total, 0))
    below = total[-1] * (1 - jnp.finfo(total.dtype).eps)
    return jnp.searchsorted(total, levels * below, side="right").astype(jnp.int32)


def even_levels(key: PRNGKeyArray, count: int, like: Array) -> Float[Array, " count"]:
    """The levels of systematic resampling, in the precision of `like`."""
    return (jnp.arange(count, dtype=like.dtype) + jax.random.uniform(key, (), like.dtype)) / count


def categorical(
    key: PRNGKeyArray, table: Float[Array, "row member"], rows: Int[Array, " draw"]
) -> Int[Array, " draw"]:
    """A member from each of many `rows` of one small table, by bisection."""
    size = table.shape[1]
    # A product is quicker than a running sum, and is flat across members without weight too.
    totals = table @ jnp.triu(jnp.ones((size, size), table.dtype))
    levels = jax.random.uniform(key, rows.shape, table.dtype) * totals[rows, -1]
    found = jnp.zeros(rows.shape, jnp.int32)
    for bit in reversed(range((size - 1).bit_length())):
        ahead = jnp.minimum(found + (1 << bit), size - 1)
        found = lax.optimization_barrier(jnp.where(totals[rows, ahead - 1] <= levels, ahead, found))
    return found


def optimal(
    key: PRNGKeyArray, weights: Float[Array, " member"], count: int
) -> tuple[Int[Array, " count"], Float[Array, " count"]]:
    """Fearnhead and Clifford's (2003) resampling: the chosen members, and their new weights.

    A member above a threshold stays as it is. Any other survives with probability weight /
    threshold, and then weighs the threshold. None is copied, and spare places get zero weight.
    """
    ratio, weights = likelihood_ratio(weights), lax.stop_gradient(weights)
    heavy, places, threshold = _split(weights, count)
    light = jnp.where(heavy, 0, weights) / jnp.where(threshold > 0, threshold, 1)
    passed = jnp.floor(jnp.cumsum(light) + jax.random.uniform(key, (), weights.dtype))
    ranks = jnp.cumsum(heavy, dtype=jnp.int32) + jnp.minimum(passed.astype(jnp.int32), places)
    slots = jnp.arange(count, dtype=jnp.int32)
    filled = slots < ranks[-1]
    chosen = jnp.searchsorted(ranks, jnp.where(filled, slots, 0), side="right").astype(jnp.int32)
    kept = jnp.where(heavy[chosen], weights[chosen], threshold) * ratio[chosen]
    return chosen, jnp.where(filled & (weights[chosen] > 0), kept, 0)


def thinned(
    key: PRNGKeyArray, table: Float[Array, "row member"], rows: Int[Array, " draw"], count: int
) -> tuple[Int[Array, "draw count"], Float[Array, "draw count"]]:
    """`optimal`, independently for each of many `rows` of one small table."""
    ratio, table = likelihood_ratio(table), lax.stop_gradient(table)
    heavy, places, threshold = jax.vmap(lambda row: _split(row, count))(table)
    # With the heavy members first, they fill the first places whatever the draw.
    order = jnp.argsort(~heavy, axis=1).astype(jnp.int32)
    ordered = jnp.take_along_axis(table, order, axis=1)
    slots = jnp.arange(count)[None, :]
    first_light = (count - places)[rows, None]
    level = slots - first_light + jax.random.uniform(key, (len(rows), 1), table.dtype)

    def light() -> Array:
        weights = jnp.take_along_axis(jnp.where(heavy, 0, table), order, axis=1)
        totals = jnp.cumsum(weights, axis=1)[rows]
        found = jax.vmap(lambda a, v: jnp.searchsorted(a, v, side="right"))
        return found(totals, level * threshold[rows, None]).clip(max=table.shape[1] - 1)

    index = lax.cond((threshold > 0).any(), light, lambda: jnp.zeros(level.shape, jnp.int32))
    index = jnp.where(slots < first_light, slots, index)
    weights = ordered[rows[:, None], index]
    weights = jnp.where(slots < first_light, weights, threshold[rows, None] * (weights > 0))
    chosen = order[rows[:, None], index]
    return chosen, weights * ratio[rows[:, None], chosen]


def _split(weights: Array, count: int) -> tuple[Array, Array, Array]:
    """Which members are heavy, the places left for the others, and the threshold."""

    def at(threshold: Array) -> tuple[Array, Array, Array]:
        heavy = weights > threshold
        places = count - jnp.sum(heavy, dtype=jnp.int32)
        share = jnp.where(heavy, 0, weights).sum() / jnp.maximum(places, 1)
        return heavy, places, share.astype(weights.dtype)

    # The threshold falls until it leaves exactly `count` survivors on average.
    first = jnp.where(jnp.count_nonzero(weights) > count, weights.sum() / count, 0)
    start = (jnp.array(jnp.inf, weights.dtype), first)
    last, _ = lax.while_loop(lambda pair: pair[1] < pair[0], lambda p: (p[1], at(p[1])[2]), start)
    return at(last)
