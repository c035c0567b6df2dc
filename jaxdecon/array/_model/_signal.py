"""The paper's source given everything else: its banded posterior, and the marginal likelihood.

Sensor i records y_i(t) = Σ_j filters[i, j] s(t − first lag − j) + white noise. So a record of T
samples under L taps involves T + L − 1 values of the source, of which the first is s(−last lag).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdecon.array._model._filters import correlate, windows
from jaxdecon_kernels import banded


class Source(NamedTuple):
    """s(t) = exp(−decay × t) x(t), with x autoregressive and t counted from the first value."""

    rows: Float[Array, "ar_tap ar_tap"]
    """Rows that turn the first values of x into unit innovations; the last row continues."""
    decay: Float[Array, ""]


def condition(
    observed: Float[Array, "sensor time"],
    weights: Float[Array, "sensor time"],
    filters: Float[Array, "sensor tap"],
    source: Source,
) -> tuple[Float[Array, ""], banded.Factor]:
    """log E exp(−Σ weights × residual² / 2) over the source's prior, and the source's posterior."""
    # Sensors with the same gaps share their weights, and then cost no more than one.
    band = jax.lax.cond(
        (weights == weights[:1]).all(),
        lambda: banded.filter_precision(filters[:, ::-1], weights[:1]),
        lambda: banded.filter_precision(filters[:, ::-1], weights),
    )
    information = banded.filter_information(filters[:, ::-1], weights * observed)
    prior, log_root = _prior_band(source, len(band))
    width = max(band.shape[1], prior.shape[1])
    total = sum(jnp.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in (band, prior))
    posterior = banded.factor(jnp.asarray(total), information)
    if band.dtype == jnp.float32:
        log_normalizer, posterior = _in_square_roots(band, information, source, posterior)
    else:
        log_normalizer = banded.log_normalizer(posterior)
    return log_root + log_normalizer - jnp.sum(weights * observed**2) / 2, posterior


def lagged(signal: Float[Array, " value"], taps: int) -> Float[Array, "tap time"]:
    """The source as each tap sees it."""
    return windows(signal, len(signal) - taps + 1)[::-1]


def _in_square_roots(
    band: Array, information: Array, source: Source, rough: banded.Factor
) -> tuple[Array, banded.Factor]:
    """The log normalizer and a better posterior, from a factor that rounding has disturbed.

    A smooth source's prior precision spans many powers of ten, and its band loses the low end. Its
    square root, the whitening filter, does not. So the exponent is evaluated through that, at one
    fixed draw from the rough Gaussian, and the rough density there is divided out. Without rounding
    this is exact for any draw. With it, an error of tens becomes one of tenths.
    """
    width, (rows, decay) = band.shape[1], source

    def at(standard: Array) -> Array:
        values = banded.mean(rough._replace(whitened=standard))
        later = windows(jnp.pad(values, (0, width - 1)), width)
        pulled = (band * later).sum(axis=1) - band[:, 0] * values / 2
        steady = values * jnp.exp(decay * jnp.arange(len(values)))
        innovations = jnp.concatenate(
            [rows[:-1] @ steady[: len(rows)], correlate(steady, rows[-1])]
        )
        return jnp.sum(values * (pulled - information)) + jnp.sum(innovations**2) / 2

    # In the factor's own coordinates the curvature is all but 1, so this is a Newton step.
    centre = rough.whitened - jax.grad(at)(rough.whitened)
    probe = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), centre.shape)
    determinant = banded.log_normalizer(rough._replace(whitened=jnp.zeros_like(centre)))
    return determinant + probe.size / 2 - at(centre + probe), rough._replace(whitened=centre)


def _prior_band(source: Source, length: int) -> tuple[Array, Array]:
    """The source's prior precision, and half its log determinant."""
    rows, decay = source
    order, time = len(rows) - 1, jnp.arange(length, dtype=rows.dtype)
    band = banded.filter_precision(rows[-1:], jnp.ones((1, length - order), rows.dtype))
    head = jnp.pad(rows[:-1].T @ rows[:-1], ((0, 0), (0, order)))
    head = jnp.stack([head[t, t : t + order + 1] for t in range(order + 1)])
    band += jnp.pad(head, ((0, length - order - 1), (0, 0)))
    growth = jnp.exp(2 * decay * time)[:, None] * jnp.exp(decay * time[: order + 1])[None, :]
    pivots = jnp.log(jnp.diag(rows))
    log_root = pivots[:-1].sum() + (length - order) * pivots[-1] + decay * time.sum()
    return band * growth, log_root
