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

_SHIFTS = 0.3
"""The share of the common moves that delay the source, where the others filter it."""


class Frame(NamedTuple):
    """The anchors that a sweep allows. They lie at random about the old, so it is reversible."""

    first: Float[Array, " sensor"]

    def place(self, model: Density, delays: Array) -> Array:
        return (model.anchors(delays) - self.first).astype(int)

    def filters(self, model: Density, own: Params, level: Array) -> Float[Array, "sensor lag"]:
        """From `LEAD` taps before the first anchors."""
        filters = model.filters(own, level)
        return slid(filters, -self.place(model, own["delays"]), filters.shape[1] + ROOM)


class Given(NamedTuple):
    """The source, as the responses see it. The first two are over the noise's colour."""

    matched: tuple[Array, Array]
    """(sensor, bin), real and imaginary: the data in their frame, times the source's conjugate."""
    power: Float[Array, " bin"]
    standard: Float[Array, " bin"]
    """Its power over its spectrum."""
    levels: Float[Array, " sensor"]
    """The sensors' precisions."""


class _Common(NamedTuple):
    """What changes with a filter that passes between the source and all the responses."""

    own: Params
    framed: Float[Array, "sensor lag"]
    """The cross products."""
    moments: Float[Array, "2 lag"]
    """The source's autocorrelation, and its slope."""
    log_factor: Float[Array, " part"]
    log_prior: Float[Array, ""]
    """The change in the source's, with the Jacobian."""


def frame(model: Density, variates: Variates, own: Params) -> Frame:
    before = jnp.floor((ROOM + 1) * variates.uniform(len(own["delays"])))
    return Frame(model.anchors(own["delays"]) - before)


def update(
    model: Density, variates: Variates, own: Params, frame: Frame, given: Given, basis: Array
) -> tuple[Params, Array, Float[Array, " part"]]:
    """Also gives the scattering's Occam factor, and the log of the factor that the source took."""
    layout, (sensors, taps), levels = model.layout, own["echoes"].shape, given.levels
    lag, unit = np.arange(LEAD + taps), jnp.eye(taps)

    def cross(framed: Array, delays: Array, flipped: Array) -> tuple[Array, Array]:
        """And the log of whether the frame holds them."""
        place = frame.place(model, delays)
        inside = jnp.where((place >= 0) & (place <= ROOM) | ~layout.present, 0.0, -jnp.inf)
        return (1 - 2 * flipped[:, None]) * slid(framed, place, len(lag)), inside

    def regressed(own: Params, framed: Array, gram: Array) -> tuple[Array, Array]:
        """Each sensor's log-likelihood without scattering, and the cross products that are left."""
        products, inside = cross(framed, own["delays"], own["reversed"])
        filters = own["gains"][:, None] * model.direct(own["delays"])
        filters += jnp.pad(own["echoes"], ((0, 0), (LEAD, 0)))
        pulled = filters @ gram
        return levels * jnp.sum(
            filters * (products - pulled / 2), axis=1
        ) + inside, products - pulled

    def metropolis(old: tuple, turn: tuple) -> tuple[tuple, None]:
        """The first turn only evaluates. The others try the filter and the scattering."""
        (index, step, threshold), (_, common, values, *_) = turn, old
        common = where(index == 1, filtered, common)
        values = jnp.append(values[:2] * jnp.exp(step[:2]), values[2] + step[2] / 4)
        gram = common.moments[0][np.abs(lag[:, None] - lag[None, :])]
        rows = lax.optimization_barrier(model.scatter_taps(*values))
        columns = lax.optimization_barrier(rows.T)
        factor = lax.linalg.cholesky(
            unit + rows @ gram[LEAD:, LEAD:] @ columns, symmetrize_input=False
        )
        fit, left = regressed(own | common.own, common.framed, gram)
        white = lax.linalg.triangular_solve(
            factor, left[:, LEAD:] @ columns, lower=True, transpose_a=True
        )
        density = fit.sum() + levels @ jnp.sum(white**2, axis=1) / 2 + common.log_prior
        density -= jnp.sum(levels > 0) * jnp.log(jnp.diag(factor)).sum()
        density += sum(map(model.prior, SCATTERING, values)) + jnp.log(values[:2]).sum()
        new = density, common, values, gram, columns, factor
        return where((index == 0) | (threshold < density - old[0]), new, old), None

    plain, filtered = _common(model, variates, own, given, basis)
    step = 4 * jnp.exp(-3.5 * variates.uniform(1) ** 0.6) * variates.normal(3)
    step *= (1 - model.tempering.specular) / layout.present.sum() ** 0.5
    turns = jnp.arange(3), jnp.outer(jnp.arange(3) == 2, step), jnp.log(variates.uniform(3))
    values = jnp.stack([own[name] for name in SCATTERING])
    first = jnp.zeros(()), plain, values, jnp.eye(len(lag)), unit, unit
    _, common, values, gram, columns, factor = lax.scan(metropolis, first, turns)[0]
    start = own | common.own | dict(zip(SCATTERING, values, strict=True))
    # From cross products to the scattering's whitened terms, and from those to its own.
    inverse = lax.linalg.triangular_solve(factor, unit, left_side=True, lower=True)
    root = jnp.pad(columns @ lax.optimization_barrier(inverse.T), ((LEAD, 0), (0, 0)))

    def log_likelihood(delays: Array, flipped: Array) -> Array:
        """The echoes stay where they are."""
        echoes, allowed = rebased(model, start["echoes"], start["delays"], delays)
        moved = start | {"delays": delays, "reversed": flipped, "echoes": echoes}
        fit, left = regressed(moved, common.framed, gram)
        return jnp.where(allowed, fit + levels * jnp.sum((left @ root) ** 2, axis=1) / 2, -jnp.inf)

    # What a sensor says of its delay, by the part of the arrival's slope that scattering leaves.
    power = given.power * jnp.exp(2 * common.log_factor[: len(given.power)])
    information = _angular(model) ** 2 @ power - jnp.sum(
        (common.moments[1, :taps] @ root[LEAD:]) ** 2
    )
    information = information.clip(0) * levels * start["gains"] ** 2
    own = _front.move_delays(model, variates, start, log_likelihood, information)
    own["echoes"] = rebased(model, start["echoes"], start["delays"], own["delays"])[0]
    overlap, flipped = gram @ root, own["reversed"]
    shrink = lax.optimization_barrier(overlap.T)

    def unscattered(delays: Array) -> tuple[Array, Array]:
        products, inside = cross(common.framed, delays, flipped)
        white = products @ root
        return products - white @ shrink, jnp.sum(white**2, axis=1) / 2 + inside

    fit = _echoes.Regression(gram - overlap @ shrink, unscattered)
    own = _front.draw_mistimed(model, variates, _echoes.leading(model, variates, own, fit, levels))
    own = _echoes.anywhere(model, variates, own, fit, levels)

    mean = jnp.sqrt(levels)[:, None] * (regressed(own, common.framed, gram)[1] @ root) @ inverse
    # The Kullback-Leibler divergence of the scattering's posterior from its prior.
    spread = (jnp.sum(inverse**2) - taps) / 2 - jnp.log(jnp.diag(inverse)).sum()
    occam = jnp.sum(mean**2) / 2 + jnp.sum(levels > 0) * spread
    own["scatter"] = mean + variates.normal(sensors, taps) @ inverse
    return own, occam, common.log_factor


def _common(
    model: Density, variates: Variates, own: Params, given: Given, basis: Array
) -> list[_Common]:
    """The source as it is, and through a random filter or a delay that the responses can undo.

    The data fix only their product, so given either the other could hardly move along that ridge.
    """
    (sensors, taps), angular, bins = own["echoes"].shape, _angular(model), len(given.power)
    is_shift, length = variates.uniform() < _SHIFTS, jnp.exp(-3 * variates.uniform() ** 2)
    shift = is_shift * length * model.layout.tap * variates.normal() / 3
    scatter = variates.normal(taps) @ model.scatter_taps(*(own[name] for name in SCATTERING))
    scatter *= ~is_shift * length / 3 / model.layout.present.sum() ** 0.5
    log_factor = jnp.pad(scatter, (LEAD, ROOM)) @ basis + jnp.append(0 * angular, shift * angular)
    size, turn = jnp.exp(log_factor[:bins]), log_factor[bins:]
    cos, sin = lax.optimization_barrier(
        [(size * part(turn))[None, :] for part in (jnp.cos, jnp.sin)]
    )
    (real, imaginary), rows = given.matched, []
    moved = real * cos + imaginary * sin, imaginary * cos - real * sin
    for matched, power in ((given.matched, given.power), (moved, given.power * size**2)):
        rows += [
            jnp.append(power, 0 * power),
            jnp.append(0 * power, angular * power),
            jnp.hstack(matched),
        ]
    sums = lax.optimization_barrier(jnp.vstack(rows)) @ lax.optimization_barrier(basis.T)
    echoes, allowed = rebased(model, own["echoes"], own["delays"], own["delays"] + shift)
    new = {"delays": own["delays"] + shift, "origin": own["origin"] + shift, "echoes": echoes}
    change = jnp.where(
        given.standard > 0, 2 * log_factor[:bins] - given.standard * (size**2 - 1), 0
    )
    change = jnp.where((allowed | ~model.layout.present).all(), change.sum(), -jnp.inf)
    first, second = sums.reshape(2, sensors + 2, -1)
    return [
        _Common(
            {name: own[name] for name in new},
            first[2:],
            first[:2, LEAD:],
            jnp.zeros(2 * bins),
            jnp.zeros(()),
        ),
        _Common(new, second[2:], second[:2, LEAD:], log_factor, change),
    ]


def _angular(model: Density) -> Array:
    return jnp.ravel(model.layout.groups[:, None] + model.layout.within[None, :])
