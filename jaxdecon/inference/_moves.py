"""Moves that suit any prior, from which a model's Gibbs sampler is put together."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray


class Variates:
    """Random numbers for one sweep, from one call of the generator.

    On a CPU each call costs as much as a small move does, to run and to compile.
    """

    def __init__(self, key: PRNGKeyArray, count: int) -> None:
        tiny = jnp.finfo(jnp.result_type(float)).eps
        self._uniform = jax.random.uniform(key, (count,), minval=tiny)
        self._normal = math.sqrt(2) * lax.erf_inv(2 * self._uniform - 1)
        self._used = 0

    def uniform(self, *shape: int) -> Array:
        return self._next(self._uniform, shape)

    def normal(self, *shape: int) -> Array:
        return self._next(self._normal, shape)

    def _next(self, pool: Array, shape: tuple[int, ...]) -> Array:
        start, self._used = self._used, self._used + math.prod(shape)
        return lax.reshape(lax.slice(pool, (start,), (self._used,)), shape)


def pick(uniform: Array, weights: Array) -> Array:
    """An index along the first axis, with probabilities in proportion to the weights."""
    running = jnp.tensordot(np.tri(len(weights), dtype=weights.dtype), weights, 1)
    return jnp.sum(running < (uniform * running[-1])[None], axis=0)


def lattice(
    uniforms: Float[Array, "3 *batch"],
    value: Float[Array, "*batch"],
    log_density: Callable[[Array], Array],
    spacing: Any,
    points: int = 12,
) -> Float[Array, "*batch"]:
    """Redraw independent scalars, each from its density on evenly spaced points.

    The present value takes a random place among them, which makes the move exact for any density
    (Tjelmeland 2004). `log_density` gets them all at once, along a new first axis. `spacing`
    should be about a standard deviation and must not depend on `value`. It is often shrunk, so
    that a prior that is far tighter than expected is explored too.
    """
    place = jnp.floor(points * uniforms[0])
    step = spacing * jnp.exp(-5 * uniforms[1] ** 4)
    index = lax.broadcasted_iota(value.dtype, (points, *value.shape), 0)
    log_weights = log_density(value[None] + (index - place[None]) * step[None])
    log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    top = log_weights.max(axis=0)
    moved = value + (pick(uniforms[2], jnp.exp(log_weights - top[None])) - place) * step
    return jnp.where(jnp.isfinite(top), moved, value)


def langevin(
    variates: Variates,
    value: Float[Array, " size"],
    local: Callable[[Array], tuple[Array, Array, Array]],
    steps: int,
) -> Float[Array, " size"]:
    """Langevin steps in the local metric (Girolami and Calderhead 2011), of random lengths.

    `local` gives the log density, its gradient and a positive metric, such as Fisher's.
    """

    def step(old: tuple, random: tuple) -> tuple[tuple, None]:
        (position, density, root, pull), (normal, uniform) = old, random
        length = 1.3 * jnp.exp(-3 * uniform[0] ** 2)
        move = length**2 / 2 * pull + length * normal
        change = solve_triangular(root, move, lower=True, trans=1)
        value, gradient, metric = local(position + change)
        root = jnp.linalg.cholesky(metric)
        pull = solve_triangular(root, gradient, lower=True)
        new = (position + change, value + jnp.log(jnp.diag(root)).sum(), root, pull)
        back = (change @ root + length**2 / 2 * pull) / length
        ratio = new[1] - density - (back @ back - normal @ normal) / 2
        return where((jnp.log(uniform[1]) < ratio) | (uniform[1] == 0), new, old), None

    # The first step has no length and is always taken, so that `local` is compiled once.
    normals = jnp.pad(variates.normal(steps, len(value)), ((1, 0), (0, 0)))
    uniforms = jnp.pad(variates.uniform(steps, 2), ((1, 0), (0, 0)))
    start = (value, jnp.zeros((), value.dtype), jnp.eye(len(value)), jnp.zeros_like(value))
    return lax.scan(step, start, (normals, uniforms))[0][0]


def where(condition: Array, new: Any, old: Any) -> Any:
    """Of two pytrees. The condition's axes are the first axes of every leaf."""

    def pick(new: Array, old: Array) -> Array:
        axes = tuple(range(condition.ndim))
        return lax.select(lax.broadcast_in_dim(condition, new.shape, axes), new, old)

    return jax.tree.map(pick, new, old)
