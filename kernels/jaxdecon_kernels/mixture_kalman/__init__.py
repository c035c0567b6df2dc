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
from jaxdecon_kernels.mixture_kalman import _batched, _resampling, _switching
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
    "rejuvenate",
    "smooth",
    "step",
]

_RAREST = 1e-9
"""No regime is favoured for being less likely than this."""


class State(NamedTuple):
    """The particles after `time` observations.

    Attributes:
        time: A scalar, from 0.
        log_likelihood: Its exponential is an unbiased estimate of the density of the observations
            so far.
        regimes: (particle), the latest of each history.
        weights: (particle), they sum to one.
        beliefs: Each particle's Kalman filter: for a `Model`, means and covariances.
    """

    time: Int[Array, ""]
    log_likelihood: Float[Array, ""]
    regimes: Int[Array, " particle"]
    weights: Float[Array, " particle"]
    beliefs: Any


class Info(NamedTuple):
    """What one `step` finds.

    Attributes:
        probabilities: (regime), of the present regime, given the observations so far.
        ancestors: (particle), where each was among the particles before the step.
    """

    probabilities: Float[Array, " regime"]
    ancestors: Int[Array, " particle"]


class Filtered(NamedTuple):
    """What `step` gives at every time.

    Attributes:
        log_likelihood: As in the last `State`.
        probabilities: (time, regime), of r[t] given y[0..t].
        regimes: (time, particle), as in each `State`.
        weights: (time, particle), as in each `State`.
        ancestors: (time, particle), as in each `Info`.
    """

    log_likelihood: Float[Array, ""]
    probabilities: Float[Array, "time regime"]
    regimes: Int[Array, "time particle"]
    weights: Float[Array, "time particle"]
    ancestors: Int[Array, "time particle"]


def init(model: Model | Custom, particles: int) -> State:
    """The state before any observation: one empty history, and room for more.

    Args:
        model: A `Model`, or a `Custom` one.
        particles: How many histories to carry.

    Returns:
        The state for the first `step`.
    """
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
    balance: float = 0.0,
) -> tuple[State, Info]:
    """Take in one observation.

    "optimal" weighs every successor of every particle, and keeps the best without copying any. It
    is exact until the histories outnumber the particles. With `branches`, it weighs only so many
    successors of each, chosen by their prior probabilities, which loses nothing if no regime has
    more. "paper" resamples, and draws one successor each from the chain (equations 15 to 17).

    Args:
        key: For the resampling.
        model: A `Model`, or a `Custom` one.
        state: From `init`, or the last step.
        observation: (observed), with NaN for a missing value.
        method: "optimal" or "paper".
        branches: The most successors of a particle to weigh. By default all.
        balance: From 0 to 1. Resampling favours a regime by its probability to minus this power,
            and the weights undo that. It keeps particles in rare regimes, ready for their start.

    Returns:
        The new state, and the regimes' probabilities with each particle's ancestor.
    """
    if method not in ("optimal", "paper"):
        raise ValueError(f"method must be 'optimal' or 'paper', not {method!r}.")
    if branches is not None and (method == "paper" or branches < 1):
        raise ValueError("branches must be at least 1, and goes with method='optimal' only.")
    if not 0 <= balance <= (method == "optimal"):
        raise ValueError("balance must be from 0 to 1, and goes with method='optimal' only.")
    given: Any = model
    dense, batched = isinstance(model, Model), _batched.applies(model, state.beliefs)
    model = _switching.as_custom(model)
    count, regime_count = state.weights.size, model.initial_regime.size
    first, second = jax.random.split(key)
    rows = jnp.vstack([model.switching, model.initial_regime])
    row = jnp.where(state.time > 0, state.regimes, regime_count)

    def update(belief: Any, regime: Array) -> tuple[Any, Array]:
        return model.update(belief, state.time, regime, observation)

    def advance(ancestors: Array, regimes: Array) -> tuple[Any, Array]:
        if batched:
            inputs = (state.beliefs, state.time, ancestors, regimes, observation)
            return _batched.advance(given, *inputs)
        return jax.vmap(update)(jax.tree.map(lambda each: each[ancestors], state.beliefs), regimes)

    if method == "paper":
        ancestors = _resampling.quantiles(
            state.weights, _resampling.even_levels(first, count, rows)
        )
        regimes = _resampling.categorical(second, rows, row[ancestors])
        beliefs, log_density = advance(ancestors, regimes)
        # These terms are zero. They carry the derivatives of the two draws' probabilities.
        for drawn in (state.weights[ancestors], rows[row[ancestors], regimes]):
            log_density += jnp.log(_resampling.likelihood_ratio(drawn))
        weights, gain = _normalised(log_density - jnp.log(count))
        probabilities = jnp.zeros(regime_count, weights.dtype).at[regimes].add(weights)
    else:
        thinned = branches is not None and branches < regime_count
        if thinned:
            successors, prior = _resampling.thinned(second, rows, row, branches or 1)
            columns, log_prior = successors.T, _resampling.log(prior)
        else:
            columns = jnp.arange(regime_count, dtype=jnp.int32)
            log_prior = _resampling.log(rows)[row]
            successors = jnp.broadcast_to(columns, log_prior.shape)

        def weigh(regime: Array) -> Array:
            if batched and given.initial_mean.size <= _batched.SMALL:
                return advance(jnp.arange(count), jnp.broadcast_to(regime, count))[1]
            return jax.vmap(update, (0, 0 if thinned else None))(state.beliefs, regime)[1]

        # Dense filters go a regime at a time, or memory would grow with their number.
        log_density = lax.map(weigh, columns).T if dense else jax.vmap(weigh, out_axes=1)(columns)
        log_prior += _resampling.log(state.weights)[:, None]
        every, gain = _normalised(
            jnp.where(log_prior > -jnp.inf, log_prior + log_density, -jnp.inf)
        )
        if thinned:
            probabilities = jnp.zeros(regime_count, every.dtype).at[successors].add(every)
        else:
            probabilities = every.sum(axis=0)
        if balance:
            favour = (lax.stop_gradient(probabilities) + _RAREST) ** -balance
            chosen, weights = _resampling.optimal(
                first, (every * favour[successors]).ravel(), count
            )
            weights /= favour[successors.ravel()[chosen]]
            weights, gain = weights / weights.sum(), gain + jnp.log(weights.sum())
        else:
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
    balance: float = 0.0,
) -> Filtered:
    """Run `step` over all observations, with the key `jax.random.fold_in(key, time)` at each.

    With either method, the gradient of `log_likelihood` is the particle estimate of the score: the
    weighted mean over histories of the gradient of log p(y, history). It is exact where the filter
    is. Otherwise it is not the slope for a fixed key, which misses the jumps between histories.

    Args:
        key: For the resampling.
        model: A `Model`, or a `Custom` one.
        observations: (time, observed), with NaN for a missing value.
        particles: How many histories to carry.
        method: As for `step`.
        branches: As for `step`.
        balance: As for `step`.

    Returns:
        The log likelihood, whose exponential is unbiased; the regimes' probabilities (time, regime)
        given the data so far; and the genealogy (time, particle), for `histories`.
    """
    _switching.require_length(model, observations)

    def advance(state: State, observation: Array) -> tuple[State, tuple[Array, ...]]:
        now = jax.random.fold_in(key, state.time)
        # The terms are summed at the end: a running total would round each to its own last digit.
        state = state._replace(log_likelihood=jnp.zeros_like(state.log_likelihood))
        state, info = step(
            now, model, state, observation, method=method, branches=branches, balance=balance
        )
        kept = (info.probabilities, state.regimes, state.weights, info.ancestors)
        return state, (state.log_likelihood, *kept)

    steps: tuple[Array, ...] = lax.scan(advance, init(model, particles), observations)[1]
    return Filtered(steps[0].sum(), *steps[1:])


def moments(state: State) -> tuple[Float[Array, " state"], Float[Array, "state state"]]:
    """The mean and covariance of a `Model`'s present state, over all particles.

    Args:
        state: From `step`.

    Returns:
        (state) and (state, state): m = Σ wᵢmᵢ, and Σ wᵢ(Pᵢ + (mᵢ − m)(mᵢ − m)').
    """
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

    Args:
        key: For the draws.
        filtered: From `filter`.
        count: How many.
        lag: In steps, or None.

    Returns:
        (count, time) regimes.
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


def rejuvenate(
    key: PRNGKeyArray,
    model: Model | Custom,
    observations: Array,
    filtered: Filtered,
    histories: Int[Array, "count time"],
    *,
    moves: int = 16,
) -> Int[Array, "count time"]:
    """Restore the variety that whole ancestries lack at early times.

    This is backward simulation by Metropolis–Hastings steps. At evenly spaced times, from the last
    to the first, each history is offered the past of a particle of that time, drawn in proportion
    to its weight and its chance of the history's next regime. It accepts with the ratio of the
    later observations' densities. A move costs one pass over the data.

    Args:
        key: For the draws.
        model: As for `filter`.
        observations: (time, observed), as for `filter`.
        filtered: Its result.
        histories: (count, time), whole ancestries.
        moves: At how many times.

    Returns:
        (count, time): equally weighted joint draws.
    """
    (count, length), switching = histories.shape, jnp.asarray(model.switching)
    times = jnp.arange(length)

    def move(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        current, cut = carry[0], (moves + 1 - index) * (length - 1) // (moves + 1)
        # The first pass changes nothing, and finds the densities of the histories as they came.
        cut = jnp.where(index > 0, cut, -1)
        levels = jax.random.uniform(jax.random.fold_in(key, index), (2, count, 1), carry[1].dtype)
        chances = switching[filtered.regimes[cut][None], current[:, cut + 1, None]]
        chosen = jax.vmap(_resampling.quantiles)(chances * filtered.weights[cut][None], levels[0])

        def back(particle: Array, time: Array) -> tuple[Array, Array]:
            earlier = jnp.where(time > cut, particle, filtered.ancestors[time, particle])
            return earlier, jnp.where(
                time > cut, current[:, time], filtered.regimes[time, particle]
            )

        offered = lax.scan(back, chosen[:, 0], times, reverse=True)[1].T
        found = jax.vmap(lambda history: log_densities(model, observations, history))(offered)
        gain = jnp.sum(found - carry[1], axis=1, keepdims=True, where=times[None] > cut)
        taken = (jnp.log(levels[1]) < gain) | (index == 0)
        return jnp.where(taken, offered, current), jnp.where(taken, found, carry[1])

    start = (
        histories.astype(filtered.regimes.dtype),
        jnp.zeros(histories.shape, filtered.weights.dtype),
    )
    return lax.fori_loop(0, (moves + 1) * (length > 1), move, start)[0]


def log_densities(
    model: Model | Custom, observations: Array, history: Int[Array, " time"]
) -> Float[Array, " time"]:
    """The log density of each observation, given the earlier ones and one history.

    Args:
        model: A `Model`, or a `Custom` one.
        observations: (time, observed), with NaN for a missing value.
        history: (time) regimes.

    Returns:
        (time): log p(y[t] | y[..t − 1], r[..t]), from the paper's equations 20 to 25.
    """
    _switching.require_length(model, observations)
    custom = _switching.as_custom(model)
    inputs = (jnp.arange(len(history)), history, observations)
    return lax.scan(lambda belief, now: custom.update(belief, *now), custom.initial_belief, inputs)[
        1
    ]


def paper_log_likelihood(
    model: Model | Custom, observations: Array, histories: Int[Array, "count time"]
) -> Float[Array, ""]:
    """The paper's equation 35. It is biased upward, since the histories have seen the data.

    Args:
        model: A `Model`, or a `Custom` one.
        observations: (time, observed), with NaN for a missing value.
        histories: (count, time) regimes.

    Returns:
        A scalar: the sum over time of the log of the histories' mean predictive density.
    """
    each = jax.vmap(lambda history: log_densities(model, observations, history))(histories)
    return jnp.sum(logsumexp(each, axis=0) - jnp.log(len(histories)))


def smooth(
    model: Model, observations: Float[Array, "time observed"], histories: Int[Array, "count time"]
) -> tuple[Float[Array, "time state"], Float[Array, "time state state"]]:
    """Means and covariances of the state: the histories' Kalman smoothers, mixed (equation 30).

    Args:
        model: A `Model`.
        observations: (time, observed), with NaN for a missing value.
        histories: (count, time) regimes of equal weight.

    Returns:
        (time, state) and (time, state, state), given all observations.
    """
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
