"""One sweep of the default sampler.

Without echoes it draws the sources given the responses, and then those given the sources. With
echoes the sources stay at the tangent's, and their changes are integrated out of the moves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxdecon.array._infer._chains import _arrivals, _collapsed, _front
from jaxdecon.array._model import _spectral as model
from jaxdecon.array._model._filters import delay_taps
from jaxdecon.array._model._signal import Leaf
from jaxdecon.array._model._spectral import Band, Source
from jaxdecon.inference._runner import Info

_TEETH = 3


class State(NamedTuple):
    source: Source
    """With a leading axis over the sources."""
    terms: Float[Leaf, "source sensor term"]


class Draw(NamedTuple):
    source: Source
    log_likelihood: Float[Leaf, "..."]
    """With the sources integrated out."""
    accepted: Float[Leaf, "..."]


class Large(NamedTuple):
    terms: Float[Leaf, "... source sensor term"]
    echoes: Float[Leaf, "... source sensor tap"]
    signal: Complex[Leaf, "... source bin"]
    """Each source's mean, as its direct arrival reaches the reference sensor."""
    square: Float[Leaf, "... source bin"]


def step(key: PRNGKeyArray, state: State, band: Band) -> tuple[State, Info]:
    count, taps = band.power.shape[0], band.taps.shape[0]
    keys = jax.random.split(key, count + 1)
    responses = model.response(band, *state)
    standard = jax.random.normal(keys[0], (2, *band.power.shape), band.power.dtype) / 2**0.5
    mean, signals, log_likelihood = model.condition(band, responses, jax.lax.complex(*standard))
    spectra = band.spectra
    if band.tangent is not None:
        spectra, signals = band.tangent.spectra, band.tangent.sources

    def update(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        target = spectra
        if count > 1:
            others = jnp.where(jnp.arange(count)[:, None] == index, 0, signals)
            target -= (model.response(band, *carry[0]) * others[:, None]).sum(axis=0)
        own, accepted = _update(keys[index + 1], band, index, carry[0], signals[index], target)
        new = jax.tree.map(lambda each, one: each.at[index].set(one), carry[0], own)
        return new, carry[1] + accepted / count

    source = state.source
    first = source.gain[:, :1] * delay_taps(source.delay[:, 0], taps) @ band.taps
    heard = mean * band.moveout[:, 0] * jax.lax.complex(*jnp.split(first, 2, axis=1))
    large = Large(state.terms, model.echo_taps(source, taps), heard, (heard * heard.conj()).real)
    state, accepted = jax.lax.fori_loop(0, count, update, (state, jnp.zeros((), band.power.dtype)))
    return state, Info(Draw(source, log_likelihood, accepted), large)


def _update(
    key: Array, band: Band, index: Array, state: State, signal: Array, target: Array
) -> tuple[State, Array]:
    """One source's arrivals with its scattering integrated out, and then the scattering."""
    source, geometry = jax.tree.map(lambda each: each[index], (state.source, band.geometry))
    arrival_key, front_key, term_key, uniform_key = jax.random.split(key, 4)
    uniforms = jax.random.uniform(uniform_key, (7,), band.levels.dtype)
    taps = band.taps.shape[0]
    energy = 2 * band.weights * (signal * signal.conj()).real
    matched = target * (band.moveout[index] * (2 * band.weights * signal)[None, :]).conj()
    matched, basis, phases = model.split(matched), band.basis[index], band.taps
    weighted = (basis.reshape(len(basis), 2, -1) * energy[None, None, :]).reshape(basis.shape)
    levels, strengths = band.levels[:, None], band.strengths[index][:, None]

    # Sensors differ only in their noise level and strength, so one eigendecomposition serves all.
    values, vectors = jnp.linalg.eigh(weighted @ basis.T, symmetrize_input=False)
    link, heard = phases @ weighted.T @ vectors, levels * (matched @ basis.T @ vectors)
    known = levels * jnp.maximum(values, 0)[None, :]
    variance = 1 / (jnp.exp(-source.log_strength) / strengths + known)
    regression = _arrivals.Regression(
        phases[:, : len(energy)] @ energy,
        link,
        band.levels,
        levels**2 * variance,
        levels * (matched @ phases.T - (heard * variance) @ link.T),
    )
    if (tangent := band.tangent) is None:
        gains, near = None, regression.near(geometry, source)
        source = _arrivals.update_direct(arrival_key, geometry, band.laws, source, *near)
    else:
        terms, gains = vectors.T @ tangent.term_overlap[index], tangent.gains[index]
        changes = _collapsed.regress(band, tangent, index, target, terms, variance, link, heard)
        source, drawn = _collapsed.update(
            arrival_key, geometry, band.laws, source, regression, changes
        )
        regression = regression._replace(cross=regression.cross - changes.overlap @ drawn)
        heard, near = heard - terms @ drawn, regression.near(geometry, source)
    source = _arrivals.update_laws(uniforms[3:], band.laws, source, taps)
    source, accepted = _front.update(front_key, geometry, band.laws, source, *near, gains)

    filters = model.direct_taps(source, gains, taps) + model.echo_taps(source, taps)
    heard -= levels * (filters @ link)
    tried = _arrivals.comb(uniforms, source.log_strength, 0.1, 1.0, _TEETH)
    prior = jnp.exp(tried)[:, None, None] * strengths[None]
    total = 1 + prior * known[None]
    evidence = (prior * heard[None] ** 2 / total - jnp.log(total)).sum(axis=(1, 2))
    chosen = model.choose(uniforms[2], (evidence - (tried / model.STRENGTH_SD) ** 2) / 2)
    variance = prior[chosen] / total[chosen]
    noise = jax.random.normal(term_key, variance.shape, variance.dtype)
    terms = (variance * heard + jnp.sqrt(variance) * noise) @ vectors.T
    return State(source._replace(log_strength=tried[chosen]), terms), accepted
