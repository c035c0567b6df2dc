"""Moves on the echoes, and on the direct arrival together with the first of them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxdecon.array._infer import _arrivals
from jaxdecon.array._infer._gibbs import _front
from jaxdecon.array._model._default import FIRST_ECHO, Density
from jaxdecon.array._model._filters import LEAD
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates, where

ROOM = 32
"""Taps over which an anchor may move in a sweep."""
_FRACTIONS, _EARLY = 8, 8
"""The delays within a tap that are weighed at once, and the lags of the first two echoes."""


class Regression(NamedTuple):
    """Of a sensor of unit noise level on the source's lags, with the scattering integrated out."""

    gram: Float[Array, "lag lag"]
    cross: Callable[[Array], tuple[Array, Array]]
    """At these delays, the (sensor, lag) cross products and what the scattering explains."""


def slid(rows: Array, starts: Array, length: int) -> Array:
    """`length` values of each row from its start, with zeros beyond its ends."""

    def one(row: Array, start: Array) -> Array:
        return lax.dynamic_slice(row, (start,), (length,), allow_negative_indices=False)

    return jax.vmap(one)(jnp.pad(rows, ((0, 0), (ROOM, length + ROOM))), starts + ROOM)


def rebased(model: Density, echoes: Array, old: Array, new: Array) -> tuple[Array, Array]:
    """The same echoes from the anchors of new delays, and whether the prior allows them there."""
    moved = slid(echoes, (model.anchors(new) - model.anchors(old)).astype(int), echoes.shape[1])
    moved *= model.layout.echo_taps[None, :]
    return moved, jnp.sum(moved != 0, axis=1) == jnp.sum(echoes != 0, axis=1)


def anywhere(
    model: Density, variates: Variates, own: Params, fit: Regression, levels: Array
) -> Params:
    """Redraw the echoes in a random window, with the gain integrated out."""
    (sensors, taps), allowed = own["echoes"].shape, model.layout.echo_taps
    places = jnp.max(jnp.arange(taps) * allowed) + 2
    start = jnp.floor(variates.uniform(sensors) * places).astype(int) - _arrivals.WIDTH // 2
    products, direct = levels[:, None] * fit.cross(own["delays"])[0], model.direct(own["delays"])
    pulled, prior = levels[:, None] * (direct @ fit.gram), model.gain_sd(own) ** -2
    root = lax.rsqrt(jnp.sum(direct * pulled, axis=1).clip(0) + prior)
    explained, taken = (
        root * (jnp.sum(direct * products, axis=1) + prior),
        root[:, None] * pulled[:, LEAD:],
    )
    echoes = jax.vmap(_arrivals.redraw, (0, 0, 0, 0, None, 0, 0, None, 0))(
        variates.uniform(sensors, 2),
        variates.normal(sensors, model.max_echoes + _arrivals.MOST),
        own["echoes"],
        start,
        fit.gram[LEAD:, LEAD:],
        levels,
        products[:, LEAD:] - explained[:, None] * taken,
        _arrivals.Prior(
            own["echo_mean"], own["echo_sd"], allowed, model.count_prior(own["echo_rate"])
        ),
        taken,
    )
    gains = root * (explained - jnp.sum(taken * echoes, axis=1) + variates.normal(sensors))
    return own | {"gains": gains, "echoes": echoes}


def leading(
    model: Density, variates: Variates, own: Params, fit: Regression, levels: Array
) -> Params:
    """Weigh the present anchor against another, each with its delay and first echoes summed out.

    An echo close behind a direct arrival can merge with it, into a later and larger one. So the
    gain's state may change too. The later echoes stay where they are.
    """
    layout, (sensors, taps), slots = model.layout, own["echoes"].shape, model.max_echoes
    far, side, coin, accept = variates.uniform(4, sensors)
    whole = (jnp.floor(0.7 + 6 * far**3) * jnp.sign(side - 0.5)).astype(int)
    odd = own["odd_gain"] ^ (((whole == 0) | (coin < 0.2)) & (model.tempering.specular == 0))
    moved, start = own["delays"] + layout.tap * whole, jnp.minimum(whole, 0) + FIRST_ECHO
    early = (own["echoes"] != 0) & (jnp.arange(taps)[None, :] < start[:, None] + _EARLY)
    later, allowed = rebased(model, own["echoes"] * ~early, own["delays"], moved)
    pairs = _arrivals.subsets(_EARLY, 2, _EARLY + _FRACTIONS)
    sets = np.stack(np.broadcast_arrays(_EARLY + np.arange(_FRACTIONS)[:, None], *pairs[:, None]))
    counts, columns = model.count_prior(own["echo_rate"]), fit.gram[LEAD:, LEAD:]
    uniforms, normals = (
        variates.uniform(sensors, 2),
        variates.normal(sensors, slots + _arrivals.MOST),
    )

    def of_sensor(
        uniforms: Array, normals: Array, echoes: Array, start: Array, level: Array,
        products: Array, direct: Array, pulled: Array, log_prior: Array, gain_sd: Array,
    ) -> tuple[Array, tuple]:  # fmt: skip
        lags, used, _, _, count = _arrivals.window(echoes, start, _EARLY, slots, layout.echo_taps)
        across, energy = pulled[:, LEAD + lags], jnp.diag(jnp.sum(direct * pulled, axis=1))
        gram = jnp.block([[columns[lags[:, None], lags[None, :]], across.T], [across, energy]])
        count = jnp.minimum(count + (pairs < _EARLY).sum(axis=0), slots + 1)
        values, row, evidence = _arrivals.draw_set(
            uniforms,
            normals,
            level * gram,
            level * jnp.append(products[LEAD + lags], direct @ products),
            jnp.append(used * own["echo_mean"], jnp.ones(_FRACTIONS)),
            jnp.append(used * own["echo_sd"], jnp.full(_FRACTIONS, gain_sd)),
            sets,
            log_prior[:, None] + counts[count][None, :],
        )
        echoes = jnp.zeros(taps).at[lags].add(values[: len(lags)])
        return evidence, (row, values[len(lags) :].sum(), echoes)

    def tried(candidate: tuple) -> tuple[Array, tuple]:
        delays, echoes, start, odd = candidate
        anchors, (products, explained) = model.anchors(delays), fit.cross(delays)
        offset = (_FRACTIONS * (delays / layout.tap - anchors + 0.5) % 1).clip(1e-4, 1 - 1e-4)
        fractions = (offset[:, None] + jnp.arange(_FRACTIONS)[None, :]) / _FRACTIONS - 0.5
        delays = layout.tap * (anchors[:, None] + fractions)
        direct = lax.optimization_barrier(model.direct(delays.ravel())).reshape(*delays.shape, -1)
        log_prior = jax.vmap(lambda each: _front.delay_prior(model, own, each), 1, 1)(delays)
        evidence, (row, gains, echoes) = jax.vmap(of_sensor)(
            uniforms, normals, echoes, start, levels, products, direct, direct @ fit.gram,
            log_prior, model.gain_sd(own | {"odd_gain": odd}),
        )  # fmt: skip
        evidence += levels * explained + model.prior("odd_gain", odd)
        return evidence, (jnp.take_along_axis(delays, row[:, None], 1)[:, 0], gains, echoes, odd)

    names = ("delays", "gains", "echoes", "odd_gain")
    both = (
        (own["delays"], moved),
        (own["echoes"], later),
        (start, start - whole),
        (own["odd_gain"], odd),
    )
    evidence, drawn = lax.map(tried, tuple(map(jnp.stack, both)))
    taken = allowed & (jnp.log(accept) < evidence[1] - evidence[0])
    new = where(taken, [each[1] for each in drawn], [each[0] for each in drawn])
    valid = (early.sum(axis=1) <= 2) & jnp.isfinite(evidence[0])
    return own | dict(zip(names, where(valid, new, [own[name] for name in names]), strict=True))
