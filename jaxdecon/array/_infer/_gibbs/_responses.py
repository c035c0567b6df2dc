"""Moves on the sensors' responses to one source, given it, with the scattering integrated out.

Taps count from each sensor's anchor, and scattering grows with a sensor's noise. So one Gram matrix
and one Cholesky factor serve all sensors, whatever their delays.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxdecon.array._infer._gibbs import _echoes, _front
from jaxdecon.array._infer._gibbs._echoes import ROOM, rebased, slid
from jaxdecon.array._model._default import SCATTERING, Density
from jaxdecon.array._model._filters import LEAD
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates, where


class Frame(NamedTuple):
    """The anchors that a sweep allows. They lie at random about the old, so it is reversible."""

    first: Float[Array, " sensor"]

    def place(self, model: Density, delays: Array) -> Array:
        return (model.anchors(delays) - self.first).astype(int)

    def filters(self, model: Density, own: Params, level: Array) -> Float[Array, "sensor lag"]:
        """From `LEAD` taps before the first anchors."""
        filters = model.filters(own, level)
        return slid(filters, -self.place(model, own["delays"]), filters.shape[1] + ROOM)


def frame(model: Density, variates: Variates, own: Params) -> Frame:
    before = jnp.floor((ROOM + 1) * variates.uniform(len(own["delays"])))
    return Frame(model.anchors(own["delays"]) - before)


def update(
    model: Density,
    variates: Variates,
    own: Params,
    frame: Frame,
    matched: Float[Array, "sensor part"],
    power: Float[Array, " bin"],
    basis: Float[Array, "lag part"],
    levels: Float[Array, " sensor"],
) -> tuple[Params, Array]:
    """From the data times the source's conjugate, and its power, both over the noise's colour.

    `levels` are the sensors' precisions. Also gives the scattering's Occam factor.
    """
    layout, (sensors, taps) = model.layout, own["echoes"].shape
    angular, lag = (layout.groups[:, None] + layout.within[None, :]).ravel(), np.arange(LEAD + taps)
    rows = jnp.vstack(
        [jnp.append(power, 0 * power), jnp.append(0 * power, angular * power), matched]
    )
    sums = lax.optimization_barrier(rows) @ lax.optimization_barrier(basis.T)
    (moments, slope), framed = sums[:2, LEAD:], sums[2:]
    gram = moments[np.abs(lag[:, None] - lag[None, :])]

    def cross(delays: Array, flipped: Array) -> tuple[Array, Array]:
        """And the log of whether the frame holds them."""
        place = frame.place(model, delays)
        inside = jnp.where((place >= 0) & (place <= ROOM) | ~layout.present, 0.0, -jnp.inf)
        return (1 - 2 * flipped[:, None]) * slid(framed, place, len(lag)), inside

    def arrivals(own: Params) -> Array:
        echoes = jnp.pad(own["echoes"], ((0, 0), (LEAD, 0)))
        return own["gains"][:, None] * model.direct(own["delays"]) + echoes

    def left(own: Params) -> Array:
        return cross(own["delays"], own["reversed"])[0] - arrivals(own) @ gram

    start, root, inverse = _scattering(model, variates, own, gram, left(own)[:, LEAD:], levels)

    def log_likelihood(delays: Array, flipped: Array) -> Array:
        """The echoes stay where they are."""
        echoes, allowed = rebased(model, start["echoes"], start["delays"], delays)
        products, inside = cross(delays, flipped)
        filters = arrivals(start | {"delays": delays, "echoes": echoes})
        pulled = filters @ gram
        white = (products - pulled) @ root
        value = jnp.sum(filters * (products - pulled / 2), axis=1) + jnp.sum(white**2, axis=1) / 2
        return jnp.where(allowed, levels * value + inside, -jnp.inf)

    # What a sensor says of its delay, by the part of the arrival's slope that scattering leaves.
    information = jnp.maximum(angular**2 @ power - jnp.sum((slope[:taps] @ root[LEAD:]) ** 2), 0)
    own = _front.move_delays(
        model, variates, start, log_likelihood, information * levels * own["gains"] ** 2
    )
    own["echoes"] = rebased(model, start["echoes"], start["delays"], own["delays"])[0]
    overlap, flipped = gram @ root, own["reversed"]
    shrink = lax.optimization_barrier(overlap.T)

    def unscattered(delays: Array) -> tuple[Array, Array]:
        products, inside = cross(delays, flipped)
        white = products @ root
        return products - white @ shrink, jnp.sum(white**2, axis=1) / 2 + inside

    fit = _echoes.Regression(gram - overlap @ shrink, unscattered)
    own = _front.draw_mistimed(model, variates, _echoes.leading(model, variates, own, fit, levels))
    own = _echoes.anywhere(model, variates, own, fit, levels)

    mean = jnp.sqrt(levels)[:, None] * (left(own) @ root) @ inverse
    # The Kullback-Leibler divergence of the scattering's posterior from its prior.
    spread = (jnp.sum(inverse**2) - taps) / 2 - jnp.log(jnp.diag(inverse)).sum()
    occam = jnp.sum(mean**2) / 2 + jnp.sum(levels > 0) * spread
    return own | {"scatter": mean + variates.normal(sensors, taps) @ inverse}, occam


def _scattering(
    model: Density, variates: Variates, own: Params, gram: Array, left: Array, levels: Array
) -> tuple[Params, Float[Array, "lag term"], Float[Array, "term term"]]:
    """A Metropolis move on the scattering's energy, length and tilt.

    Also gives the matrices from cross products to its whitened terms, and from those to its own.
    """
    old, unit = jnp.stack([own[name] for name in SCATTERING]), jnp.eye(left.shape[1])
    step = 4 * jnp.exp(-3 * variates.uniform(1)) * variates.normal(3) / jnp.sum(levels > 0) ** 0.5
    new = jnp.append(old[:2] * jnp.exp(step[:2]), old[2] + step[2] / 4)

    def tried(values: Array) -> tuple[Array, Array, Array, Array]:
        taps = lax.optimization_barrier(model.scatter_taps(*values))
        columns = lax.optimization_barrier(taps.T)
        factor = lax.linalg.cholesky(
            unit + taps @ gram[LEAD:, LEAD:] @ columns, symmetrize_input=False
        )
        white = lax.linalg.triangular_solve(factor, left @ columns, lower=True, transpose_a=True)
        density = levels @ jnp.sum(white**2, axis=1) / 2
        density -= jnp.sum(levels > 0) * jnp.log(jnp.diag(factor)).sum()
        density += sum(map(model.prior, SCATTERING, values)) + jnp.log(values[:2]).sum()
        return density, values, columns, factor

    density, *both = lax.map(tried, jnp.stack([old, new]))
    taken = (jnp.log(variates.uniform()) < density[1] - density[0]) & (
        model.tempering.specular == 0
    )
    values, columns, factor = (where(taken, each[1], each[0]) for each in both)
    inverse = lax.linalg.triangular_solve(factor, unit, left_side=True, lower=True)
    root = jnp.pad(columns @ lax.optimization_barrier(inverse.T), ((LEAD, 0), (0, 0)))
    return own | dict(zip(SCATTERING, values, strict=True)), root, inverse
