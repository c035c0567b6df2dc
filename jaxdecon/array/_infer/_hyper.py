"""Moves that leave the likelihood alone: the hyperparameters, and the common shift and scale.

With the source integrated out, the data cannot tell a source from one that is later and louder
under filters that are earlier and weaker. Only the prior decides these moves, so they are cheap,
and they carry a chain between shifted and rescaled modes in one step.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.array._model import _state as model
from jaxdecon.array._model._state import Problem, Source
from jaxdecon.inference import _blackjax as blackjax

_COORDINATES = 9


def update(key: PRNGKeyArray, problem: Problem, source: Source) -> Source:
    """Move one source's hyperparameters, scale and shift. The signal must be redrawn afterwards."""
    slide, shift = jax.random.split(key)
    # Independent directions for the plane wave, each as long as a few samples of delay.
    design = jnp.concatenate([jnp.ones_like(problem.offsets[:, :1]), problem.offsets], axis=1)
    curvature = design.T @ design / (problem.rate * problem.typical_scatter * 6) ** 2
    directions = jnp.linalg.inv(
        jnp.linalg.cholesky(curvature + jnp.diag(jnp.array([0.05, 1, 1])))
    ).T

    def moved(step: Array) -> tuple[Source, Array]:
        plane = (directions * step[None, :3]).sum(axis=1)
        log_scatter, log_gain_sd, log_echo_sd, log_odds = 3 * step[3:7]
        mean, log_scale = step[7], 0.5 * step[8]
        scale = jnp.exp(log_scale)
        odds = jnp.exp(log_odds)
        norm = 1 + source.echo_rate * (odds - 1)
        new = source._replace(
            origin=source.origin + plane[0],
            slowness=source.slowness + plane[1:],
            delay_scatter=source.delay_scatter * jnp.exp(log_scatter),
            gain_sd=source.gain_sd * jnp.exp(log_gain_sd),
            echo_rate=source.echo_rate * odds / norm,
            echo_mean=(source.echo_mean + mean) * scale,
            echo_sd=source.echo_sd * jnp.exp(log_echo_sd) * scale,
            gain=source.gain * scale,
            echo=source.echo * scale,
            innovation_sd=source.innovation_sd / scale,
        )
        scaled = source.gain.size + source.echo_on.sum() + 1
        jacobian = log_scatter + log_gain_sd + log_echo_sd + log_odds - 2 * jnp.log(norm)
        return new, jacobian + scaled * log_scale

    def log_density(step: Array) -> Array:
        new, jacobian = moved(step)
        return model.log_prior(model.source_model, problem, new) + jacobian

    return _shift(shift, problem, moved(slice_step(slide, log_density, _COORDINATES))[0])


def slice_step(
    key: PRNGKeyArray, log_density: Callable[[Array], Array], size: int
) -> Float[Array, " size"]:
    """One sweep of slice sampling from the origin, in a bracket of width 1 for each coordinate."""

    # Shrinking a generous bracket needs no tuning, and compiles the density once, not five times.
    def bracket(key: Array, _: Callable, width: Array, __: int) -> tuple:
        left = -width * jax.random.uniform(key)
        return left, left + width, 0, lambda _: True

    sampler = blackjax.coordinate_slice(
        log_density, interval=bracket, coordinate_order=blackjax.mcmc.slice.fixed_order
    )
    return sampler.step(key, sampler.init(jnp.zeros(size)))[0].position


def _shift(key: Array, problem: Problem, source: Source) -> Source:
    """Propose to move every arrival by one sample, and the source the other way."""
    direction, accept = jax.random.split(key)
    step = jax.random.rademacher(direction, (), int)
    log_scale = -step * source.decay / problem.observed.shape[1]
    new = source._replace(
        origin=source.origin + step,
        delay=source.delay + step,
        echo_lag=source.echo_lag + step * source.echo_on,
        innovation_sd=source.innovation_sd * jnp.exp(log_scale),
    )
    inside = model.fits(problem, new.delay).all() & (new.echo_lag <= problem.last_echo).all()
    both = jax.tree.map(lambda *pair: jnp.stack(pair), source, new)
    before, after = jax.lax.map(
        lambda each: model.log_prior(model.source_model, problem, each), both
    )
    log_ratio = jnp.where(inside, after - before + log_scale, -jnp.inf)
    return blackjax.mcmc.proposal.static_binomial_sampling(accept, log_ratio, source, new)[0]
