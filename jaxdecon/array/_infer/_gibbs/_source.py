"""Moves on one source's spectrum, with the source itself integrated out."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdecon.array._model._default import Density, normal
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates, langevin, lattice

PARAMETERS = ("innovation_sd", "reflection", "ripple", "ripple_sd")
_STEPS = 5


def variates(model: Density) -> int:
    """How many `update` takes."""
    return _STEPS * (model.max_order + 3) + 3 * len(model.layout.groups) + 3


def log_likelihood(snr: Array, ratio: Array) -> Array:
    """Of each group of a beam's bins, but for a constant, at this ratio of signal to noise."""
    return -(jnp.log1p(snr) + ratio / (1 + snr)).sum(axis=-1)


def update(
    model: Density,
    variates: Variates,
    own: Params,
    precision: Float[Array, "group bin"],
    ratio: Float[Array, "group bin"],
) -> tuple[Params, Array]:
    """The beam has this `precision` for the source, and this `ratio` of its power to its error's.

    Also gives the log of the volume that the ripple's posterior takes up.
    """
    basis = model.basis(1 / model.layout.rate, 0, model.max_order + 1)
    seen = precision > 0
    count = jnp.maximum(seen.sum(axis=1), 1)
    # Fisher's information on each group's log power, from the data alone.
    information = count * (1 - 1 / jnp.maximum(ratio.sum(axis=1) / count, 1)) ** 2

    def smooth(position: Array) -> tuple[Array, Array]:
        found = model.log_ar_spectrum(jnp.tanh(position[1:]), jnp.exp(position[0]), basis)
        return found, taken * (seen * found).sum(axis=1) / count

    # Where the data fix a group's power, the ripple makes up for a change of the autoregression.
    sd = own["ripple_sd"]
    taken = information / (information + sd**-2)
    position = jnp.append(jnp.log(own["innovation_sd"]), jnp.arctanh(own["reflection"]))
    anchor = own["ripple"] + smooth(position)[1]

    def log_priors(position: Array) -> Array:
        reflection = jnp.tanh(position[1:])
        first = model.prior("innovation_sd", jnp.exp(position[0])) + position[0]
        return jnp.append(
            first, model.prior("reflection", reflection) + jnp.log1p(-(reflection**2))
        )

    def local(position: Array) -> tuple[Array, Array, Array]:
        unit = jnp.eye(len(position))
        (spectrum, mean), (slopes, drift) = jax.vmap(
            lambda each: jax.jvp(smooth, (position,), (each,)), out_axes=(None, 0)
        )(unit)
        ripple, slopes = anchor - mean, (slopes - drift[..., None]).reshape(len(unit), -1)
        snr = precision * jnp.exp(spectrum + ripple[:, None])
        share = (snr / (1 + snr)).ravel()
        early, prior, late = jax.vmap(log_priors)(
            position[None] + jnp.array([[-0.01], [0], [0.01]])
        )
        bend = jnp.nan_to_num((2 * prior - early - late) / 0.01**2, posinf=0.0, neginf=0.0)
        gradient = slopes @ (share * (ratio / (1 + snr) - 1).ravel()) + drift @ ripple / sd**2
        gradient += jnp.nan_to_num((late - early) / 0.02, posinf=0.0, neginf=0.0)
        weighted = jnp.hstack([slopes * share[None, :], drift / sd])
        value = log_likelihood(snr, ratio).sum() + normal(ripple, 0.0, sd).sum() + prior.sum()
        return (
            value,
            gradient,
            (weighted[:, None] * weighted[None]).sum(axis=2) + jnp.diag(1 + bend.clip(0)),
        )

    position = langevin(variates, position, local, _STEPS)
    spectrum, mean = smooth(position)
    snr = precision * jnp.exp(spectrum)

    def fit(ripple: Array) -> Array:
        return log_likelihood(snr[None] * jnp.exp(ripple)[..., None], ratio[None])

    ripple = lattice(
        variates.uniform(3, len(snr)),
        anchor - mean,
        lambda each: fit(each) + normal(each, 0.0, sd),
        (information + sd**-2) ** -0.5,
        points=6,
    )

    # The ripple's spread, with each group's ripple following it as far as the data leave it free.
    def followed(log_sd: Array) -> tuple[Array, Array]:
        def width(sd: Array) -> Array:
            return (information[None, :] + sd[:, None] ** -2) ** -0.5

        factor = width(jnp.exp(log_sd)) / width(sd[None])
        return factor * ripple[None, :], jnp.log(factor).sum(axis=1)

    def density(log_sd: Array) -> Array:
        moved, volume = followed(log_sd)
        each = fit(moved) + normal(moved, 0.0, jnp.exp(log_sd)[:, None])
        return each.sum(axis=1) + volume + model.prior("ripple_sd", jnp.exp(log_sd)) + log_sd

    log_sd = lattice(variates.uniform(3), jnp.log(sd), density, 0.3, points=6)
    return own | {
        "innovation_sd": jnp.exp(position[0]),
        "reflection": jnp.tanh(position[1:]),
        "ripple": followed(log_sd[None])[0][0],
        "ripple_sd": jnp.exp(log_sd),
    }, -jnp.log(information + jnp.exp(-2 * log_sd)).sum() / 2
