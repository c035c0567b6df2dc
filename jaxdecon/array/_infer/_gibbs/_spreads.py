"""Moves on what the sensors share, given their own parameters, and on the noise."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdecon.array._model._default import NOISE_COLOUR_SD, Density, normal
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates, lattice


def of_source(model: Density, variates: Variates, own: Params) -> Params:
    """The spreads of the delays and the gains, and the echoes' distribution."""
    present, echoes = model.layout.present, own["echoes"]
    there = (echoes != 0) & present[:, None]
    count, sensors = there.sum(), present.sum()
    total, squares = jnp.sum(there * echoes), jnp.sum(there * echoes**2)
    left = own["delays"] - model.front(own)

    def sizes(mean: Array, sd: Array) -> Array:
        return -(squares - 2 * mean * total + count * mean**2) / (2 * sd**2) - count * jnp.log(sd)

    def summed(each: Array) -> Array:
        return jnp.where(present, each, 0.0).sum()

    def density(position: Array) -> Array:
        """Of four parameters that are independent given the rest."""
        (scatter, gain_sd, echo_sd), rate = jnp.exp(position[:3]), jax.nn.sigmoid(position[3])
        slots = sensors * model.max_echoes
        terms = {
            "delay_scatter": (scatter, summed(model.delay_prior(left, scatter, own["mistimed"]))),
            "gain_sd": (
                gain_sd,
                summed(normal(own["gains"], 1.0, model.gain_sd(own | {"gain_sd": gain_sd}))),
            ),
            "echo_sd": (echo_sd, sizes(own["echo_mean"], echo_sd)),
            "echo_rate": (rate, count * jnp.log(rate) + (slots - count + 1) * jnp.log1p(-rate)),
        }
        return jnp.stack(
            [
                model.prior(name, value) + jnp.log(value) + fit
                for name, (value, fit) in terms.items()
            ]
        )

    names = ("delay_scatter", "gain_sd", "echo_sd")
    position = jnp.log(
        jnp.stack([*(own[name] for name in names), own["echo_rate"] / (1 - own["echo_rate"])])
    )
    spacing = jnp.stack([sensors, 2 * sensors + 3, 2 * count + 6, count / 2 + 1]) ** -0.5
    position = lattice(variates.uniform(3, 4), position, jax.vmap(density), spacing)
    new = dict(zip(names, jnp.exp(position[:3]), strict=True))
    new["echo_rate"] = jax.nn.sigmoid(position[3])
    new["echo_mean"] = lattice(
        variates.uniform(3),
        own["echo_mean"],
        lambda mean: model.prior("echo_mean", mean) + sizes(mean, new["echo_sd"]),
        (count / new["echo_sd"] ** 2 + 4) ** -0.5,
    )
    for name in ("echo_rate", "echo_mean", "echo_sd", "gain_sd"):
        new[name] = jnp.where(model.tempering.specular, own[name], new[name])
    states = jnp.arange(2)[:, None]
    spreads = model.gain_sd(new | {"odd_gain": states})
    usual, odd = model.prior("odd_gain", states) + normal(own["gains"][None, :], 1.0, spreads)
    odd = variates.uniform(len(present)) < jax.nn.sigmoid(odd - usual)
    return (
        own
        | new
        | {"odd_gain": (odd & (model.tempering.specular == 0)).astype(own["odd_gain"].dtype)}
    )


def of_noise(
    model: Density,
    variates: Variates,
    params: Params,
    scatter: Float[Array, "source sensor tap"],
    residual: Float[Array, "sensor group"],
    data: Array,
) -> tuple[Params, Array]:
    """From the power of the residual, summed over each group's bins.

    The scattering's taps stay as they are, so their standard values change with the levels.
    """
    counts, held = model.counts(data)
    misfit = residual * jnp.reshape(model.tempering.power, (1, -1)) + held * model.tempering.noise
    counts += held
    old, (sensors, groups) = params["noise_level"], misfit.shape
    energy, count = jnp.exp(-old) @ misfit, counts.sum(axis=0)
    colour = lattice(
        variates.uniform(3, groups),
        params["noise_colour"],
        lambda each: (
            model.colour_prior(each, params["noise_sd"])
            - count[None, :] * each
            - energy[None, :] * jnp.exp(-each)
        ),
        (count + NOISE_COLOUR_SD**-2) ** -0.5,
    )
    log_sd = lattice(
        variates.uniform(3),
        jnp.log(params["noise_sd"]),
        lambda each: (
            model.colour_prior(colour[None, :], jnp.exp(each)[:, None]).sum(axis=1)
            + model.prior("noise_sd", jnp.exp(each))
            + each
        ),
        NOISE_COLOUR_SD / 2 / groups**0.5,
    )

    energy = misfit @ jnp.exp(-colour) + jnp.exp(old) * jnp.sum(scatter**2, axis=(0, 2)) / 2
    count = counts.sum(axis=1) + scatter[:, 0].size / 2

    def states(level: Array) -> Array:
        noisy = jnp.arange(2).reshape(2, *(1,) * level.ndim)
        return model.prior("noisy", noisy) + model.level_prior(level[None], noisy)

    level = lattice(
        variates.uniform(3, sensors),
        old,
        lambda each: (
            jnp.logaddexp(*states(each)) - count[None, :] * each - energy[None, :] * jnp.exp(-each)
        ),
        count**-0.5,
    )
    sound, noisy = states(level)
    noisy = variates.uniform(sensors) < jax.nn.sigmoid(noisy - sound)
    return {
        "noise_colour": colour,
        "noise_sd": jnp.exp(log_sd),
        "noise_level": level,
        "noisy": noisy.astype(params["noisy"].dtype),
    }, scatter * jnp.exp((old - level) / 2)[None, :, None]
