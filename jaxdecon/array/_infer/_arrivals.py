"""Redraw a sensor's arrivals within a window of lags, over every way to place a few there.

The source is narrow in band, so neighbouring arrivals can trade places, and two can pass for one.
Moves on one lag cannot cross between those. Here the amplitudes are integrated out, inside the
window and outside it. Both models use this.
"""

from itertools import combinations
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdecon.inference._moves import pick

WIDTH, MOST = 12, 3
"""The window's lags, and the most arrivals that the move places among them."""


class Prior(NamedTuple):
    """Of one sensor's amplitudes."""

    mean: Any
    sd: Any
    allowed: Bool[Array, " lag"]
    """Where an arrival may come or go. Any that is elsewhere keeps its amplitude."""
    counts: Float[Array, " count"]
    """The log probability of a set of allowed lags, by its size. The last serves for any more."""


class Window(NamedTuple):
    """The columns of a move: some of the arrivals outside the window, and then its lags."""

    lags: Int[Array, " column"]
    used: Bool[Array, " column"]
    kept: Float[Array, " lag"]
    """The amplitudes that are in no column."""
    inside: Int[Array, ""]
    outside: Int[Array, ""]
    """Counts of the present arrivals at allowed lags."""


def window(amplitudes: Array, start: Array, width: int, slots: int, allowed: Array) -> Window:
    """It may hang over either end. Up to `slots` of the other arrivals are integrated out."""
    lag, own = jnp.arange(len(amplitudes)), start + jnp.arange(width)
    free, within = (amplitudes != 0) & allowed, (lag >= start) & (lag < start + width)
    rank = jnp.where(free & ~within, jnp.cumsum(free & ~within) - 1, slots)
    ranked, clipped = rank[None, :] == jnp.arange(slots)[:, None], own.clip(0, len(lag) - 1)
    return Window(
        lags=jnp.append((ranked @ (1.0 * lag)).astype(int), clipped),
        used=jnp.append(ranked.any(axis=1), (clipped == own) & allowed[clipped]),
        kept=jnp.where(free & (within | (rank < slots)), 0.0, amplitudes),
        inside=jnp.sum(free & within),
        outside=jnp.sum(free & ~within),
    )


def subsets(width: int, most: int, none: int) -> np.ndarray:
    """(most, set): every choice of up to `most` columns. Those from `none` on stand for none."""
    sizes = range(most + 1)
    return np.array(
        [
            (*chosen, *range(none + size, none + most))
            for size in sizes
            for chosen in combinations(range(width), size)
        ]
    ).T


def redraw(
    uniforms: Float[Array, "2"],
    normals: Float[Array, " normal"],
    amplitudes: Float[Array, " lag"],
    start: Int[Array, ""],
    gram: Float[Array, "lag lag"],
    weight: Float[Array, ""],
    cross: Float[Array, " lag"],
    prior: Prior,
    taken: Float[Array, " lag"],
) -> Float[Array, " lag"]:
    """New amplitudes, or the old ones if the window holds more than `MOST`.

    The log-likelihood is a'`cross` − a'Ga / 2. G is `weight` × `gram`, less the outer square of
    what a column that was integrated out has `taken`. Each of the `normals` beyond `MOST` lets one
    more arrival outside the window be integrated out.
    """
    slots, sets = len(normals) - MOST, subsets(WIDTH, MOST, WIDTH)
    lags, used, kept, inside, outside = window(amplitudes, start, WIDTH, slots, prior.allowed)
    count = jnp.minimum(outside + (sets < WIDTH).sum(axis=0), len(prior.counts) - 1)
    values, _, evidence = draw_set(
        uniforms,
        normals,
        weight * gram[lags[:, None], lags[None, :]] - jnp.outer(taken[lags], taken[lags]),
        (cross - weight * (kept @ gram) + taken * (kept @ taken))[lags],
        used * prior.mean,
        used * prior.sd,
        sets.reshape(MOST, WIDTH + 1, -1),
        prior.counts[count].reshape(WIDTH + 1, -1),
    )
    return jnp.where(
        (inside <= MOST) & jnp.isfinite(evidence), kept.at[lags].add(values), amplitudes
    )


def draw_set(
    uniforms: Float[Array, "2"],
    normals: Float[Array, " normal"],
    gram: Float[Array, "column column"],
    cross: Float[Array, " column"],
    mean: Float[Array, " column"],
    sd: Float[Array, " column"],
    sets: np.ndarray,
    log_prior: Float[Array, "row set"],
) -> tuple[Float[Array, " column"], Int[Array, ""], Float[Array, ""]]:
    """Draw one of the (3, row, set) `sets` of columns, and the normal coefficients of those in use.

    The first columns, one for each of the `normals` beyond three, are in every set. `sets` count
    from after them, and an index past the last stands for none. A column of zero `sd` is absent.
    Returns the coefficients, the row of the set, and the log evidence summed over all sets.
    """
    # In units of the prior's sd, an absent column is a unit Gaussian that adds nothing.
    slots, size = len(normals) - MOST, len(cross) - len(normals) + MOST
    shift = mean / jnp.where(sd > 0, sd, 1)
    precision, information = gram * jnp.outer(sd, sd), cross * sd + shift
    first = precision[:slots] + jnp.eye(slots, len(cross))
    rows = _eliminate(jnp.hstack([first, information[:slots, None], jnp.eye(slots)]))
    across, explained, inverse = jnp.split(rows[:, slots:], [size, size + 1], axis=1)
    explained = explained[:, 0]
    shared = jnp.sum((explained**2 - shift[:slots] ** 2) / 2 - jnp.log(jnp.diagonal(rows)))

    left = jnp.pad(precision[slots:, slots:] - across.T @ across, (0, MOST)) + jnp.eye(size + MOST)
    target = jnp.pad(information[slots:] - explained @ across, (0, MOST))
    price = jnp.pad(jnp.where(sd[slots:] > 0, shift[slots:] ** 2 / 2, jnp.inf), (0, MOST))
    (a, _, _, c, _, f), z = _factor(left, target, sets)
    exponent = sum(each**2 for each in z) / 2 - price[sets].sum(axis=0) + log_prior
    # The determinant is at least 1 and stays out of the exponent: logarithms cost most here.
    top = exponent.max()
    weights = jnp.exp(exponent - top) / (a * c * f)
    row = pick(uniforms[0], weights.sum(axis=1))
    chosen = jnp.asarray(sets)[:, row, pick(uniforms[1], weights[row])]

    (a, b, d, c, e, f), z = _factor(left, target, chosen)
    third = (z[2] + normals[2]) / f
    second = (z[1] + normals[1] - e * third) / c
    drawn = jnp.stack([(z[0] + normals[0] - b * second - d * third) / a, second, third])
    drawn = drawn @ (chosen[:, None] == jnp.arange(size)[None, :])
    others = (explained - across @ drawn + normals[MOST:]) @ inverse
    return jnp.append(others, drawn) * sd, row, shared + top + jnp.log(weights.sum())


def _factor(matrix: Array, target: Array, sets: Any) -> tuple[tuple, tuple]:
    """The Cholesky factor, row by row, of each set's 3 × 3 block, and the target over it."""
    i, j, k = sets
    a = jnp.sqrt(jnp.maximum(matrix[i, i], 1.0))
    b, d = matrix[i, j] / a, matrix[i, k] / a
    c = jnp.sqrt(jnp.maximum(matrix[j, j] - b**2, 1.0))
    e = (matrix[j, k] - b * d) / c
    f = jnp.sqrt(jnp.maximum(matrix[k, k] - d**2 - e**2, 1.0))
    first = target[i] / a
    second = (target[j] - b * first) / c
    return (a, b, d, c, e, f), (first, second, (target[k] - d * first - e * second) / f)


def _eliminate(rows: Array) -> Array:
    """[P | B] to [L' | L⁻¹B], where P = LL'. Batched calls of LAPACK are slower at this size."""
    index = jnp.arange(len(rows))[:, None]

    def step(at: Array, rows: Array) -> Array:
        pivot = (rows[at] * lax.rsqrt(jnp.maximum(rows[at, at], 1.0)))[None, :]
        return jnp.where(index == at, pivot, rows - (index > at) * pivot.T[: len(rows)] * pivot)

    return lax.fori_loop(0, len(rows), step, rows)
