"""Square roots of covariances that may be singular, where LAPACK's would give NaN."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float


def root(cov: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """A matrix R with RR' = `cov`, by Cholesky's method with pivoting. Spare columns are zero."""
    cov = (cov + cov.T) / 2  # So that the gradient is symmetric too.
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


def roots(covs: Float[Array, "*batch size size"]) -> Float[Array, "*batch size size"]:
    """`root` of one matrix or of each in a stack."""
    return jnp.vectorize(root, signature="(n,n)->(n,n)")(covs)


def square(root: Float[Array, "*batch size column"]) -> Float[Array, "*batch size size"]:
    """The covariance RR'."""
    return root @ root.mT


class Update(NamedTuple):
    """A state, mean + root z with z standard normal, that has taken in an observation."""

    mean: Float[Array, " state"]
    root: Float[Array, "state state"]
    innovation: Float[Array, " observed"]
    """The surprise in the observation, whitened by `scale`."""
    scale: Float[Array, "observed observed"]
    """The lower-triangular root of the observation's predicted covariance."""
    gain: Float[Array, "state observed"]
    rotation: Float[Array, "observed+state noise"]
    """Takes the state's earlier noise, and the observation's, to the innovation and z."""


def update(
    mean: Float[Array, " state"],
    spread: Float[Array, "state column"],
    emission: Float[Array, "observed state"],
    emission_cov: Float[Array, "observed observed"],
    observed: Float[Array, " observed"],
) -> Update:
    """The Kalman update of N(mean, spread spread'), which subtracts no covariances."""
    width = observed.shape[0]
    joint = jnp.block(
        [
            [emission @ spread, root(emission_cov)],
            [spread, jnp.zeros((mean.shape[0], width), spread.dtype)],
        ]
    )
    lower, rotation = triangularize(joint)
    scale, gain = lower[:width, :width], lower[width:, :width]
    innovation = solve_triangular(scale, observed - emission @ mean, lower=True)
    return Update(
        mean + gain @ innovation, lower[width:, width:], innovation, scale, gain, rotation
    )


def log_density(innovation: Array, scale: Array, observations: Array) -> Float[Array, ""]:
    """The log density of the observations that are not NaN, over one `Update` or a stack."""
    constant = jnp.where(jnp.isnan(observations), 0.0, 0.5 * math.log(2 * math.pi))
    pivots = jnp.diagonal(scale, axis1=-2, axis2=-1)
    return -jnp.sum(0.5 * innovation**2 + jnp.log(pivots) + constant.astype(scale.dtype))
