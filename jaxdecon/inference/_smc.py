"""The evidence by sequential Monte Carlo, tempered from the prior (Del Moral et al. 2006).

It needs no gradient. Each particle keeps its likelihood, so an unbiased estimate serves as well.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.inference import _blackjax as blackjax
from jaxdecon.inference import _nuts, _tempering

_PARTICLES = 1000
_EFFECTIVE = 0.7
"""The share of the particles that each rise of the temperature leaves in effect."""
_MOST_STAGES = 500


def run(key: PRNGKeyArray, model: Any, data: Any) -> Float[Array, ""]:
    """One estimate of the log evidence, or NaN if the posterior was not reached."""
    first, second, key = jax.random.split(key, 3)
    unravel = ravel_pytree(_nuts.unconstrain(model, model.sample_prior(first)))[1]

    def evaluated(keys: Array, positions: Array) -> tuple[Array, Array, Array]:
        def one(key: Array, position: Array) -> tuple[Array, Array]:
            params, log_prior = _nuts.constrain(model, unravel(position))
            value = _tempering.log_likelihood(model, params, data, key)
            return log_prior, jnp.where(jnp.isfinite(value + log_prior), value, -1e30)

        return positions, *jax.vmap(one)(keys, positions)

    positions = jax.vmap(
        lambda key: ravel_pytree(_nuts.unconstrain(model, model.sample_prior(key)))[0]
    )(jax.random.split(first, _PARTICLES))
    size = positions.shape[1]

    def move(key: Array, particles: tuple, power: Array) -> tuple:
        """By the difference of two particles (ter Braak 2006), which can cross between modes."""

        def one(old: tuple, key: Array) -> tuple[tuple, None]:
            keys = jax.random.split(key, 5)
            pair = particles[0][jax.random.randint(keys[0], (2, _PARTICLES), 0, _PARTICLES)]
            length, accept = jax.random.uniform(keys[1], (2, _PARTICLES))
            length = jnp.minimum(4 * 0.1**length / (2 * size) ** 0.5, 1)[:, None]
            new = evaluated(
                jax.random.split(keys[2], _PARTICLES), old[0] + length * (pair[0] - pair[1])
            )
            taken = jnp.log(accept) < new[1] - old[1] + power * (new[2] - old[2])
            return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(taken, a, b), new, old), None

        return jax.lax.scan(one, particles, jax.random.split(key, 8 + 3 * size))[0]

    def stage(carry: tuple) -> tuple:
        count, power, total, particles = carry
        resample_key, move_key = jax.random.split(jax.random.fold_in(key, count))

        def halve(_: Array, bounds: Array) -> Array:
            middle = bounds.mean()
            effective = blackjax.smc.ess.ess(jnp.exp(middle) * particles[2]) / _PARTICLES
            return bounds.at[(effective < _EFFECTIVE * possible).astype(int)].set(middle)

        possible = jnp.mean(particles[2] > -1e30)
        # On a log scale, as a vague prior needs a first step of any smallness.
        bounds = jax.lax.fori_loop(0, 20, halve, jnp.array([-40.0, 1.0]))
        raised = jnp.minimum(power + jnp.exp(bounds[0]), 1)
        weights = (raised - power) * particles[2]
        kept = blackjax.smc.resampling.systematic(resample_key, jax.nn.softmax(weights), _PARTICLES)
        particles = move(move_key, jax.tree.map(lambda each: each[kept], particles), raised)
        return count + 1, raised, total + jax.nn.logsumexp(weights) - jnp.log(_PARTICLES), particles

    start = (
        0,
        jnp.zeros(()),
        jnp.zeros(()),
        evaluated(jax.random.split(second, _PARTICLES), positions),
    )
    _, power, total, _ = jax.lax.while_loop(
        lambda carry: (carry[1] < 1) & (carry[0] < _MOST_STAGES), stage, start
    )
    return jnp.where(power < 1, jnp.nan, total)
