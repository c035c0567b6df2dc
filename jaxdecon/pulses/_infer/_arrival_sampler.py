"""Timing error on arrivals: each pulse leaves on a clock, and is stamped early or late.

    arrival[i] = (the time of slot[i] in the repeating cycle) + wander[i] + error[i]

The errors are Student-t, so neighbouring intervals are negatively correlated. The wander is a
random walk, which starts afresh after a break. Given the wander, the slots are a hidden Markov
chain; given the slots and the errors' weights, levels and wander are Gaussian.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm

from jaxdecon.inference._runner import Info
from jaxdecon.pulses._infer import _interval_sampler as _sampler
from jaxdecon.pulses._infer import _wander
from jaxdecon.pulses._model import _intervals as _model
from jaxdecon.pulses._model import _trellis
from jaxdecon.pulses._model._intervals import Anchor, AnyArray, Data, Rates
from jaxdecon.pulses._model._trellis import BLOCK, DEPTH, SPURIOUS, Edges, Pattern, Trellis

_NEVER = {64: 1e-60, 32: 1e-17}
"""The weight of the impossible, so that some pattern always has one. Its square is above zero."""


class State(NamedTuple):
    levels: AnyArray
    """Less the anchor's. Zero in the padding."""
    log_scale: AnyArray
    tail: AnyArray
    log_wander: AnyArray
    """The random walk's standard deviation over a unit of time."""
    rates: Rates
    slot: AnyArray
    """Each genuine arrival's number among the pulses sent."""
    count: AnyArray
    weights: AnyArray
    """Each error is Gaussian with its precision multiplied by this. Zero if spurious."""


class Draw(NamedTuple):
    levels: Array
    """Less the anchor's."""
    scale: Array
    degrees: Array
    wander: Array
    last_error: Array
    log_density: Array
    """Of the data given this sweep's clock."""
    jitter_sd: Array
    count: Array  # type: ignore[assignment]
    place: Array


def step(key: Array, state: State, data: Data) -> tuple[State, Info]:
    """One Gibbs sweep. Its large output is each arrival's error."""
    keys = jax.random.split(key, 5)
    state, steady = _draw_clock(keys[0], state, data)
    state = _draw_scalars(keys[1], state, steady - _slot_times(state.slot, state, data), data)
    state, pattern, total = _draw_slots(keys[2], state, steady, data)
    genuine = _genuine(state, data)
    errors = jnp.where(genuine, steady - _slot_times(state.slot, state, data), 0)
    degrees, variance = 1 + jnp.exp(state.tail), _variance(state.log_scale, data)
    weights = _wander.gamma(keys[3], (degrees + 1) / 2, len(errors))
    weights *= 2 * genuine / (degrees + errors**2 / variance)
    plain = _sampler.is_jitter(errors, variance, _levels(state, data), data)
    draw = Draw(
        state.levels,
        jnp.sqrt(variance),
        degrees,
        jnp.exp(state.log_wander),
        errors[jnp.argmax(genuine * jnp.arange(len(errors)))],
        total + _model.log_exposure(state.rates, data),
        _sampler.root_mean(keys[4], errors**2, genuine & plain),
        *_sampler.compact(pattern, data),
    )
    return state._replace(weights=weights), Info(draw, errors)


def best_pattern(state: State, data: Data) -> tuple[Array, Array]:
    """The most probable pattern under the mean clock of this state."""
    residual = _times(state, data) - _slot_times(state.slot, state, data)
    filtered = _wander.filter(residual[:, None], *_noise(state, state.log_wander, data))
    steady = _times(state, data) - _wander.smooth(filtered, jnp.ones(1), jnp.zeros(len(residual)))
    return _sampler.compact(_draw_slots(jax.random.key(0), state, steady, data, True)[1], data)


def trellis(state: State, steady: Array, data: Data) -> tuple[Trellis, Array]:
    """The hidden chain, whose two places are the slots on either side of an arrival; and those."""
    levels, never = _levels(state, data), _NEVER[jnp.finfo(steady.dtype).bits]
    cycles = jnp.floor(steady / levels.sum())
    passed = (steady - cycles * levels.sum())[:, None] >= jnp.cumsum(levels)[None, :]
    cycles = cycles.astype(int) + _anchor(state, data).cycles
    before = cycles * data.period + jnp.minimum(passed.sum(axis=1), data.period - 1)
    slots = before[:, None] + jnp.arange(2)[None, :]
    errors = steady[:, None] - _slot_times(slots.T, state, data).T
    density = _model.noise_density(errors, _variance(state.log_scale, data), state.tail) + never
    earlier = jnp.stack([jnp.roll(slots, depth + 1, axis=0) for depth in range(DEPTH)], axis=1)

    def edges(first: Array) -> Edges:
        here, there, fit, gaps, unknown = (
            lax.dynamic_slice_in_dim(each, first, BLOCK)
            for each in (slots, earlier, density, data.gaps, data.unknown)
        )
        exact = here[:, None, None, :] - there[..., None]
        count = jnp.clip(exact, 1, _model.LONGEST_RUN).astype(jnp.int32)
        weight = jnp.where(count == exact, _model.count_probability(count, state.rates), never)
        weight *= fit[:, None, None, :] * ~unknown[:, :, None, None]
        source = jnp.broadcast_to(jnp.arange(2, dtype=jnp.int32)[:, None], count.shape)
        restart = (unknown * _model.edge_weight(gaps))[:, :, None] * fit[:, None, :]
        return Edges(source, count, weight, restart)

    spurious = jnp.exp(state.rates.log_spurious)
    return Trellis(edges, data.size, 2, spurious, _model.ending(data)), slots


def _draw_slots(
    key: Array, state: State, steady: Array, data: Data, best: bool = False
) -> tuple[State, Pattern, Array]:
    chain, slots = trellis(state, steady, data)
    pattern, total = _trellis.draw(key, chain, len(steady), best)
    index = jnp.arange(len(steady))
    slot = slots[
        jnp.maximum(index - (pattern.count == SPURIOUS) * (pattern.depth + 1), 0), pattern.place
    ]
    count = jnp.where(index < data.size, pattern.count, SPURIOUS)
    return state._replace(slot=slot, count=count), pattern._replace(place=slot % data.period), total


def _draw_clock(key: Array, state: State, data: Data) -> tuple[State, Array]:
    """The wander's size and the levels, each with the wander integrated out; then the wander.

    Returns the arrivals less the wander.
    """
    size_key, levels_key, accept_key, wander_key = jax.random.split(key, 4)
    priors, width, present = data.priors, len(state.levels), _levels(state, data)
    residual = _times(state, data) - _slot_times(state.slot, state, data)

    def of_size(log_wander: Array) -> Array:
        filtered = _wander.filter(residual[:, None], *_noise(state, log_wander[0], data))
        return _wander.log_likelihood(filtered) + norm.logpdf(log_wander[0], *priors.log_wander)

    log_wander = _metropolis(size_key, of_size, state.log_wander[None], jnp.array([0.7]), 3)[0]

    # The unknowns are the changes in the cycle's length and in each later pulse's offset. In terms
    # of the levels themselves, a long train's regression would be all but singular.
    places = jnp.arange(width)
    active = places < data.period
    design = ((state.slot % data.period)[:, None] == places[None, :]).astype(float)
    design = design.at[:, 0].set(state.slot // data.period)
    following = ((places + 1) % data.period)[:, None] == places[None, :]
    to_levels = (following - jnp.diag((places > 0) * 1.0)) * active[:, None]
    filtered = _wander.filter(
        jnp.column_stack([residual, design]), *_noise(state, log_wander, data)
    )
    gram = _sampler.cross(filtered.whitened, filtered.whitened)
    # A broad normal stands in for the prior, and a Metropolis step makes up the difference.
    precision = gram[1:, 1:] + to_levels.T @ to_levels / 100 + jnp.diag(~active * 1.0)
    root = jnp.linalg.cholesky(precision)
    information = gram[1:, 0] - to_levels.T @ present / 100
    white = jax.scipy.linalg.solve_triangular(root, information, lower=True)
    change = jax.scipy.linalg.solve_triangular(
        root.T, white + jax.random.normal(levels_key, (width,))
    )

    def excess(levels: Array) -> Array:
        each = norm.logpdf(jnp.log(levels), *priors.log_level) - jnp.log(levels) + levels**2 / 200
        return jnp.where(active, each, 0).sum()

    gain = excess(present + to_levels @ change) - excess(present)
    change = jnp.where(-jax.random.exponential(accept_key) < gain, change, 0)
    normals = jax.random.normal(wander_key, residual.shape)
    wander = _wander.smooth(filtered, jnp.append(1.0, -change), normals)
    state = state._replace(levels=state.levels + to_levels @ change, log_wander=log_wander)
    return state, _times(state, data) - wander


def _draw_scalars(key: Array, state: State, errors: Array, data: Data) -> State:
    """The errors' scale and tail with their weights integrated out, and the rates."""
    noise_key, rates_key = jax.random.split(key)
    priors, genuine = data.priors, _genuine(state, data)
    spurious, losses = data.size - genuine.sum(), (state.count > 1).sum()

    def of_noise(values: Array) -> Array:
        each = _model.log_noise_density(errors, _variance(values[0], data), values[1])
        prior = norm.logpdf(values[0], *priors.log_centre) + norm.logpdf(values[1], *priors.tail)
        return jnp.where(genuine, each, 0).sum() + prior

    def of_rates(values: Array) -> Array:
        rates = Rates(*values, state.rates.logit_pause)  # type: ignore[call-arg]
        faults = _model.log_faults(rates, state.count, spurious, data)
        return faults + _model.log_rates_prior(rates, priors)

    steps = jnp.array([1.5, 15.0]) / jnp.sqrt(data.size)
    scale, tail = _metropolis(
        noise_key, of_noise, jnp.stack([state.log_scale, state.tail]), steps, 2
    )
    steps = 2 / jnp.sqrt(1.0 + jnp.stack([losses, losses / 3, spurious]))
    loss, run, rate = _metropolis(rates_key, of_rates, jnp.stack(state.rates[:3]), steps, 2)
    rates = Rates(loss, run, rate, state.rates.logit_pause)
    return state._replace(log_scale=scale, tail=tail, rates=rates)


def _metropolis(
    key: Array, target: Callable[[Array], Array], values: Array, steps: Array, rounds: int
) -> Array:
    """A random walk in each coordinate in turn, with steps over a range of sizes."""
    moves = rounds * len(values)
    size, sign, accept = jax.random.uniform(key, (3, moves + 1))
    jumps = jnp.where(sign < 0.5, -1, 1) * 0.25 * 16**size

    def move(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # The first move goes nowhere, and only finds the height.
        axis = index % len(values)
        proposal = carry[0].at[axis].add((index > 0) * jumps[index] * steps[axis])
        height = target(proposal)
        taken = jnp.log(accept[index]) < height - carry[1]
        return jnp.where(taken, proposal, carry[0]), jnp.where(taken, height, carry[1])

    return lax.fori_loop(0, moves + 1, move, (values, jnp.array(-jnp.inf)))[0]


def _anchor(state: State, data: Data) -> Anchor:
    zeros = jnp.zeros(len(data.gaps), int)
    return data.anchor or Anchor(jnp.zeros_like(state.levels), zeros, jnp.cumsum(data.gaps[:, 0]))


def _levels(state: State, data: Data) -> Array:
    return _anchor(state, data).levels + state.levels


def _times(state: State, data: Data) -> Array:
    """Of each arrival, since its cycle of the anchor would begin under the present levels."""
    anchor = _anchor(state, data)
    return anchor.phases - anchor.cycles * state.levels.sum()


def _slot_times(slot: Array, state: State, data: Data) -> Array:
    """Of a slot for each arrival, along the last axis, from the same origins as `_times`."""
    levels = _levels(state, data)
    cycles = slot // data.period - _anchor(state, data).cycles.reshape(
        (1,) * (slot.ndim - 1) + (-1,)
    )
    return cycles * levels.sum() + (jnp.cumsum(levels) - levels)[slot % data.period]


def _genuine(state: State, data: Data) -> Array:
    return (jnp.arange(len(state.count)) < data.size) & (state.count != SPURIOUS)


def _variance(log_scale: Array, data: Data) -> Array:
    return jnp.exp(2 * log_scale) + data.floor**2 / 2


def _noise(state: State, log_wander: Array, data: Data) -> tuple[Array, Array]:
    """Each arrival's precision, and the variance of the wander's step up to it."""
    steps = jnp.where(
        data.unknown[:, 0], _wander.DIFFUSE, jnp.exp(2 * log_wander) * data.gaps[:, 0]
    )
    return state.weights / _variance(state.log_scale, data), steps
