"""The block Cholesky factor of a block-tridiagonal matrix, and its solves, in logarithmic depth.

The factor's diagonal block k is the root of what is left of Q's once all earlier unknowns are
eliminated. Eliminating the inside of a run of blocks leaves a quadratic form in its two ends, and
joining two runs eliminates the end that they share, so a prefix scan finds every such remainder.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdecon_kernels import _prefix

_Blocks = Float[Array, "block side side"]
_Vectors = Float[Array, "block side"]


class _Run(NamedTuple):
    """A run's share of the precision of the block before it (`first`) and of its `last` block."""

    first: Array
    link: Array
    last: Array


def factor(own: _Blocks, beside: _Blocks, target: _Vectors) -> tuple[_Blocks, _Blocks, _Vectors]:
    """U's diagonal blocks, those to their right, and z, from the same blocks of Q and from b."""
    left = _prefix.scan(_join, _Run(jnp.zeros_like(own), _delayed(beside), own)).last
    lower, coupling = _block_rows(left, beside)
    # Each remainder has its own rounding error, so U'U misses Q by more than it would in sequence,
    # and a solve magnifies that. One Newton step makes the remainders agree with each other.
    above = _delayed(coupling)
    gains = _delayed(solve_triangular(lower, coupling, lower=True, trans="T"))
    left += _prefix.scan(_pass_on, (gains, own - above.mT @ above - left))[1]
    lower, coupling = _block_rows(left, beside)
    return lower.mT, coupling, _solve(lower, _delayed(coupling).mT, target, lower=True)


def solve_backward(diagonal: _Blocks, coupling: _Blocks, target: _Vectors) -> _Vectors:
    """Solve Ux = target."""
    return _solve(diagonal, coupling, target, lower=False)


def _join(earlier: _Run, later: _Run) -> _Run:
    root = jnp.linalg.cholesky(earlier.last + later.first)
    links = solve_triangular(root, jnp.hstack([earlier.link.T, later.link]), lower=True)
    back, on = jnp.split(links, 2, axis=1)
    return _Run(earlier.first - back.T @ back, -back.T @ on, later.last - on.T @ on)


def _block_rows(left: Array, beside: Array) -> tuple[Array, Array]:
    lower = jnp.linalg.cholesky(left)
    return lower, solve_triangular(lower, beside, lower=True)


def _pass_on(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
    """Compose two maps X → G'XG + E, by which a change in one remainder reaches the next."""
    return earlier[0] @ later[0], later[0].T @ earlier[1] @ later[0] + later[1]


def _solve(diagonal: Array, neighbour: Array, target: Array, *, lower: bool) -> Array:
    """Substitution through a block-bidiagonal triangle."""
    both = jnp.concatenate([-neighbour, target[..., None]], axis=2)
    both = solve_triangular(diagonal, both, lower=lower)
    return _prefix.recurrence(both[..., :-1], both[..., -1], reverse=not lower)


def _delayed(blocks: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(blocks[:1]), blocks[:-1]])
