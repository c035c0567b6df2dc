"""Square roots of covariances that may be singular, where LAPACK's would give NaN."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def root(cov: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """A matrix R with RR' = `cov`, by Cholesky's method with pivoting. Spare columns are zero."""
    variances = jnp.diag(cov)
    scale = jnp.where(variances > 0, variances, 1.0)
    rounding = 4 * cov.shape[0] * jnp.finfo(cov.dtype).eps

    def step(rest: Array, _: None) -> tuple[Array, Array]:
        # Shares of each variance, so that a state's units do not decide whether it counts.
        left = jnp.diag(rest) / scale
        pivot = jnp.argmax(left)
        spent = left[pivot] <= rounding
        column = rest[:, pivot] * lax.rsqrt(jnp.where(spent, 1.0, rest[pivot, pivot]))
        column = jnp.where(spent, 0.0, column)
        return rest - jnp.outer(column, column), column

    return lax.scan(step, cov, length=cov.shape[0])[1].T


def triangularize(
    wide: Float[Array, "row column"],
) -> tuple[Float[Array, "row row"], Float[Array, "row column"]]:
    """`wide` as a lower-triangular matrix times orthonormal rows, by Gram–Schmidt.

    A row that depends on earlier ones gets a row of zeros. QR would pick an arbitrary direction
    there, and have no derivative.
    """
    precision = jnp.finfo(wide.dtype)
    rounding = (4 * wide.shape[1] * precision.eps) ** 2

    def step(basis: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        index, row = inputs
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis  # A second pass removes the rounding errors of the first.
        energy = rest @ rest
        spent = energy <= jnp.maximum(rounding * (row @ row), precision.tiny / precision.eps)
        unit = jnp.where(spent, 0.0, rest * lax.rsqrt(jnp.where(spent, 1.0, energy)))
        return basis.at[index].set(unit), None

    basis, _ = lax.scan(step, jnp.zeros_like(wide), (jnp.arange(wide.shape[0]), wide))
    return jnp.tril(wide @ basis.T), basis
