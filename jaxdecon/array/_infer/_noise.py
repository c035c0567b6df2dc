"""Gibbs moves for the noise of the default model, given the residuals."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.array._infer._hyper import slice_step
from jaxdecon.array._model import _state as model
from jaxdecon.array._model._filters import correlate
from jaxdecon.array._model._state import NoiseParameters, Problem
from jaxdecon_kernels import spike_slab


def update(
    key: PRNGKeyArray,
    problem: Problem,
    parameters: NoiseParameters,
    residual: Float[Array, "sensor time"],
) -> NoiseParameters:
    """Redraw the noise's colour, its levels by sensor and by stretch, and their common value."""
    colour_key, gamma_key, common_key = jax.random.split(key, 3)
    order, rows = problem.noise_order, problem.usable.shape[1]
    if order:
        noise = model.noise(problem, parameters)
        precision = noise.levels[:, None] * noise.weights
        root = jnp.sqrt(precision)
        lagged = jnp.stack(
            [(root * residual[:, j : j + rows]).ravel() for j in range(order, -1, -1)]
        )
        gram = lagged @ lagged.T + problem.floor * precision.sum() * jnp.eye(order + 1)
        prior = (jnp.eye(order), jnp.zeros(order), jnp.full(order, problem.colour_sd))
        colour = spike_slab.draw_coefficients(colour_key, gram[1:, 1:], gram[0, 1:], *prior)
        parameters = parameters._replace(colour=colour)

    whitening = model.noise(problem, parameters).whitening
    squares = correlate(residual, whitening) ** 2 + problem.floor * whitening @ whitening
    usable = jnp.broadcast_to(problem.usable, squares.shape)
    sums, counts = (usable * squares) @ problem.stretch.T, usable @ problem.stretch.T
    shapes = [
        model.LEVEL_SHAPE + counts.sum(axis=1) / 2,
        model.BURST_SHAPE + counts.sum(axis=0) / 2,
    ]
    gammas = jax.random.gamma(gamma_key, jnp.concatenate(shapes))
    sensors = sums.shape[0]
    rate = model.LEVEL_SHAPE * parameters.noise_sd**2 + sums @ parameters.bursts / 2
    levels = gammas[:sensors] / rate
    bursts = gammas[sensors:] / (model.BURST_SHAPE + levels @ sums / 2)
    parameters = parameters._replace(levels=levels, bursts=bursts)

    # The second direction trades levels against bursts, which the likelihood cannot see.
    def moved(step: Array) -> NoiseParameters:
        common, trade = jnp.exp(2 * step)
        return parameters._replace(
            noise_sd=parameters.noise_sd * common / jnp.sqrt(trade),
            levels=levels * trade,
            bursts=bursts / trade,
        )

    def log_density(step: Array) -> Array:
        jacobian = 2 * step[0] + 2 * step[1] * (sensors - bursts.size - 0.5)
        return model.log_prior(model.noise_model, problem, moved(step)) + jacobian

    return moved(slice_step(common_key, log_density, 2))
