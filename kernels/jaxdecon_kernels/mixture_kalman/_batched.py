"""The Kalman step of all particles of a dense `Model` at once, in double precision.

`vmap` of the plain step makes a LAPACK call for each tiny matrix, and streams large ones through
memory several times. So a small state has its particles on the last axis and takes in one number
at a time, and on a CPU a large one goes particle by particle, in the cache.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxdecon_kernels import _forms
from jaxdecon_kernels.mixture_kalman import _switching
from jaxdecon_kernels.mixture_kalman._switching import Model

SMALL = 12
"""The largest state for the scalar form."""
_UNROLLED, _CACHED = 6, 2**14
_SPARSE = 2
"""A transition with no more entries in any row, as a kinematic one has, is applied by rows."""


def applies(model: Any, beliefs: Any) -> bool:
    dense = isinstance(model, Model) and isinstance(beliefs, tuple)
    return dense and (model.initial_mean.size <= SMALL or _forms.on_cpu())


def advance(
    model: Model, beliefs: tuple, time: Array, ancestors: Array, regimes: Array, observed: Array
) -> tuple[tuple, Array]:
    """The beliefs of the `ancestors` after one step in the `regimes`, and the log densities."""
    form = _scalar if model.initial_mean.size <= SMALL else _in_turn
    found, log_density = form(model, beliefs, time, ancestors, regimes, observed)
    return found, log_density - 0.5 * jnp.log(2 * jnp.pi) * jnp.sum(~jnp.isnan(observed))


def _varies(model: Model, *names: str) -> bool:
    return any(callable(each := getattr(model, name)) or each.ndim > 2 for name in names)


def _scalar(
    model: Model, beliefs: tuple, time: Array, ancestors: Array, regimes: Array, observed: Array
) -> tuple[tuple, Array]:
    size, dtype = model.initial_mean.size, beliefs[0].dtype

    def whitened(regime: Array) -> tuple[Array, ...]:
        move, shock, emission, noise, values = _switching.at(model, time, regime, observed, dtype)
        root = jnp.linalg.cholesky(noise)
        both = solve_triangular(root, jnp.column_stack([emission, values]), lower=True)
        return move, shock, both, jnp.log(jnp.diag(root)).sum()

    every = jax.vmap(whitened, out_axes=-1)(jnp.arange(model.initial_regime.size))

    def own(table: Array, *names: str) -> Array:
        return table[..., regimes] if _varies(model, *names) else table[..., :1]

    move, shock = own(every[0], "transition"), own(every[1], "transition_cov")

    def moved(rows: Array) -> Array:
        """The transition times (state, column, particle)."""
        if size > _UNROLLED:
            return (
                jnp.einsum("ikp,kjp->ijp", move, rows)
                if move.shape[2] > 1
                else jnp.tensordot(move[..., 0], rows, 1)
            )
        return sum(move[:, k, None] * rows[None, k] for k in range(size))  # type: ignore[return-value]

    def take(carry: tuple, row: Array) -> tuple[tuple, None]:
        mean, cov, total = carry
        row = own(row, "emission", "emission_cov")
        link: Any = sum(cov[k] * row[None, k] for k in range(size))
        variance: Any = 1 + sum(link[k] * row[k] for k in range(size))
        surprise = row[-1] - sum(mean[k] * row[k] for k in range(size))
        gain = link / variance[None]
        total -= 0.5 * (jnp.log(variance) + surprise**2 / variance)
        return (mean + gain * surprise[None], cov - gain[:, None] * link[None], total), None

    mean, cov = (jnp.moveaxis(each[ancestors], 0, -1) for each in beliefs)
    mean, cov = moved(mean[:, None])[:, 0], moved(moved(cov).swapaxes(0, 1)) + shock
    total = jnp.broadcast_to(-own(every[3], "emission_cov"), ancestors.shape)
    (mean, cov, total), _ = lax.scan(take, (mean, cov, total), every[2])
    return (mean.T, jnp.moveaxis(cov + cov.swapaxes(0, 1), -1, 0) / 2), total


def _in_turn(
    model: Model, beliefs: tuple, time: Array, ancestors: Array, regimes: Array, observed: Array
) -> tuple[tuple, Array]:
    def parts(regime: Array) -> list[Array]:
        return _switching.at(model, time, regime, observed, beliefs[0].dtype)

    shared, batch = parts(regimes[0]), _CACHED // model.initial_cov.size
    columns = lax.top_k(jnp.abs(shared[0]), _SPARSE)[1]
    entries = jnp.take_along_axis(shared[0], columns, axis=1)

    def by_rows(_: Array, cov: Array) -> Array:
        cov = sum(entries[:, k, None] * cov[columns[:, k]] for k in range(_SPARSE)).T  # type: ignore[union-attr]
        return sum(entries[:, k, None] * cov[columns[:, k]] for k in range(_SPARSE))  # type: ignore[return-value]

    def all_with(predicted: Any) -> tuple[tuple, Array]:
        def one(particle: tuple[Array, Array]) -> tuple[tuple, Array]:
            (mean, cov), own = (each[particle[0]] for each in beliefs), parts(particle[1])
            move, shock, emission, noise = (
                own[at] if _varies(model, name) else shared[at]
                for at, name in enumerate(_switching.MATRICES)
            )
            mean, cov = move @ mean, predicted(move, cov) + shock
            spread = emission @ cov
            root = jnp.linalg.cholesky(spread @ emission.T + noise)
            whitening = solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
            gain, innovation = whitening @ spread, whitening @ (shared[4] - emission @ mean)
            # The barrier keeps the transpose out of the product, which then takes XLA's fast path.
            cov -= lax.optimization_barrier(gain.T) @ gain
            log_density = -0.5 * innovation @ innovation - jnp.log(jnp.diag(root)).sum()
            return (mean + innovation @ gain, (cov + cov.T) / 2), log_density

        return lax.map(one, (ancestors, regimes), batch_size=batch if batch > 4 else None)

    def dense() -> tuple[tuple, Array]:
        return all_with(lambda move, cov: move @ cov @ move.T)

    if _varies(model, "transition"):
        return dense()
    sparse = jnp.count_nonzero(shared[0], axis=1).max() <= _SPARSE
    return lax.cond(sparse, lambda: all_with(by_rows), dense)
