"""The Monte Carlo mixture Kalman filter (Higuchi and Fukuda), for any switching model.

    r[0] ~ initial_regime                     r[t] ~ switching[r[t − 1]]
    x[0] ~ N(initial_mean, initial_cov)       x[t] = transition x[t − 1] + N(0, transition_cov)
    y[t] = emission x[t] + N(0, emission_cov)

All four matrices are those of time t and regime r[t]. A particle is a history of regimes with the
Kalman filter that goes with it. NaN in an observation is a missing value.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdecon_kernels import kalman
from jaxdecon_kernels.mixture_kalman import _resampling, _switching
from jaxdecon_kernels.mixture_kalman._switching import Custom, Model, check

__all__ = [
    "Custom",
    "Filtered",
    "Info",
    "Model",
    "State",
    "check",
    "filter",
    "histories",
    "init",
    "log_densities",
    "moments",
    "paper_log_likelihood",
    "smooth",
    "step",
]


class State(NamedTuple):
    """The particles after `time` observations."""

    time: Int[Array, ""]
    log_likelihood: Float[Array, ""]
    """Its exponential is an unbiased estimate of the density of the observations so far."""
    regimes: Int[Array, " particle"]
    weights: Float[Array, " particle"]
    beliefs: Any
    """Each particle's Kalman filter: for a `Model`, means and covariances."""


class Info(NamedTuple):
    probabilities: Float[Array, " regime"]
    """Of the present regime, given the observations so far."""
    ancestors: Int[Array, " particle"]


class Filtered(NamedTuple):
    """What `step` gives at every time."""

    log_likelihood: Float[Array, ""]
    probabilities: Float[Array, "time regime"]
    regimes: Int[Array, "time particle"]
    weights: Float[Array, "time particle"]
    ancestors: Int[Array, "time particle"]


def init(model: Model | Custom, particles: int) -> State:
    """The state before any observation: one empty history, and room for more."""
    model = _switching.as_custom(model)
    weights = jnp.zeros(particles, model.switching.dtype).at[0].set(1)
    beliefs = jax.tree.map(
        lambda each: jnp.broadcast_to(each, (particles, *jnp.shape(each))), model.initial_belief
    )
    zero = jnp.zeros((), weights.dtype)
    return State(jnp.int32(0), zero, jnp.zeros(particles, jnp.int32), weights, beliefs)


def step(
    key: PRNGKeyArray,
    model: Model | Custom,
    state: State,
    observation: Array,
    *,
    method: str = "optimal",
    branches: int | None = None,
) -> tuple[State, Info]:
    """Take in one observation.

    "optimal" weighs every successor of every particle, and keeps the best without copying any. It
    is exact until the histories outnumber the particles. With `branches`, it weighs only so many
    successors of each, chosen by their prior probabilities, which loses nothing if no regime has
    more. "paper" resamples, and draws one successor each from the chain (equations 15 to 17).
    """
    if method not in ("optimal", "paper"):
        raise ValueError(f"method must be 'optimal' or 'paper', not {method!r}.")
    if branches is not None and (method == "paper" or branches < 1):
        raise ValueError("branches must be at least 1, and goes with method='optimal' only.")
    dense, model = isinstance(model, Model), _switching.as_custom(model)
    count, regime_count = state.weights.size, model.initial_regime.size
    first, second = jax.random.split(key)
    rows = jnp.vstack([model.switching, model.initial_regime])
    row = jnp.where(state.time > 0, state.regimes, regime_count)

    def update(belief: Any, regime: Array) -> tuple[Any, Array]:
        return model.update(belief, state.time, regime, observation)

    def advance(ancestors: Array, regimes: Array) -> tuple[Any, Array]:
        return jax.vmap(update)(jax.tree.map(lambda each: each[ancestors], state.beliefs), regimes)

    if method == "paper":
        ancestors = _resampling.quantiles(
            state.weights, _resampling.even_levels(first, count, rows)
        )
        totals = jnp.cumsum(rows, axis=1)[row[ancestors]]
        levels = jax.random.uniform(second, (count, 1), rows.dtype) * totals[:, -1:]
        regimes = jnp.sum(totals[:, :-1] <= levels, axis=1, dtype=jnp.int32)
        beliefs, log_density = advance(ancestors, regimes)
        weights, gain = _normalised(log_density - jnp.log(count))
        probabilities = jnp.zeros(regime_count, weights.dtype).at[regimes].add(weights)
    else:
        thinned = branches is not None and branches < regime_count
        if thinned:
            successors, prior = _resampling.thinned(second, rows, row, branches or 1)
            columns, log_prior = successors.T, jnp.log(prior)
        else:
            columns, log_prior = jnp.arange(regime_count, dtype=jnp.int32), jnp.log(rows)[row]
            successors = jnp.broadcast_to(columns, log_prior.shape)

        def weigh(regime: Array) -> Array:
            return jax.vmap(update, (0, 0 if thinned else None))(state.beliefs, regime)[1]

        # Dense filters go a regime at a time, or memory would grow with their number.
        log_density = lax.map(weigh, columns).T if dense else jax.vmap(weigh, out_axes=1)(columns)
        log_prior += jnp.log(state.weights)[:, None]
        every, gain = _normalised(
            jnp.where(log_prior > -jnp.inf, log_prior + log_density, -jnp.inf)
        )
        if thinned:
            probabilities = jnp.zeros(regime_count, every.dtype).at[successors].add(every)
        else:
            probabilities = every.sum(axis=0)
        chosen, weights = _resampling.optimal(first, every.ravel(), count)
        ancestors, regimes = chosen // every.shape[1], successors.ravel()[chosen]
        beliefs, _ = advance(ancestors, regimes)
    state = State(state.time + 1, state.log_likelihood + gain, regimes, weights, beliefs)
    return state, Info(probabilities, ancestors)


def filter(
    key: PRNGKeyArray,
    model: Model | Custom,
    observations: Array,
    *,
    particles: int = 1000,
    method: str = "optimal",
    branches: int | None = None,
) -> Filtered:
    """Run `step` over all observations, with the key `jax.random.fold_in(key, time)` at each."""
    _switching.require_length(model, observations)

    def advance(state: State, observation: Array) -> tuple[State, tuple[Array, ...]]:
        now = jax.random.fold_in(key, state.time)
        # The terms are summed at the end: a running total would round each to its own last digit.
        state = state._replace(log_likelihood=jnp.zeros_like(state.log_likelihood))
        state, info = step(now, model, state, observation, method=method, branches=branches)
        kept = (info.probabilities, state.regimes, state.weights, info.ancestors)
        return state, (state.log_likelihood, *kept)

    steps: tuple[Array, ...] = lax.scan(advance, init(model, particles), observations)[1]
    return Filtered(steps[0].sum(), *steps[1:])


def moments(state: State) -> tuple[Float[Array, " state"], Float[Array, "state state"]]:
    """The mean and covariance of a `Model`'s present state, over all particles."""
    means, covs = state.beliefs
    mean = state.weights @ means
    offsets = means - mean[None, :]
    between = jnp.einsum("p,pi,pj->ij", state.weights, offsets, offsets)
    return mean, jnp.tensordot(state.weights, covs, 1) + between


def histories(
    key: PRNGKeyArray, filtered: Filtered, count: int, *, lag: int | None = None
) -> Int[Array, "count time"]:
    """Equally weighted histories of the regime.

    By default each is the whole ancestry of a final particle, a joint draw given all observations.
    With `lag`, as in the paper's section 4.3, the regime at t is fixed at time t + lag. Early
    times then keep more variety, but a history is pieced together from several.
    """
    levels = _resampling.even_levels(key, count, filtered.weights)
    length = len(filtered.weights)
    if lag is None:

        def back(index: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            return now[1][index], now[0][index]

        last = _resampling.quantiles(filtered.weights[-1], levels)
        return lax.scan(back, last, (filtered.regimes, filtered.ancestors), reverse=True)[1].T

    def fixed(time: Array) -> Array:
        def back(steps: Array, index: Array) -> Array:
            return jnp.where(end - steps > time, filtered.ancestors[end - steps, index], index)

        end = jnp.minimum(time + lag, length - 1)
        index = _resampling.quantiles(filtered.weights[end], levels)
        return filtered.regimes[time, lax.fori_loop(0, min(lag, length), back, index)]

    return lax.map(fixed, jnp.arange(length)).T


def log_densities(
    model: Model | Custom, observations: Array, history: Int[Array, " time"]
) -> Float[Array, " time"]:
    """The log density of each observation, given the earlier ones and one history."""
    _switching.require_length(model, observations)
    custom = _switching.as_custom(model)
    inputs = (jnp.arange(len(history)), history, observations)
    return lax.scan(lambda belief, now: custom.update(belief, *now), custom.initial_belief, inputs)[
        1
    ]


def paper_log_likelihood(
    model: Model | Custom, observations: Array, histories: Int[Array, "count time"]
) -> Float[Array, ""]:
    """The paper's equation 35. It is biased upward, since the histories have seen the data."""
    each = jax.vmap(lambda history: log_densities(model, observations, history))(histories)
    return jnp.sum(logsumexp(each, axis=0) - jnp.log(len(histories)))


def smooth(
    model: Model, observations: Float[Array, "time observed"], histories: Int[Array, "count time"]
) -> tuple[Float[Array, "time state"], Float[Array, "time state state"]]:
    """Means and covariances of the state: the histories' Kalman smoothers, mixed (equation 30)."""
    _switching.require_length(model, observations)

    def add(sums: tuple[Array, ...], history: Array) -> tuple[tuple[Array, ...], None]:
        given = _switching.given_history(model, history, observations.shape[1])
        _, means, covs = kalman.smooth(given, observations)
        seen, mean, scatter = sums[0] + 1, *sums[1:]
        offset = means - mean
        between = offset[:, :, None] * offset[:, None, :] * (1 - 1 / seen)
        return (seen, mean + offset / seen, scatter + covs + between), None

    dtype = jnp.result_type(observations, _switching.as_custom(model).switching)
    mean = jnp.zeros((len(observations), model.initial_mean.size), dtype)
    start: tuple[Array, ...] = (jnp.zeros((), dtype), mean, mean[:, :, None] * mean[:, None, :])
    (count, mean, scatter), _ = lax.scan(add, start, histories)
    return mean, scatter / count


def _normalised(log_weights: Array) -> tuple[Array, Array]:
    """Weights that sum to 1, and the log of what they summed to."""
    top = log_weights.max()
    weights = jnp.exp(log_weights - top)
    return weights / weights.sum(), top + jnp.log(weights.sum())
