"""The paper's sampler: Gibbs steps for r and σ², and random walks for θ, α, β and ρ.

    y(t) = r cos(αt + βt² − θ) + noise,  t = 1…T

This is its equation 2, in the user's units and with no offset.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jaxdecon.chirp._model._linear import predecessors, whiten
from jaxdecon.chirp._model._phasor import phasor
from jaxdecon.inference._runner import Info

THINNING = 50
"""Iterations to one kept draw."""
LARGEST_AMPLITUDE = 100.0
"""M, in the paper."""
VARIANCE_SHAPE = 4.0
CONCENTRATION = 3.0
"""Of the von Mises priors."""
_RHO_SHAPE = _RHO_RATE = 2.0
_WALK_SD = 0.5**0.5


class Target(NamedTuple):
    values: Any
    times: Any
    steps: Any
    alpha_mean: Any
    beta_mean: Any
    variance_scale: Any
    """σ₁ of the inverse gamma prior."""
    largest: Any = LARGEST_AMPLITUDE


class State(NamedTuple):
    r: Any
    theta: Any
    alpha: Any
    beta: Any
    variance: Any
    rho: Any
    """None for independent noise."""


def step(key: Array, state: State, target: Target) -> tuple[State, Info]:
    """`THINNING` iterations, whose random numbers are drawn together."""
    walkers = ("theta", "alpha", "beta") + (() if state.rho is None else ("rho",))
    walk_key, uniform_key, gamma_key = jax.random.split(key, 3)
    walks = _WALK_SD * jax.random.normal(walk_key, (THINNING, len(walkers)))
    uniforms = jax.random.uniform(uniform_key, (THINNING, len(walkers) + 1))
    gammas = jax.random.gamma(gamma_key, VARIANCE_SHAPE + len(target.values) / 2, (THINNING,))

    def iterate(state: State, randoms: tuple) -> tuple[State, dict[str, Array]]:
        walk, uniform, gamma = randoms
        state = _gibbs(state, target, uniform[-1], gamma)
        height, moved = log_density(state, target), {}
        for index, name in enumerate(walkers):
            trial = state._replace(**{name: getattr(state, name) + walk[index]})
            trial = trial._replace(theta=trial.theta % (2 * jnp.pi))
            reached = log_density(trial, target)
            moved[name] = accept = jnp.log(uniform[index]) < reached - height
            state, height = jax.tree.map(
                lambda new, old, accept=accept: jnp.where(accept, new, old),
                (trial, reached),
                (state, height),
            )
        return state, moved | {"lp": height}

    state, trace = jax.lax.scan(iterate, state, (walks, uniforms, gammas))
    stats = {f"{name}_acceptance": trace[name].mean(dtype=float) for name in walkers}
    return state, Info({"state": state, "stats": stats | {"lp": trace["lp"][-1]}}, ())


def log_density(state: State, target: Target) -> Float[Array, ""]:
    """Equation 4, with the priors of equations 10 to 14 and 22."""
    (values, wave), log_determinant = _whitened(state, target)
    squares = jnp.sum((values - state.r * wave) ** 2) / 2 + target.variance_scale
    total = -(len(values) / 2 + VARIANCE_SHAPE + 1) * jnp.log(state.variance)
    total -= squares / state.variance + log_determinant / 2
    total += CONCENTRATION * jnp.cos(state.alpha - target.alpha_mean)
    total += CONCENTRATION * jnp.cos(state.beta - target.beta_mean)
    inside = (jnp.minimum(state.alpha, state.beta) > 0) & (state.alpha < jnp.pi)
    inside &= state.beta < jnp.pi
    if state.rho is not None:
        total += (_RHO_SHAPE - 1) * jnp.log(state.rho) - _RHO_RATE * state.rho
        inside &= state.rho > 0
    return jnp.where(inside, total, -jnp.inf)


def _gibbs(state: State, target: Target, uniform: Array, gamma: Array) -> State:
    """Equations 15 and 16, or 24 and 25, and then the inverse gamma for σ²."""
    (values, wave), _ = _whitened(state, target)
    mean, sd = values @ wave / (wave @ wave), jnp.sqrt(state.variance / (wave @ wave))
    r = mean + sd * truncated_normal(uniform, -mean / sd, (target.largest - mean) / sd)
    squares = jnp.sum((values - r * wave) ** 2) / 2 + target.variance_scale
    return state._replace(r=r, variance=squares / gamma)


def truncated_normal(uniform: Array, lower: Array, upper: Array) -> Array:
    """By inversion, on the side of zero where the distribution function keeps its digits."""
    sign = jnp.where(lower + upper > 0, -1.0, 1.0)
    low, high = jnp.minimum(sign * lower, sign * upper), jnp.maximum(sign * lower, sign * upper)
    inverted = ndtri(ndtr(high) - uniform * (ndtr(high) - ndtr(low)))
    far_tail = high + jnp.log1p(-uniform) / -high  # There the distribution is exponential.
    return sign * jnp.clip(jnp.where(high < -30, far_tail, inverted), low, high)


def _whitened(state: State, target: Target) -> tuple[Array, Array]:
    """The data and a chirp of unit amplitude, times Δ^(−1/2), and the log determinant of Δ."""
    times = target.times
    wave = phasor((state.alpha + state.beta * times) * times - state.theta)[0]
    both = jnp.stack([target.values, wave])
    if state.rho is None:
        return both, jnp.zeros(())
    carried, _ = predecessors(target.steps, jnp.exp(-state.rho))
    return whiten(both, carried, 1 / (1 - carried**2)), jnp.log1p(-(carried**2)).sum()
