"""One sweep of the default sampler."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdecon.array._infer import _arrivals, _hyper, _noise
from jaxdecon.array._model import _signal
from jaxdecon.array._model import _state as model
from jaxdecon.array._model._signal import Leaf
from jaxdecon.array._model._state import NoiseParameters, Problem, Source
from jaxdecon.inference import _blackjax as blackjax
from jaxdecon.inference._runner import Info


class Proposal(NamedTuple):
    """A Gaussian near the posterior of each source's `spectrum_position`, tuned in warm-up."""

    centre: Float[Leaf, "source spectrum"]
    root: Float[Leaf, "source spectrum spectrum"]


class State(NamedTuple):
    source: Source
    """With a leading axis over the sources."""
    noise: NoiseParameters
    proposal: Proposal


class Draw(NamedTuple):
    source: Source
    noise: NoiseParameters
    position: Float[Leaf, "... source spectrum"]
    log_likelihood: Float[Leaf, "..."]
    """With the signals integrated out."""
    log_prior: Float[Leaf, "..."]
    accepted: Bool[Leaf, "..."]


def spectrum_position(source: Source) -> Float[Array, "source spectrum"]:
    """The sources' spectra and decays, in coordinates free of bounds and of the common scale."""
    size = jnp.log(source.innovation_sd * jnp.abs(source.gain).mean(axis=1))
    return jnp.concatenate(
        [jnp.arctanh(source.reflection), size[:, None], source.decay[:, None]], 1
    )


def step(key: PRNGKeyArray, state: State, problem: Problem) -> tuple[State, Info]:
    hyper_key, spectrum_key, signal_key, noise_key, arrival_key = jax.random.split(key, 5)
    count = state.source.decay.shape[0]
    source = lax.map(
        lambda each: _hyper.update(each[0], problem, each[1]),
        (jax.random.split(hyper_key, count), state.source),
    )
    filters = model.filters(problem, source)
    present = model.noise(problem, state.noise)
    data = _signal.evidence(problem.observed, filters, present)
    source, log_likelihood, posterior, accepted = _move_spectrum(
        spectrum_key, problem, source, state.proposal, data
    )
    signals = _signal.draw(signal_key, posterior, count)
    fitted = _signal.predict(filters, signals)
    prior = jax.vmap(lambda each: model.log_prior(model.source_model, problem, each))(source).sum()
    log_likelihood += model.log_floor(problem, present)
    draw = Draw(source, state.noise, spectrum_position(source), log_likelihood, prior, accepted)
    at_reference = _signal.delayed(signals, source.delay[:, 0], problem.taps) * source.gain[:, :1]
    info = Info(draw, _signal.Traces(at_reference, at_reference**2, fitted, filters))
    noise = _noise.update(noise_key, problem, state.noise, problem.observed - fitted)
    source = _move_arrivals(arrival_key, problem, source, noise, signals)
    return State(source, noise, state.proposal), info


def _move_spectrum(
    key: Array, problem: Problem, source: Source, proposal: Proposal, data: _signal.Evidence
) -> tuple:
    """Metropolis-Hastings on one source's AR process and decay, with the signals integrated out.

    Given the signal, whose high frequencies are mostly prior, these would barely move.
    """
    choice_key, noise_key, accept_key = jax.random.split(key, 3)
    position = spectrum_position(source)
    count, size = position.shape
    which, kind, reach = jax.random.uniform(choice_key, (3,))
    # Most proposals are pulled to the centre, keeping its Gaussian. A random walk serves the tails.
    pulled = kind < 0.7
    spread = jnp.where(pulled, 0.5 + 0.5 * reach, (0.5 + 2.5 * reach) / jnp.sqrt(size))
    kept = jnp.where(pulled, jnp.sqrt(1 - spread**2), 1.0)
    before = jnp.linalg.solve(proposal.root, (position - proposal.centre)[..., None])[..., 0]
    free = (jnp.arange(count) == jnp.floor(which * count))[:, None]
    free &= (jnp.concatenate([problem.ar_mask, jnp.ones(2)]) > 0)[None, :]
    after = jnp.where(
        free, kept * before + spread * jax.random.normal(noise_key, before.shape), before
    )
    change = jnp.einsum("kij,kj->ki", proposal.root, after - before)

    def evaluate(change: Array) -> tuple:
        new = source._replace(
            reflection=jnp.tanh(position[:, :-2] + change[:, :-2]),
            innovation_sd=source.innovation_sd * jnp.exp(change[:, -2]),
            decay=source.decay + change[:, -1],
        )
        log_likelihood, posterior = _signal.condition(data, model.sources(problem, new))
        prior = jax.vmap(lambda each: model.log_prior(model.source_model, problem, each))(new)
        jacobian = jnp.log1p(-(new.reflection**2)).sum() + change[:, -2].sum()
        return log_likelihood + prior.sum() + jacobian, (new, log_likelihood, posterior)

    density, both = lax.map(evaluate, jnp.stack([jnp.zeros_like(change), change]))
    correction = jnp.where(pulled, 0.5 * jnp.sum(after**2 - before**2), 0.0)
    index, (accepted, _, _) = blackjax.mcmc.proposal.static_binomial_sampling(
        accept_key, density[1] - density[0] + correction, 0, 1
    )
    return *jax.tree.map(lambda pair: pair[index], both), accepted


def _move_arrivals(
    key: Array, problem: Problem, source: Source, noise: NoiseParameters, signals: Array
) -> Source:
    count, taps = signals.shape[0], problem.taps
    gram, cross = _signal.regression(problem.observed, signals, model.noise(problem, noise))
    gram, cross = gram.reshape(-1, count, taps, count, taps), cross.reshape(-1, count, taps)

    def one(index: Array, source: Source) -> Source:
        target = cross[:, index]
        if count > 1:
            others = jnp.where(
                jnp.arange(count)[:, None, None] == index, 0.0, model.filters(problem, source)
            )
            target -= jnp.einsum("sjkl,ksl->sj", gram[:, index], others)
        own = jax.tree.map(lambda each: each[index], source)
        own = _arrivals.update(
            jax.random.fold_in(key, index), problem, own, gram[:, index, :, index], target
        )
        return jax.tree.map(lambda each, new: each.at[index].set(new), source, own)

    return lax.fori_loop(0, count, one, source)
