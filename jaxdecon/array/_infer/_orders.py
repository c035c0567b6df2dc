"""The evidence of an order, over that of the largest.

From draws of the largest order's posterior, the surplus partial autocorrelations are scaled down to
zero, as a path of tempering. Responses and noise stay as they are on the way, so only the sources'
beams are needed. Several sources are each taken with the others' spectra as drawn.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdecon.array._infer._gibbs import _source
from jaxdecon.array._model._default import Density, of_sources
from jaxdecon.inference import _tempering
from jaxdecon.inference._model import Params
from jaxdecon.inference._moves import Variates

_STEPS, _KEPT = 400, 100
"""Along the path, and then at the order itself."""
_SHARPNESS = 20.0
"""About how much narrower a partial autocorrelation's posterior is than its prior."""


class Lowered(NamedTuple):
    """For each draw, summed over the sources. Log-likelihoods are changes from that of the draw."""

    log_weight: Any
    log_likelihood: Any
    """Its mean at the order."""
    plug_in: Any
    """At the mean of the spectrum's log."""
    position: Params
    """Of the spectra, at the end."""


class _State(NamedTuple):
    position: Params


class _Info(NamedTuple):
    log_likelihood: Any


class _Spectrum(NamedTuple):
    """The model of one source's spectrum, given its beam's precision and power."""

    model: Density

    def _tempered(self, progress: Array) -> Any:
        surplus = _tempering.geometric(progress, _SHARPNESS)
        tempering = self.model.tempering._replace(surplus=surplus)
        return self._replace(model=self.model._replace(tempering=tempering))

    def fit(self, spectrum: Array, beam: tuple[Array, Array]) -> Array:
        return _source.log_likelihood(beam[0] * spectrum, beam[1]).sum()

    def log_likelihood(self, own: Params, beam: tuple[Array, Array]) -> Array:
        return self.fit(self.model.spectrum(own), beam)

    def step(self, key: Array, state: _State, beam: tuple[Array, Array]) -> tuple[_State, _Info]:
        variates = Variates(key, _source.variates(self.model))
        own = _source.update(self.model, variates, state.position, *beam)[0]
        return _State(own), _Info(self.log_likelihood(own, beam))


def lower(key: PRNGKeyArray, model: Density, data: Any, drawn: Params) -> Lowered:
    """To the model's order, from each of the draws along the first axis."""
    path = _Spectrum(jax.tree.map(jnp.asarray, model))
    largest, lowest = (path._tempered(jnp.asarray(each)).model for each in (1.0, 0.0))

    def of_source(key: Array, own: Params, beam: tuple[Array, Array]) -> Lowered:
        before = path.fit(largest.spectrum(own), beam)
        chain = _tempering.begin(_State(own), 1, _STEPS, 1)
        chain, (kept, info) = _tempering.run(key, path, beam, chain, 1 + _STEPS + _KEPT)
        logs = jax.vmap(lambda own: jnp.log(lowest.spectrum(own)))(
            jax.tree.map(lambda each: each[-_KEPT:], kept)
        )
        fits = info.log_likelihood[-_KEPT:].mean(), path.fit(jnp.exp(logs.mean(axis=0)), beam)
        return Lowered(chain.log_weight, *(each - before for each in fits), chain.state.position)

    def of_draw(each: tuple[Array, Params]) -> Lowered:
        key, params = each
        spectra = {name: of_sources(params)[name] for name in _source.PARAMETERS}
        keys = jax.random.split(key, model.sources)
        found = jax.vmap(of_source)(keys, spectra, _beams(largest, params, data))
        return Lowered(*(each.sum() for each in found[:3]), found.position)

    return _tempering.each(of_draw, (jax.random.split(key, len(drawn["noise_sd"])), drawn))


def _beams(model: Density, params: Params, data: Array) -> tuple[Array, Array]:
    """Each source's precision from the data, and the ratio of its beam's power to the error's."""
    responses, spectra = model.parts(params)
    sensors, bins = model.seen(data)
    weights = (sensors[:, None] / model.noise(params))[..., None] * bins[None]
    data, found = jnp.where(jnp.isnan(data), 0, data), []
    for index, own in enumerate(responses):
        # The other sources are noise, whose inverse covariance is applied through their mean.
        others = responses.at[index].set(0)
        heard = model.condition(params, jnp.where(weights > 0, own, jnp.nan), others, spectra)[1]
        whitened = (weights * (own - (others * heard[:, None]).sum(axis=0))).conj()
        precision = (whitened * own).real.sum(axis=0).clip(0)
        power = jnp.abs((whitened * data).sum(axis=0)) ** 2
        found.append((precision, power / jnp.where(precision > 0, precision, 1)))
    return tuple(map(jnp.stack, zip(*found, strict=True)))
