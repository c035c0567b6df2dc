"""One sweep over all the parameters of the default model."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, PRNGKeyArray

from jaxdecon.array._infer._gibbs import _front, _responses, _source, _spreads
from jaxdecon.array._model._default import NOISE, Density, of_sources
from jaxdecon.array._model._filters import LEAD
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates


def sweep(
    model: Density, key: PRNGKeyArray, params: Params, data: Complex[Array, "sensor group bin"]
) -> tuple[Params, Array]:
    """Also gives the log of the Occam factor that the scattering and the ripple pay."""
    (sensors, groups, _), taps = data.shape, len(model.layout.echo_taps)
    (live, bins), tap, several = model.seen(data), model.layout.tap, model.sources > 1
    basis, keys = (
        model.basis(tap, -LEAD, taps + _responses.ROOM),
        jax.random.split(key, model.sources + 1),
    )
    count = 2 * bins.size + sensors * (taps + 2 * model.max_echoes + 48) + 3 * groups + taps + 100

    def precisions(noise: Params) -> tuple[Array, Array]:
        """Of each sensor and of each bin, whose product is the noise's."""
        colour = bins * (model.tempering.power * jnp.exp(-noise["noise_colour"]))[:, None]
        return lax.optimization_barrier((live * jnp.exp(-noise["noise_level"]), colour))

    def of_source(carry: tuple, each: tuple) -> tuple[tuple, tuple]:
        """`left` is the data less all sources, and `heard` this one's part."""
        (left, noise, scatter), (key, own, heard, index) = carry, each
        variates, own = (
            Variates(key, count + _source.variates(model)),
            own | {"scatter": scatter[index]},
        )
        frame = _responses.frame(model, variates, own)
        back = model.phases(-tap * frame.first)
        aligned = _parts((left + heard if several else left) * back)

        def responses(own: Params) -> list[Array]:
            return jnp.split(frame.filters(model, own, noise["noise_level"]) @ basis, 2, axis=1)

        def residual(response: list[Array]) -> list[Array]:
            return [
                whole - part for whole, part in zip(aligned, _times(response, source), strict=True)
            ]

        (levels, colour), response = precisions(noise), responses(own)
        terms = (*_times(aligned, response, -1), response[0] ** 2 + response[1] ** 2)
        *beam, precision = (colour * (levels @ each).reshape(bins.shape) for each in terms)
        ratio = (beam[0] ** 2 + beam[1] ** 2) / jnp.where(precision > 0, precision, 1)
        own, volume = _source.update(model, variates, own, precision, ratio)
        spectrum = model.spectrum(own)
        variance = 1 / (precision + 1 / spectrum)
        source = [
            each * variance + jnp.sqrt(variance / 2) * variates.normal(*bins.shape) for each in beam
        ]
        source = lax.optimization_barrier([each.reshape(1, -1) for each in source])

        misfit = sum(each.reshape(data.shape) ** 2 for each in residual(response))
        misfit = live[:, None] * jnp.sum(bins[None] * misfit, axis=2)
        noise, scatter = _spreads.of_noise(model, variates, noise, scatter, misfit, data)
        levels, colour = precisions(noise)
        weight = 2 * colour.reshape(1, -1)
        power = (source[0] ** 2 + source[1] ** 2)[0]
        matched = lax.optimization_barrier(
            tuple(weight * each for each in _times(aligned, source, -1))
        )
        given = _responses.Given(
            matched, weight[0] * power, (bins / spectrum).ravel() * power, levels
        )
        own, occam, log_factor = _responses.update(model, variates, own, frame, given, basis)
        if several:
            source = [*_times(source, _parts(jnp.exp(lax.complex(*log_factor.reshape(2, 1, -1)))))]
            left = lax.complex(*residual(responses(own))).reshape(data.shape) * back.conj()
        own = _spreads.of_source(model, variates, _front.given_delays(model, variates, own))
        return (left, noise, scatter.at[index].set(own.pop("scatter"))), (own, volume - occam)

    left, heard = jnp.where(jnp.isnan(data), 0, data), None
    if several:
        responses, spectra = model.parts(params)
        standard = jax.random.normal(keys[0], spectra.shape, data.dtype)
        heard = responses * model.condition(params, data, responses, spectra, standard)[1][:, None]
        left -= heard.sum(axis=0)
    start = left, {name: params[name] for name in NOISE}, params["scatter"]
    each = keys[1:], of_sources(params), heard, jnp.arange(model.sources)
    (_, noise, scatter), (sources, occam) = lax.scan(of_source, start, each)
    return sources | noise | {"scatter": scatter}, occam.sum()


def _parts(values: Array) -> tuple[Array, Array]:
    """Real and imaginary, with the bins along one axis. XLA vectorises only real arithmetic."""
    flat = values.reshape(len(values), -1)
    return lax.optimization_barrier((flat.real, flat.imag))


def _times(first: Any, second: Any, sign: int = 1) -> tuple[Array, Array]:
    """The product of two complex arrays in parts. A `sign` of −1 conjugates the second."""
    (a, b), (c, d) = first, second
    return (a * c - b * d, b * c + a * d) if sign > 0 else (a * c + b * d, b * c - a * d)
