"""The Kalman filter, smoother and sampler in logarithmic depth, in square-root form.

A run of times is summed up by what it does to the state just before it, and by what its
observations say of that state. Runs join associatively, so one prefix scan filters, and one in
reverse gathers what the future says of every state.

A run conditions on the state before it, so this needs observations that stay uncertain when that
state is known. Each function also returns whether its filter obeyed the ordinary recursion.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jaxdecon_kernels import _prefix, _roots
from jaxdecon_kernels.kalman._model import Model, Moments, at, offset_at, seen_at

_Sound = Bool[Array, ""]


class _Move(NamedTuple):
    """Given x before a run, and the run's data, its last state is N(gain x + mean, root root')."""

    gain: Array
    mean: Array
    root: Array


class _Evidence(NamedTuple):
    """A run's data, as the equivalent observation `value` = `emission` x + unit noise."""

    emission: Array
    value: Array


_Run = tuple[_Move, _Evidence]


class _Filtered(NamedTuple):
    """A filter's results, with `steps` and `states` measured from `centre`."""

    centre: Array
    steps: _Run
    states: _Move
    log_likelihood: Array
    sound: Array


def filter(model: Model, observations: Float[Array, "time observed"]) -> tuple[Moments, _Sound]:
    """The moments of x[t] given y[0..t]."""
    centre, _, states, log_likelihood, sound = _forward(model, observations)
    return Moments(log_likelihood, centre + states.mean, _roots.square(states.root)), sound


def smooth(model: Model, observations: Float[Array, "time observed"]) -> tuple[Moments, _Sound]:
    """The moments of x[t] given all of y."""
    centre, steps, states, log_likelihood, sound = _forward(model, observations)
    states = _given_future(states, steps)
    moments = Moments(log_likelihood, centre + states.mean, _roots.square(states.root))
    return moments, sound & jnp.isfinite(states.mean).all()


def sample(
    model: Model, observations: Float[Array, "time observed"], noise: Float[Array, "time+1 noise"]
) -> tuple[Float[Array, "time state"], _Sound]:
    """A path given y, each state drawn given the one before and all later observations."""
    centre, steps, _, _, sound = _forward(model, observations)
    moves = _given_future(steps[0], steps)
    shocks = jnp.einsum("tij,tj->ti", moves.root, noise[:-1, : centre.shape[1]])
    path = centre + _prefix.recurrence(moves.gain, moves.mean + shocks)
    return path, sound & jnp.isfinite(path).all()


def _forward(model: Model, observations: Array) -> _Filtered:
    """Filter twice, the second time about the first's means.

    Rounding in a run's gain is multiplied by the state. Measured from its filtered mean, a state
    is no larger than its uncertainty.
    """
    times = jnp.arange(observations.shape[0])
    priors = _priors(model, times)
    emission, noise, observed = jax.vmap(lambda *now: seen_at(model, *now))(times, observations)

    def run(centre: Array, _: None) -> tuple[Array, tuple]:
        drift = jnp.einsum("tij,tj->ti", priors.gain, jnp.roll(centre, 1, axis=0)) - centre
        moves = priors._replace(mean=priors.mean + drift)
        seen = (emission, noise, observed - jnp.einsum("tij,tj->ti", emission, centre))
        steps = jax.vmap(_step)(moves, *seen)
        states = _prefix.scan(_join, steps)[0]
        return lax.stop_gradient(centre + states.mean), (centre, moves, seen, steps, states)

    _, passes = lax.scan(run, jnp.zeros_like(priors.mean), length=2)
    centre, moves, seen, steps, states = jax.tree.map(lambda each: each[-1], passes)
    before = jax.tree.map(lambda each: each[jnp.maximum(times - 1, 0)], states)
    now, sound = jax.vmap(_recur)(before, moves, seen, states)
    log_likelihood = _roots.log_density(now.innovation, now.scale, observations)
    return _Filtered(centre, steps, states, log_likelihood, sound.all())


def _step(prior: _Move, emission: Array, emission_cov: Array, observed: Array) -> _Run:
    """One time as a run of its own."""
    width, size = emission.shape
    now = _roots.update(prior.mean, prior.root, emission, emission_cov, observed)
    emission = solve_triangular(now.scale, emission @ prior.gain, lower=True)
    move = _Move(prior.gain - now.gain @ emission, now.mean, now.root)
    if width > size:
        lower, basis = _roots.triangularize(emission.T)
        return move, _Evidence(lower.T, basis @ now.innovation)
    spare = (0, size - width)
    return move, _Evidence(jnp.pad(emission, (spare, (0, 0))), jnp.pad(now.innovation, spare))


def _priors(model: Model, times: Array) -> _Move:
    """The move into each time, before any data. The first comes from nothing."""
    shocks, first = _roots.roots(model.transition_cov), _roots.root(model.initial_cov)

    def one(time: Array) -> _Move:
        return _Move(
            jnp.where(time > 0, at(model.transition, time - 1), 0.0),
            jnp.where(time > 0, offset_at(model.transition_offset, time - 1), model.initial_mean),
            jnp.where(time > 0, at(shocks, time - 1), first),
        )

    return jax.vmap(one)(times)


def _recur(before: _Move, prior: _Move, seen: tuple, own: _Move) -> tuple[_roots.Update, Array]:
    """An ordinary step of the filter, and whether it gives `own` to half the digits."""
    spread = jnp.hstack([prior.gain @ before.root, prior.root])
    now = _roots.update(prior.gain @ before.mean + prior.mean, spread, *seen)
    sd = jnp.linalg.norm(lax.stop_gradient(spread), axis=1)
    room = jnp.finfo(sd.dtype).eps ** 0.5 * sd
    apart = jnp.abs(_roots.square(now.root) - _roots.square(own.root))
    return now, (jnp.abs(now.mean - own.mean) <= room).all() & (apart <= jnp.outer(room, sd)).all()


def _given_future(moves: _Move, steps: _Run) -> _Move:
    """Moves into each time, given also the observations after it."""
    onward = _prefix.scan(_join, steps, reverse=True)[1]
    later = jax.tree.map(lambda each: jnp.concatenate([each[1:], jnp.zeros_like(each[:1])]), onward)

    def one(move: _Move, evidence: _Evidence) -> _Move:
        system = _system(move, evidence)
        lower, basis = _roots.triangularize(system[:, : len(move.mean)].T)
        return _solved(move, lower, basis @ system[:, len(move.mean) :])

    return jax.vmap(one)(moves, later)


def _join(earlier: _Run, later: _Run) -> _Run:
    (move, evidence), (onward, ahead) = earlier, later
    size = len(move.mean)
    own = jnp.column_stack([jnp.zeros_like(move.root), *evidence])
    system = jnp.vstack([_system(move, ahead), own])
    # Eliminating the move's noise leaves what both runs say of the state before them.
    lower, basis = _roots.triangularize(system[:, :-1].T)
    value = basis @ system[:, -1]
    move = _solved(
        move, lower[:size, :size], jnp.column_stack([lower[size:, :size].T, value[:size]])
    )
    root = _roots.triangularize(jnp.hstack([onward.gain @ move.root, onward.root]))[0]
    joined = _Move(onward.gain @ move.gain, onward.gain @ move.mean + onward.mean, root)
    return joined, _Evidence(lower[size:, size:].T, value[size:])


def _system(move: _Move, evidence: _Evidence) -> Array:
    """Least squares for a move's noise and the state before it, with the target as last column."""
    size = len(move.mean)
    emission, value = evidence
    rows = [emission @ move.root, emission @ move.gain, value - emission @ move.mean]
    return jnp.vstack([jnp.eye(size, 2 * size + 1, dtype=value.dtype), jnp.column_stack(rows)])


def _solved(move: _Move, lower: Array, right: Array) -> _Move:
    """The move, where lower' × its noise = right × (−the state before, 1) + unit noise."""
    root = solve_triangular(lower, move.root.T, lower=True).T
    shift = root @ right
    return _Move(move.gain - shift[:, :-1], move.mean + shift[:, -1], root)
