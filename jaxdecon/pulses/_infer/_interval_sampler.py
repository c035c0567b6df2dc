"""The default sampler: the whole pattern at once by FFBS, then every parameter at once by HMC.

The search for a mode uses the same pattern draw, with a Newton step in the place of HMC.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdecon.inference import _blackjax as blackjax
from jaxdecon.inference._runner import Info
from jaxdecon.pulses._model import _intervals as _model
from jaxdecon.pulses._model import _trellis
from jaxdecon.pulses._model._intervals import AnyArray, Data, Design
from jaxdecon.pulses._model._trellis import BLOCK, PAUSE, UNKNOWN, Pattern

_LEAPFROGS = 4
_STEP_SIZES = (0.15, 0.55)
"""Drawn afresh for each sweep, so that no tuning is needed and small steps free a stuck chain."""


class Setting(NamedTuple):
    data: Data
    root: AnyArray
    """A square root of the posterior's rough covariance, with zeros for the padding."""


class Draw(NamedTuple):
    """What is kept of a sweep."""

    position: Array
    log_density: Array
    """Of the data and the parameters, with all patterns summed out. NaN where not computed."""
    jitter_sd: Array
    count: Array  # type: ignore[assignment]
    place: Array


class Ascent(NamedTuple):
    data: Data
    free: AnyArray
    """Which parameters may move."""


class Height(NamedTuple):
    """A point in the search, before the step away from it."""

    position: Array
    log_density: Array
    precision: Array


def step(key: Array, position: Array, setting: Setting) -> tuple[Array, Info]:
    """One Gibbs sweep."""
    data = setting.data
    pattern_key, move_key, jitter_key = jax.random.split(key, 3)
    pattern, design, log_density = _draw_pattern(pattern_key, position, data)
    parameters = _model.unpack(position)
    residual, variance = _model.residuals(parameters, design, data)
    plain = is_jitter(residual, variance, jnp.exp(parameters.log_levels), data)
    each = residual**2 / jnp.where(data.accumulates, jnp.maximum(design.count, 1), 2)
    jitter_sd = root_mean(jitter_key, each, (design.count > 0) & plain)
    moved = _hmc(
        move_key, lambda x: _model.log_conditional(x, design, data), position, setting.root
    )
    return moved, Info(Draw(position, log_density, jitter_sd, *compact(pattern, data)), ())


def ascend(key: Array, position: Array, ascent: Ascent) -> tuple[Array, Info]:
    """One step of stochastic EM."""
    data, free = ascent
    _, design, log_density = _draw_pattern(key, position, data)
    gradient = jax.grad(_model.log_conditional)(position, design, data)
    cautious, fisher = _curvatures(position, design, data)
    system = jnp.where(free[:, None] & free[None, :], cautious, jnp.eye(len(free)))
    change = jnp.linalg.solve(system, jnp.where(free, gradient, 0))
    limit = jnp.where(jnp.arange(len(free)) < design.spans.shape[1], 0.3, 1.5)
    moved = position + jnp.clip(jnp.nan_to_num(change), -limit, limit)
    return moved, Info(Height(position, log_density, fisher), ())


def log_density(position: Array, data: Data) -> Array:
    """Of the data and the parameters, with all patterns summed out."""
    return _trellis.log_total(_model.trellis(position, data)) + _shared(position, data)


def best_pattern(position: Array, data: Data) -> tuple[Array, Array]:
    """The most probable pattern under these parameters, as `compact` gives it."""
    trellis = _model.trellis(position, data)
    return compact(_trellis.draw(jax.random.key(0), trellis, len(data.gaps), best=True)[0], data)


def compact(pattern: Pattern, data: Data) -> tuple[Array, Array]:
    """Counts and places in few bytes. A restart that the data force is `UNKNOWN`, not a pause."""
    forced = (pattern.count == PAUSE) & _model.at_depth(data.unknown, pattern)
    count = jnp.where(forced, UNKNOWN, pattern.count)
    return count.astype(jnp.int16), pattern.place.astype(jnp.int8)


def is_jitter(residual: Array, variance: Array, levels: Array, data: Data) -> Array:
    """Heavy tails now and then pass off a whole lost interval as noise. That is not jitter."""
    half = jnp.where(jnp.arange(len(levels)) < data.period, levels, 0).sum() / data.period / 2
    return residual**2 < jnp.maximum(half**2, 100 * variance)


def root_mean(key: Array, squares: Array, used: Array) -> Array:
    """A Bayesian bootstrap draw, as a Student-t's own standard deviation may be infinite."""
    weights = jnp.where(used, jax.random.exponential(key, used.shape), 0)
    return jnp.sqrt(weights @ squares / jnp.maximum(weights.sum(), 1e-30))


def _shared(position: Array, data: Data) -> Array:
    rates = _model.unpack(position).rates
    return _model.log_exposure(rates, data) + _model.log_prior(position, data)


def _draw_pattern(key: Array, position: Array, data: Data) -> tuple[Pattern, Design, Array]:
    trellis = _model.trellis(position, data)
    pattern, total = _trellis.draw(key, trellis, len(data.gaps))
    return pattern, _model.design(pattern, data, trellis.places), total + _shared(position, data)


def _hmc(key: Array, target: Callable[[Array], Array], position: Array, root: Array) -> Array:
    size_key, move_key = jax.random.split(key)
    size = jax.random.uniform(size_key, minval=_STEP_SIZES[0], maxval=_STEP_SIZES[1])
    ones = jnp.ones(len(position))
    kernel = blackjax.hmc(lambda white: target(position + root @ white), size, ones, _LEAPFROGS)
    state, _ = kernel.step(move_key, kernel.init(0 * ones))
    return position + root @ state.position


def _curvatures(position: Array, design: Design, data: Data) -> tuple[Array, Array]:
    """Two positive definite stand-ins for the negative Hessian of `log_conditional`.

    The first is that of reweighted least squares, whose steps do not overshoot. The second is
    close to the Fisher information.
    """
    parameters, priors = _model.unpack(position), data.priors
    rates, width = parameters.rates, len(parameters.log_levels)
    active = jnp.arange(width) < data.period
    residual, variance = _model.residuals(parameters, design, data)
    degrees = 1 + jnp.exp(parameters.tail)
    weights = (degrees + 1) / (degrees * variance + residual**2)
    levels, own = jnp.exp(parameters.log_levels), jnp.exp(2 * parameters.log_scales)
    of_levels = cross(design.spans * weights[:, None], design.spans) * jnp.outer(levels, levels)

    total = jnp.maximum(design.spans @ (own + data.floor**2), 1e-30)
    shares = design.spans * own[None, :] / total[:, None]
    of_scales = 2 * degrees / (degrees + 3) * cross(shares, shares)
    with_tail = -2 * (degrees - 1) / ((degrees + 1) * (degrees + 3)) * shares.sum(axis=0)
    gaps = (design.count > 0).sum()
    of_tail = gaps * 3.5 * ((degrees - 1) / degrees / (degrees + 1.8)) ** 2

    offset = parameters.log_scales - parameters.log_centre
    ties = jnp.where(active, 3 / (2 * priors.scale_spread**2 + offset**2), 0)
    loss, pause = jax.nn.sigmoid(rates.logit_loss), jax.nn.sigmoid(rates.logit_pause)
    expected_spurious = jnp.exp(rates.log_spurious) * (data.gaps[:, 0].sum() + priors.spurious[1])
    diagonal: list[AnyArray] = [
        jnp.full(width, priors.log_level[1] ** -2),
        jnp.where(active, 0.0, 1.0),
        priors.log_centre[1] ** -2,
        of_tail + priors.tail[1] ** -2,
        (gaps + sum(priors.loss)) * loss * (1 - loss),
        0.5 * (design.count > 1).sum() * jax.nn.sigmoid(rates.log_run) + priors.log_run[1] ** -2,
        expected_spurious,
        (gaps + design.pauses + sum(priors.pause)) * pause * (1 - pause),
    ]
    base = jnp.diag(jnp.hstack(diagonal))
    scales, centre = slice(width, 2 * width), 2 * width
    base = base.at[scales, scales].add(of_scales)
    base = base.at[scales, centre + 1].set(with_tail).at[centre + 1, scales].set(with_tail)
    contrasts = jnp.eye(width, len(position), width).at[:, centre].set(-1)
    tied = (contrasts.T * ties[None, :]) @ contrasts
    of_levels = jnp.pad(of_levels, (0, len(position) - width))
    return base + tied + of_levels, base + 0.6 * tied + (degrees + 1) / (degrees + 3) * of_levels


def cross(left: Array, right: Array) -> Array:
    """left.T @ right, block by block. XLA would order one long sum by the number of cores."""
    blocks = (each.reshape(-1, BLOCK, each.shape[1]) for each in (left, right))
    zeros = jnp.zeros((left.shape[1], right.shape[1]))
    return jax.lax.scan(lambda sums, pair: (sums + pair[0].T @ pair[1], None), zeros, (*blocks,))[0]
