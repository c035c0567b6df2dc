"""Gibbs moves for a linear regression whose coefficients are mostly zero.

The data enter through ``gram`` = X'WX and ``cross`` = X'Wy alone, so a move's cost does not depend
on the number of observations. `single_site_sweep` redraws one coefficient at a time, and sticks
when columns look alike. The other functions integrate the coefficients out, so that a sampler can
add, delete, move, split and merge columns at no loss of fit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

__all__ = [
    "Candidates",
    "draw_coefficients",
    "draw_pair",
    "draw_triple",
    "integrate_out",
    "pair_log_evidence",
    "single_site_sweep",
]

_Scalar = Float[Array, ""] | float


class Candidates(NamedTuple):
    """Columns that could enter the regression, each with its coefficient's normal prior.

    Attributes:
        energy: (candidate), the column's entry on the diagonal of the Gram matrix. A column of
            zeros means "none".
        cross: (candidate), its entry of X'Wy.
        slab_mean: (candidate), the prior's mean, or one for all.
        slab_sd: (candidate), its standard deviation, or one for all.
    """

    energy: Float[Array, " candidate"]
    cross: Float[Array, " candidate"]
    slab_mean: Float[Array, " #candidate"] | _Scalar
    slab_sd: Float[Array, " #candidate"] | _Scalar


def single_site_sweep(
    key: PRNGKeyArray,
    coefficients: Float[Array, " column"],
    gram: Float[Array, "column column"],
    cross: Float[Array, " column"],
    *,
    zero_probability: _Scalar,
    slab_mean: _Scalar,
    slab_sd: _Scalar,
    free: Bool[Array, " column"] | None = None,
    bound: _Scalar = jnp.inf,
) -> Float[Array, " column"]:
    """Redraw each coefficient in turn given the others (Lin et al. 2016, section 4.1, step 3).

    A coefficient is zero with `zero_probability`, and otherwise normal, cut off at ±`bound`.
    Those that are not `free` keep their values.

    Args:
        key: For the draws.
        coefficients: (column), the present values.
        gram: (column, column), X'WX.
        cross: (column), X'Wy.
        zero_probability: The prior probability of the spike.
        slab_mean: Of the normal prior of a coefficient that is not zero.
        slab_sd: Of the same prior.
        free: (column), which to redraw. By default all.
        bound: The largest size of a coefficient.

    Returns:
        (column): the new coefficients.
    """
    size = coefficients.shape[0]
    movable = jnp.ones(size, bool) if free is None else free
    uniforms = jax.random.uniform(key, (size, 2), gram.dtype, minval=jnp.finfo(gram.dtype).eps)
    # A finite stand-in for no bound keeps gradients free of NaN.
    limit = jnp.minimum(bound, jnp.abs(slab_mean) + 1e6 * slab_sd)
    prior_odds = jnp.log1p(-zero_probability) - jnp.log(zero_probability)
    prior_odds -= _truncated_normal(jnp.asarray(0.5), slab_mean, slab_sd, limit)[1]

    def update(index: Array, values: Array) -> Array:
        energy = gram[index, index]
        rest = cross[index] - gram[index] @ values + energy * values[index]
        precision, target, constant = _terms(energy, rest, slab_mean, slab_sd)
        draw, log_mass = _truncated_normal(
            uniforms[index, 0], target / precision, lax.rsqrt(precision), limit
        )
        evidence = constant + 0.5 * (target**2 / precision - jnp.log(precision))
        present = uniforms[index, 1] < jax.nn.sigmoid(prior_odds + evidence + log_mass)
        draw = jnp.where(present, draw, 0.0)
        return values.at[index].set(jnp.where(movable[index], draw, values[index]))

    return lax.fori_loop(0, size, update, coefficients)


def integrate_out(
    gram: Float[Array, "column column"],
    cross: Float[Array, " column"],
    atoms: Float[Array, "atom column"],
    slab_mean: Float[Array, " atom"],
    slab_sd: Float[Array, " atom"],
) -> tuple[Float[Array, "column column"], Float[Array, " column"]]:
    """The Gram matrix and cross products that remain once the atoms' coefficients are marginal.

    An atom is a combination of columns that is in the regression: a row of the identity for a
    plain column, and a row of zeros for none.

    Args:
        gram: (column, column), X'WX.
        cross: (column), X'Wy.
        atoms: (atom, column), the matrix A whose rows combine columns.
        slab_mean: (atom), m in the normal prior N(m, s²) of each atom's coefficient.
        slab_sd: (atom), s in that prior.

    Returns:
        With G = `gram`, c = `cross` and P = AGA' + diag(1 / s²), the (column, column) matrix G −
        GA'P⁻¹AG and the (column) vector c − GA'P⁻¹(Ac + m / s²).
    """
    whitened, explained = _whitened(gram, cross, atoms, slab_mean, slab_sd, atoms @ gram)
    return gram - explained.T @ explained, cross - whitened @ explained


def draw_coefficients(
    key: PRNGKeyArray,
    gram: Float[Array, "column column"],
    cross: Float[Array, " column"],
    atoms: Float[Array, "atom column"],
    slab_mean: Float[Array, " atom"],
    slab_sd: Float[Array, " atom"],
) -> Float[Array, " atom"]:
    """Draw the coefficients of all atoms jointly. An atom of zeros gets a draw from its slab.

    Args:
        key: For the draw.
        gram: (column, column), X'WX.
        cross: (column), X'Wy.
        atoms: (atom, column), the matrix A whose rows combine columns.
        slab_mean: (atom), m in the normal prior N(m, s²) of each atom's coefficient.
        slab_sd: (atom), s in that prior.

    Returns:
        (atom): a draw from N(P⁻¹(A `cross` + m / s²), P⁻¹), where P = A `gram` A' + diag(1 / s²).
    """
    identity = jnp.eye(atoms.shape[0], dtype=gram.dtype)
    whitened, inverse = _whitened(gram, cross, atoms, slab_mean, slab_sd, identity)
    noise = jax.random.normal(key, whitened.shape, whitened.dtype)
    return (whitened + noise) @ inverse


def pair_log_evidence(
    first: Candidates, second: Candidates, overlap: Float[Array, "first second"]
) -> Float[Array, "first second"]:
    """The log Bayes factor for adding each pair of candidates, against adding neither.

    Args:
        first: One set of candidates.
        second: The other.
        overlap: (first, second), the block of the Gram matrix between them.

    Returns:
        (first, second): (h'P⁻¹h − Σ m² / s² − log det P − Σ log s²) / 2, where P is the pair's Gram
            matrix plus diag(1 / s²), h its `cross` plus m / s², and N(m, s²) each prior.
    """
    exponent, determinant = _pair_terms(first, second, overlap)
    return exponent - 0.5 * jnp.log(determinant)


def draw_pair(
    key: PRNGKeyArray,
    first: Candidates,
    second: Candidates,
    overlap: Float[Array, "first second"],
    log_prior: Float[Array, "first second"],
) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """Draw one candidate from each set, from their joint posterior over all pairs.

    Args:
        key: For the draw.
        first: One set of candidates.
        second: The other.
        overlap: (first, second), the block of the Gram matrix between them.
        log_prior: (first, second), up to a constant. −inf forbids a pair.

    Returns:
        An index into each set, with probability ∝ exp(`log_prior` + `pair_log_evidence`).
    """
    exponent, determinant = _pair_terms(first, second, overlap)
    exponent += log_prior
    # The determinant is at least 1 and stays out of the exponent: logarithms cost most here.
    weights = jnp.exp(exponent - exponent.max()) * lax.rsqrt(determinant)
    uniforms = jax.random.uniform(key, (2,), weights.dtype)
    row = _pick(uniforms[0], weights.sum(axis=1))
    return row, _pick(uniforms[1], weights[row])


def draw_triple(
    key: PRNGKeyArray,
    first: Candidates,
    others: Candidates,
    overlap: Float[Array, "first other"],
    gram: Float[Array, "other other"],
    log_prior: Float[Array, "first other other"],
    *,
    partners: tuple[Candidates, Float[Array, " first"], Float[Array, "first other"]] | None = None,
) -> tuple[Int[Array, ""], Int[Array, ""], Int[Array, ""]]:
    """Draw one candidate from `first` and two from `others`, from their joint posterior.

    Args:
        key: For the draw.
        first: The candidates of which one is drawn.
        others: Those of which two are.
        overlap: (first, other), the block of the Gram matrix between the sets.
        gram: (other, other), the block within `others`.
        log_prior: (first, other, other), up to a constant. −inf forbids a triple.
        partners: A column that enters with each of `first`, such as its slope in a delay: the
            columns, their (first) overlaps with their own, and their (first, other) with `others`.

    Returns:
        An index into `first` and two into `others`, with probability ∝ the prior times the Bayes
        factor, which is that of `pair_log_evidence` for three columns, or four with a partner.
    """

    def given(lead: Candidates, overlap: Array, partner: tuple | None) -> tuple[Array, Array]:
        left, within, evidence = others, gram, jnp.zeros((), gram.dtype)
        if partner is not None:
            column, shared, across = partner
            lead, _ = _without(lead, column, shared)
            left, evidence = _without(left, column, across)
            precision = _terms(*column)[0]
            overlap -= shared * across / precision
            within -= jnp.outer(across, across) / precision
        left, own = _without(left, lead, overlap)
        within -= jnp.outer(overlap, overlap) / _terms(*lead)[0]
        exponent, determinant = _pair_terms(left, left, within)
        return exponent + evidence + own, determinant

    if partners is not None:
        partners = (Candidates(*jnp.broadcast_arrays(*partners[0])), *partners[1:])
    first = Candidates(*jnp.broadcast_arrays(*first))
    exponent, determinant = jax.vmap(given)(first, overlap, partners)
    exponent += log_prior
    weights = jnp.exp(exponent - exponent.max()) * lax.rsqrt(determinant)
    uniforms = jax.random.uniform(key, (3,), weights.dtype)
    lead = _pick(uniforms[0], weights.sum(axis=(1, 2)))
    row = _pick(uniforms[1], weights[lead].sum(axis=1))
    return lead, row, _pick(uniforms[2], weights[lead, row])


def _terms(
    energy: Array, cross: Array, mean: Array | float, sd: Array | float
) -> tuple[Array, Array, Array]:
    """One coefficient's posterior precision and information, and its prior's log constant."""
    return energy + 1 / sd**2, cross + mean / sd**2, -0.5 * (mean / sd) ** 2 - jnp.log(sd)


def _without(others: Candidates, column: Candidates, overlap: Array) -> tuple[Candidates, Array]:
    """`others` once one column's coefficient is integrated out, and that column's log evidence."""
    precision, target, constant = _terms(*column)
    left = others._replace(
        energy=others.energy - overlap**2 / precision,
        cross=others.cross - overlap * target / precision,
    )
    return left, constant + 0.5 * (target**2 / precision - jnp.log(precision))


def _pair_terms(first: Candidates, second: Candidates, overlap: Array) -> tuple[Array, Array]:
    """The evidence of each pair as exp(exponent) / √determinant."""

    def scaled(candidates: Candidates) -> tuple[Array, ...]:
        energy, cross, mean, sd = jnp.broadcast_arrays(*candidates)
        return 1 + energy * sd**2, cross * sd + mean / sd, (mean / sd) ** 2, sd

    a, u, shift_a, sd_a = (term[:, None] for term in scaled(first))
    b, v, shift_b, sd_b = (term[None, :] for term in scaled(second))
    shared = overlap * sd_a * sd_b
    determinant = jnp.maximum(a * b - shared**2, 1.0)
    fit = (b * u**2 + a * v**2 - 2 * shared * u * v) / determinant
    return 0.5 * (fit - shift_a - shift_b), determinant


def _whitened(
    gram: Array, cross: Array, atoms: Array, mean: Array, sd: Array, columns: Array
) -> tuple[Array, Array]:
    """The coefficients' information and `columns`, each over the Cholesky root of their precision.

    By elimination, not by LAPACK. Under `vmap` jaxlib spreads LAPACK calls over the threads that
    run the program and waits for them there, so that as many programs as cores can deadlock.
    """
    count = atoms.shape[0]
    precision = atoms @ gram @ atoms.T + jnp.diag(1 / sd**2)
    rows = jnp.hstack([precision, (atoms @ cross + mean / sd**2)[:, None], columns])
    index = jnp.arange(count)[:, None]

    def eliminate(at: Array, rows: Array) -> Array:
        pivot = (rows[at] * lax.rsqrt(rows[at, at]))[None, :]
        return jnp.where(index == at, pivot, rows - (index > at) * pivot.T[:count] * pivot)

    rows = lax.fori_loop(0, count, eliminate, rows)
    return rows[:, count], rows[:, count + 1 :]


def _pick(uniform: Array, weights: Array) -> Array:
    """The index at which the running total of `weights` passes a share `uniform` of their sum."""
    index = jnp.arange(weights.shape[0])
    running = jnp.where(index[None, :] <= index[:, None], weights[None, :], 0.0).sum(axis=1)
    return jnp.argmax((running >= uniform * running[-1]) & (weights > 0))


def _truncated_normal(
    uniform: Array, mean: Array | float, sd: Array | float, bound: Array
) -> tuple[Array, Array]:
    """A draw of N(mean, sd²) within ±bound, and the log of the mass there."""
    # Mirrored so that the interval lies in the lower tail, where the logarithms are accurate.
    sign = jnp.where(mean < 0, -1.0, 1.0)
    centre = sign * mean
    upper, lower = (bound - centre) / sd, (-bound - centre) / sd
    log_upper = log_ndtr(upper)
    inside = -jnp.expm1(log_ndtr(lower) - log_upper)
    log_share = jnp.log1p(-(1 - uniform) * inside)
    # Far in the tail the distribution function underflows, and the tail is exponential.
    far = upper < -10.0
    quantile = jnp.exp(jnp.where(far, -1.0, log_upper + log_share))
    standard = jnp.where(
        far, upper - log_share / jnp.minimum(upper, -1.0), jax.scipy.special.ndtri(quantile)
    )
    return sign * jnp.clip(centre + sd * standard, -bound, bound), log_upper + jnp.log(inside)
