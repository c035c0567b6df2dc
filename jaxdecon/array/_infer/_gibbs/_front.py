"""Moves on the delays, the wavefront and the scatter about it.

Where the delays are sure, the front is best drawn given them. Where they are not, that would hardly
move it, so it is also moved together with them (Yu and Meng 2011).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdecon.array._model._default import Density, normal
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates, lattice, where

_EVALUATE, _NUDGE, _JUMP, _TURN, _STRETCH = range(5)
_MOVES = (_EVALUATE, _TURN, _STRETCH, _TURN, _NUDGE, _NUDGE, _NUDGE, _JUMP)
"""Those that take the faults as known come first."""


def delay_prior(model: Density, own: Params, delays: Array) -> Float[Array, " sensor"]:
    """With the state of each clock summed out."""
    return jnp.logaddexp(*_clocks(model, own, delays))


def draw_mistimed(model: Density, variates: Variates, own: Params) -> Params:
    timely, mistimed = _clocks(model, own, own["delays"])
    drawn = variates.uniform(len(timely)) < jax.nn.sigmoid(mistimed - timely)
    return own | {"mistimed": drawn.astype(own["mistimed"].dtype)}


def move_delays(
    model: Density,
    variates: Variates,
    own: Params,
    log_likelihood: Callable[[Array, Array], Array],
    information: Float[Array, " sensor"],
) -> Params:
    """Metropolis moves, all through one evaluation of each sensor's likelihood.

    They leave `mistimed` stale: it must be drawn before anything else uses it.
    """
    layout, sensors = model.layout, len(information)
    timely = (own["mistimed"] == 0) & layout.present
    axes = _axes(layout.design, timely * information, jnp.array([1e-2, 1e-2, 1, 1, 1]))
    names = ("delays", "reversed", "slowness", "curvature", "delay_scatter", "origin")

    def move(carry: tuple, random: tuple) -> tuple[tuple, None]:
        (old, fit, prior), (kind, normals, uniforms) = carry, random
        each, (coin, accept) = normals[5:], uniforms
        length = 1.5 * jnp.exp(-3 * coin[0] ** 3)
        turn = (kind == _TURN) * length * normals[:5] @ axes
        stretch = (kind == _STRETCH) * length / 2 * normals[0]
        left = old["delays"] - model.front(old)
        nudge = 2 * each * lax.rsqrt(information + old["delay_scatter"] ** -2)
        # By half a period with a change of sign, or by a whole one.
        flip = (kind == _JUMP) & (coin < 0.3)
        jump = (
            layout.period * jnp.where(flip, 0.5, 1.0) * jnp.sign(each) * (0.6 + jnp.abs(each) / 2)
        )
        change = timely * (layout.design @ turn + jnp.expm1(stretch) * left)
        new = {
            "delays": old["delays"] + change + (kind == _NUDGE) * nudge + (kind == _JUMP) * jump,
            "reversed": old["reversed"] ^ flip,
            "slowness": old["slowness"] + turn[:2],
            "curvature": old["curvature"] + turn[2:],
            "origin": old["origin"],
            "delay_scatter": old["delay_scatter"] * jnp.exp(stretch),
        }
        clocks = _clocks(model, new, new["delays"])
        new_prior = jnp.stack([jnp.where(timely, *clocks), jnp.logaddexp(*clocks)], axis=1)
        new_fit = log_likelihood(new["delays"], new["reversed"])
        new_fit += model.prior("reversed", new["reversed"])
        gain = jnp.where(layout.present[:, None], (new_fit - fit)[:, None] + new_prior - prior, 0.0)
        shared = _front_prior(model, new) - _front_prior(model, old) + stretch * timely.sum()
        alone = (kind == _NUDGE) | (kind == _JUMP)
        together = (jnp.log(accept[0]) < gain[:, 0].sum() + shared) | (kind == _EVALUATE)
        taken = jnp.where(alone, jnp.log(accept) < gain[:, 1], together)
        kept = {
            name: where(taken if name in names[:2] else taken[0], new[name], old[name])
            for name in names
        }
        return (kept, where(taken, new_fit, fit), where(taken, new_prior, prior)), None

    count = len(_MOVES)
    random = (
        jnp.array(_MOVES),
        variates.normal(count, 5 + sensors),
        variates.uniform(count, 2, sensors),
    )
    start = {name: own[name] for name in names}, jnp.zeros(sensors), jnp.zeros((sensors, 2))
    return own | lax.scan(move, start, random)[0][0]


def given_delays(model: Density, variates: Variates, own: Params) -> Params:
    """Redraw the front. The likelihood ignores a shift of all delays by whole taps."""
    layout, scale = model.layout, own["delay_scatter"]
    design = jnp.pad(layout.design, ((0, 0), (0, 1)), constant_values=1)
    weights = layout.present * jnp.where(own["mistimed"], layout.clock_sd, scale) ** -2
    axes = _axes(design, weights, jnp.array([1e-2, 1e-2, 1, 1, 1, 0]))

    def density(terms: Array) -> Array:
        each = model.delay_prior(own["delays"] - design @ terms, scale, own["mistimed"])
        front = {"slowness": terms[:2], "curvature": terms[2:5], "delay_scatter": scale}
        return jnp.where(layout.present, each, 0.0).sum() + _front_prior(model, front)

    def move(terms: Array, random: tuple[Array, Array]) -> tuple[Array, None]:
        axis, uniforms = random

        def along(steps: Array) -> Array:
            return jax.vmap(density)(terms[None, :] + steps[:, None] * axis[None, :])

        return terms + lattice(uniforms, jnp.zeros(()), along, 1.0) * axis, None

    start = jnp.concatenate([own["slowness"], own["curvature"], own["origin"][None]])
    terms = lax.scan(move, start, (axes, variates.uniform(len(axes), 3)))[0]
    whole = layout.tap * model.anchors(terms[5])
    front = {"slowness": terms[:2], "curvature": terms[2:5], "origin": terms[5] - whole}
    return own | front | {"delays": own["delays"] - whole}


def _clocks(model: Density, own: Params, delays: Array) -> tuple[Array, Array]:
    """The log prior of each delay with a right clock, and with a wrong one."""
    states = jnp.arange(2)[:, None]
    left = (delays - model.front(own))[None, :]
    timely, mistimed = model.prior("mistimed", states) + model.delay_prior(
        left, own["delay_scatter"], states
    )
    return timely, mistimed


def _front_prior(model: Density, own: Params) -> Array:
    """With the scatter on a log scale."""
    scatter = model.prior("delay_scatter", own["delay_scatter"]) + jnp.log(own["delay_scatter"])
    bends = normal(own["curvature"], 0.0, 1.0).sum()
    return model.prior("slowness", own["slowness"]).sum() + bends + scatter


def _axes(design: Array, weights: Array, ridge: Array) -> Array:
    """Rows of unit length and at right angles, in a weighted regression's precision."""
    precision = (design.T * weights[None, :]) @ design
    root = jnp.linalg.cholesky(precision + jnp.diag(ridge + 1e-5 * jnp.diag(precision)))
    return solve_triangular(root, jnp.eye(len(root)), lower=True)
