"""The model and sampler of Lin et al. (2016), sections 3 and 4, in the data's own units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdecon.array._model import _signal
from jaxdecon.array._model._filters import windows
from jaxdecon.array._model._signal import Leaf, Noise, Sources, System
from jaxdecon.inference import _blackjax as blackjax
from jaxdecon.inference._runner import Info
from jaxdecon_kernels import spike_slab

SLAB_MEAN, SLAB_SD = 0.7, 0.15
REFERENCE_BOUND = 1.5
PRECISION_SHAPE, PRECISION_RATE = 25.0, 1000.0
INITIAL_SD = 5.0
"""Of the first p values of x."""


class Problem(NamedTuple):
    observed: Float[Leaf, "sensor time"]
    """Zero in gaps."""
    seen: Float[Leaf, "#sensor time"]
    lags: Float[Leaf, " lag"]
    noise_sd: Float[Leaf, ""]
    decay: Float[Leaf, ""]
    ar_mean: Float[Leaf, " ar"]
    ar_sd: Float[Leaf, ""]
    ar_mask: Float[Leaf, " ar"]

    @property
    def free(self) -> Bool[Array, "sensor lag"]:
        """The first sensor is 0 before lag 0 and 1 at it, which fixes shift and scale."""
        return (jnp.arange(len(self.observed)) > 0)[:, None] | (self.lags > 0)[None, :]


class State(NamedTuple):
    amplitudes: Float[Leaf, "... sensor lag"]
    ar: Float[Leaf, "... ar"]
    precision: Float[Leaf, "..."]
    """τ_x."""
    zero_probability: Float[Leaf, "..."]
    """η."""


class Draw(NamedTuple):
    state: State
    log_likelihood: Float[Leaf, "..."]
    accepted: Bool[Leaf, "..."]


def system(problem: Problem, state: State) -> System:
    size = problem.ar_mask.shape[0] + 1
    error = jnp.concatenate([jnp.ones(1), -state.ar * problem.ar_mask])
    behind = jnp.arange(size)[:, None] - jnp.arange(size)[None, :]
    rows = jnp.where(behind >= 0, error[jnp.abs(behind)], 0.0) * jnp.sqrt(state.precision)
    initial = jnp.append(problem.ar_mask, 0.0)[:, None] > 0
    rows = jnp.where(initial, jnp.eye(size) / INITIAL_SD, rows)
    # The paper's clock reads 1 − m at the first value, where ours reads 0.
    rows *= jnp.exp(problem.decay * (1 - problem.lags[-1]))
    levels = jnp.full(len(problem.observed), problem.noise_sd**-2)
    sources = Sources(rows[None], problem.decay[None])
    return System(state.amplitudes[None], sources, Noise(jnp.ones(1), levels, problem.seen))


def step(key: PRNGKeyArray, state: State, problem: Problem) -> tuple[State, Info]:
    swap_key, signal_key, source_key, amplitude_key, eta_key = jax.random.split(key, 5)
    state, log_likelihood, posterior, accepted = _swap(swap_key, problem, state)
    signals = _signal.draw(signal_key, posterior, 1)
    filters, time = state.amplitudes[None], problem.observed.shape[1]
    aligned = lax.dynamic_slice_in_dim(signals, problem.lags[-1].astype(int), time, axis=1)
    traces = _signal.Traces(aligned, aligned**2, _signal.predict(filters, signals), filters)
    info = Info(Draw(state, log_likelihood, accepted), traces)

    state = _move_source(source_key, problem, state, signals[0])
    gram, cross = _signal.regression(problem.observed, signals, system(problem, state).noise)

    def one(key: Array, old: Array, gram: Array, cross: Array, free: Array, bound: Array) -> Array:
        return spike_slab.single_site_sweep(
            key,
            old,
            gram,
            cross,
            zero_probability=state.zero_probability,
            slab_mean=SLAB_MEAN,
            slab_sd=SLAB_SD,
            free=free,
            bound=bound,
        )

    sensors = len(problem.observed)
    bounds = jnp.where(jnp.arange(sensors) == 0, REFERENCE_BOUND, jnp.inf)
    keys = jax.random.split(amplitude_key, sensors)
    amplitudes = jax.vmap(one)(keys, state.amplitudes, gram, cross, problem.free, bounds)
    zeros = (problem.free & (amplitudes == 0)).sum()
    eta = jax.random.beta(eta_key, 1.0 + zeros, 1.0 + problem.free.sum() - zeros)
    return state._replace(amplitudes=amplitudes, zero_probability=eta), info


def _swap(key: Array, problem: Problem, state: State) -> tuple:
    """Exchange a non-zero amplitude with a neighbour, judged with the signal integrated out."""
    pick, side, accept = jax.random.split(key, 3)
    old, count = state.amplitudes, len(problem.lags)
    movable = problem.free & (old != 0)
    index = jax.random.categorical(pick, jnp.where(movable, 0.0, -jnp.inf).ravel())
    sensor, lag = jnp.divmod(index, count)
    other = jnp.clip(lag + jax.random.rademacher(side, (), int), 0, count - 1)
    new = old.at[sensor, lag].set(old[sensor, other]).at[sensor, other].set(old[sensor, lag])
    allowed = movable.any() & problem.free[sensor, other] & (other != lag)
    both = jnp.stack([old, jnp.where(allowed, new, old)])
    _, sources, noise = system(problem, state)
    likelihoods, posteriors = lax.map(
        lambda each: _signal.condition(
            _signal.evidence(problem.observed, each[None], noise), sources
        ),
        both,
    )
    chosen, (accepted, _, _) = blackjax.mcmc.proposal.static_binomial_sampling(
        accept, likelihoods[1] - likelihoods[0], 0, 1
    )
    amplitudes, *rest = jax.tree.map(lambda pair: pair[chosen], (both, likelihoods, posteriors))
    return state._replace(amplitudes=amplitudes), *rest, accepted & allowed


def _move_source(key: Array, problem: Problem, state: State, signal: Array) -> State:
    """Draw τ_x and then φ, given the signal."""
    precision_key, ar_key = jax.random.split(key)
    size, index = len(problem.ar_mask), jnp.arange(len(signal))
    x = signal * jnp.exp(problem.decay * (index + 1 - problem.lags[-1]))
    used = index >= problem.ar_mask.sum()
    past = windows(jnp.pad(x[:-1], (size, 0)), size)[:, ::-1]
    past *= used[:, None] * problem.ar_mask[None, :]
    squares = jnp.sum(used * (x - past @ state.ar) ** 2)
    precision = jax.random.gamma(precision_key, PRECISION_SHAPE + used.sum() / 2)
    precision /= PRECISION_RATE + squares / 2
    prior = (jnp.eye(size), problem.ar_mean, jnp.full(size, problem.ar_sd))
    ar = spike_slab.draw_coefficients(
        ar_key, precision * past.T @ past, precision * x @ past, *prior
    )
    return state._replace(ar=ar * problem.ar_mask, precision=precision)
