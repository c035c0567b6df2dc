"""Sum over every pattern of losses, spurious pulses and pauses, or draw one, in linear time.

This is the forward recursion and FFBS of `jaxdecon_kernels.markov`, for a chain too sparse to write
as a matrix. After each arrival the state is (depth, place): how many spurious arrivals have come
since the last genuine one, and where that one lay. A model supplies the weights, a block of
arrivals at a time, so only the back-pointers grow with the train.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

DEPTH = 3
"""So up to two arrivals in a row can be spurious. A longer burst is taken for a pause."""
BLOCK = 64

SPURIOUS, PAUSE, UNKNOWN = 0, -1, -2
"""What a pattern's `count` holds for an arrival that does not end a run of sent intervals."""


class Edges(NamedTuple):
    """The ways in which each arrival of a block can be genuine."""

    source: Array
    """(arrival, depth, choice, place): the place of the last genuine arrival."""
    count: Array  # type: ignore[assignment]
    """In the same shape: the sent intervals since that one."""
    weight: Array
    """In the same shape: the density of the step."""
    restart: Array
    """(arrival, depth, place): the density of coming here whatever the last place was."""


class Trellis(NamedTuple):
    edges: Callable[[Array], Edges]
    """Of the block that starts at the given arrival."""
    size: Array
    """The number of arrivals. The rest of a block is padding."""
    places: int
    spurious: Array
    """The density of a spurious arrival."""
    ending: Array
    """(depth,): the weight of finishing at each depth."""


class Pattern(NamedTuple):
    """One explanation of every arrival. Beyond the last, the values mean nothing."""

    count: Array  # type: ignore[assignment]
    """Sent intervals since the last genuine arrival; `SPURIOUS`; or `PAUSE` for any restart."""
    place: Array
    """Of the latest genuine arrival."""
    depth: Array
    """How many spurious arrivals come straight before."""


def log_total(trellis: Trellis) -> Array:
    """The log of the summed weights of all patterns."""

    def block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state, _, gain = _advance(trellis, trellis.edges(index * BLOCK), index, carry[0], False)
        return state, carry[1] + gain

    state, total = lax.fori_loop(0, _blocks(trellis), block, (_start(trellis), jnp.zeros(())))
    return total + jnp.log(state.sum(axis=1) @ trellis.ending)


def draw(key: Array, trellis: Trellis, length: int, best: bool = False) -> tuple[Pattern, Array]:
    """A pattern in proportion to its weight, padded to `length`, and `log_total`.

    With `best`, the heaviest pattern and its own log weight.
    """
    places = trellis.places
    uniforms = jax.random.uniform(key, (length + 1, 2))

    def block(index: Array, carry: tuple) -> tuple:
        state, total, pointers = carry
        edges = trellis.edges(index * BLOCK)
        state, before, gain = _advance(trellis, edges, index, state, best)
        chosen = _point(
            edges, before, lax.dynamic_slice_in_dim(uniforms, index * BLOCK, BLOCK), best
        )
        return (
            state,
            total + gain,
            lax.dynamic_update_slice_in_dim(pointers, chosen, index * BLOCK, 0),
        )

    carry = _start(trellis), jnp.zeros(()), jnp.zeros((length, places), jnp.int32)
    state, total, pointers = lax.fori_loop(0, _blocks(trellis), block, carry)
    final = (state * trellis.ending[:, None]).ravel()

    def back(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        now, path = carry
        arrival = trellis.size - 1 - step
        # A pointer packs the count and the state before. A spurious arrival needs none.
        pointer = jnp.where(now < places, pointers[arrival, now % places], now - places)
        path = lax.dynamic_update_index_in_dim(path, pointer * places + now % places, arrival, 0)
        return pointer % (DEPTH * places), path

    last = _choose(final, uniforms[-1, 0], 0, best)
    _, path = lax.fori_loop(0, trellis.size, back, (last, jnp.zeros(length, jnp.int32)))
    pattern = Pattern(path // (DEPTH * places**2), path % places, path // places**2 % DEPTH)
    return pattern, total + jnp.log(final.max() if best else final.sum())


def _blocks(trellis: Trellis) -> Array:
    return (trellis.size + BLOCK - 1) // BLOCK


def _start(trellis: Trellis) -> Array:
    return jnp.zeros((DEPTH, trellis.places)).at[0, 0].set(1.0)


def _advance(
    trellis: Trellis, edges: Edges, index: Array, state: Array, best: bool
) -> tuple[Array, Array, Array]:
    """The state after a block, the state before each arrival, and the gain in log weight."""
    pool = jnp.max if best else jnp.sum
    flat = _flat_source(edges)
    used = index * BLOCK + jnp.arange(BLOCK) < trellis.size

    def step(state: Array, inputs: tuple) -> tuple[Array, Array]:
        source, weight, restart = inputs
        mass = pool(state, axis=1)
        moved = state.ravel().at[source].get(mode="promise_in_bounds") * weight
        ways = [*moved, *(restart * mass[:, None])]
        genuine = jnp.stack(ways).max(axis=0) if best else sum(ways[1:], ways[0])
        return jnp.concatenate([genuine[None], trellis.spurious * state[:-1]]) / mass.sum(), state

    inputs = flat, edges.weight.reshape(flat.shape), edges.restart
    after, before = lax.scan(step, state, inputs)
    gain = jnp.where(used, jnp.log(pool(before, axis=2).sum(axis=1)), 0).sum()
    return jnp.where(used.all(), after, before[used.sum() % BLOCK]), before, gain


def _flat_source(edges: Edges) -> Array:
    places = edges.source.shape[-1]
    depths = jnp.arange(DEPTH, dtype=jnp.int32)[None, :, None, None]
    return (depths * places + edges.source).reshape(BLOCK, -1, places)


def _point(edges: Edges, before: Array, uniforms: Array, best: bool) -> Array:
    """For each arrival and place, draw the way there.

    The places of one arrival can share their random numbers, as a path passes through only one.
    """
    places = before.shape[2]
    source = _flat_source(edges)
    moved = jnp.take_along_axis(
        before.reshape(BLOCK, -1, 1), source, axis=1, mode="promise_in_bounds"
    ) * edges.weight.reshape(source.shape)
    mass = before.max(axis=2) if best else before.sum(axis=2)
    way = _choose(
        jnp.concatenate([moved, edges.restart * mass[:, :, None]], axis=1), uniforms[:, :1], 1, best
    )
    origin = _choose(before, uniforms[:, 1:], 2, best)
    origin += (jnp.arange(DEPTH, dtype=jnp.int32) * places + PAUSE * DEPTH * places)[None, :]
    pointers = jnp.concatenate(
        [
            edges.count.reshape(source.shape) * DEPTH * places + source,
            jnp.broadcast_to(origin[:, :, None], edges.restart.shape),
        ],
        axis=1,
    )
    return jnp.take_along_axis(pointers, way[:, None], axis=1, mode="promise_in_bounds")[:, 0]


def _choose(weights: Array, uniform: Array, axis: int, best: bool) -> Array:
    if best:
        return weights.argmax(axis).astype(jnp.int32)
    if weights.shape[axis] > 16:
        running = weights.cumsum(axis)
        below = running <= jnp.expand_dims(uniform * running.max(axis), axis)
        return below.sum(axis, dtype=jnp.int32)
    # Written out, a short running sum becomes one pass over the weights.
    sums = [jnp.zeros(())]
    for weight in jnp.unstack(weights, axis=axis):
        sums.append(sums[-1] + weight)
    return sum((each <= uniform * sums[-1]).astype(jnp.int32) for each in sums[1:])  # type: ignore[return-value]
