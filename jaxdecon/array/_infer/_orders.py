"""The evidence of each order, over that of the largest.

From draws of the largest order's posterior, the last partial autocorrelation is scaled down to zero
and up again, as a path of tempering; then the one before it, and so on. Responses and noise stay as
they are on the way, so only the sources' beams are needed. Several sources are each taken with the
others' spectra as drawn.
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

_STEPS, _KEPT = 150, 40
"""From one order to the next, and then at that order."""


class Weighed(NamedTuple):
    """Of an order. Log-likelihoods are (draw), and are changes from that of the draw."""

    log_ratio: Any
    error: Any
    log_likelihood: Any
    """Its mean at the order."""
    plug_in: Any
    """At the mean of the spectrum's log."""
    position: Params
    """(draw, source, ...): the spectra's parameters at the order."""


class _State(NamedTuple):
    position: Params


class _Info(NamedTuple):
    log_likelihood: Any


class _Spectrum(NamedTuple):
    """The model of one source's spectrum, given its beam. Its path leads to the next order."""

    model: Density

    def _tempered(self, progress: Array) -> Any:
        return _Spectrum(self.model._replace(order=self.model.order + progress))

    def fit(self, spectrum: Array, beam: tuple[Array, Array]) -> Array:
        return _source.log_likelihood(beam[0] * spectrum, beam[1]).sum()

    def log_likelihood(self, own: Params, beam: tuple[Array, Array]) -> Array:
        return self.fit(self.model.spectrum(own), beam)

    def step(self, key: Array, state: _State, beam: tuple[Array, Array]) -> tuple[_State, _Info]:
        variates = Variates(key, _source.variates(self.model))
        own = _source.update(self.model, variates, state.position, *beam)[0]
        return _State(own), _Info(self.log_likelihood(own, beam))


def weigh(key: PRNGKeyArray, model: Density, data: Any, drawn: Params) -> Weighed:
    """The model's order, from the draws along the first axis.

    The order only picks from what is found for all, so a `vmap` over orders costs no more than one.
    """
    model, count = jax.tree.map(jnp.asarray, model), model.max_order
    largest = model._replace(order=jnp.asarray(float(count)))

    def of_source(key: Array, own: Params, beam: Any) -> tuple:
        before = _Spectrum(largest).log_likelihood(own, beam)

        def leg(own: Params, each: tuple[Array, Array, Array]) -> tuple[Params, tuple]:
            """To an order: from the one above it, or up from the one below, which is then left."""
            key, order, is_down = each
            path = _Spectrum(largest._replace(order=order - ~is_down))
            chain = _tempering.begin(_State(own), 1, _STEPS, 1)
            chain = chain._replace(
                progress=jnp.where(is_down, chain.progress, 1 - chain.progress),
                pace=jnp.where(is_down, chain.pace, -chain.pace),
            )
            chain, kept = _tempering.run(key, path, beam, chain, 1 + _STEPS + _KEPT)
            kept, info = jax.tree.map(lambda each: each[-_KEPT:], kept)
            logs = jnp.log(jax.vmap(largest._replace(order=order).spectrum)(kept))
            fits = info.log_likelihood.mean(), path.fit(jnp.exp(logs.mean(axis=0)), beam)
            end = chain.state.position
            own = jax.tree.map(lambda new, old: jnp.where(is_down, new, old), end, own)
            return own, (chain.log_weight, *(each - before for each in fits), end)

        # Down to the largest order, which is no change; then down to each lower one and back up.
        turn = jnp.arange(2 * count - 1)
        is_down = (turn % 2 == 1) | (turn == 0)
        orders = 1.0 * count - (turn + 1) // 2 + ~is_down
        return jax.lax.scan(leg, own, (jax.random.split(key, len(turn)), orders, is_down))[1]

    def of_draw(each: tuple[Array, Params]) -> tuple:
        key, params = each
        spectra = {name: of_sources(params)[name] for name in _source.PARAMETERS}
        keys = jax.random.split(key, model.sources)
        *sums, ends = jax.vmap(of_source, out_axes=1)(keys, spectra, _beams(largest, params, data))
        return *(each.sum(axis=1) for each in sums), ends

    keys = jax.random.split(key, len(drawn["noise_sd"]))
    weights, *rest = _tempering.each(of_draw, (keys, drawn))
    ratios, errors = jax.vmap(_tempering.bridge, 1)(weights[:, 1::2], weights[:, 2::2])
    legs = count - model.order.astype(int)
    passed, turn = jnp.arange(count - 1) < legs, jnp.maximum(2 * legs - 1, 0)
    error = jnp.sqrt(jnp.where(passed, errors**2, 0).sum())
    return Weighed(
        jnp.where(passed, ratios, 0).sum(), error, *jax.tree.map(lambda each: each[:, turn], rest)
    )


def _beams(model: Density, params: Params, data: Array) -> tuple[Array, ...]:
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
