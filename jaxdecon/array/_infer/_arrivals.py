"""Moves on each sensor's direct arrival and echoes, given the source.

A narrow-band source makes neighbouring lags look alike, so no arrival can move far on its own.
Each move here takes out two or three arrivals and redraws them from their exact joint conditional,
with all of the sensor's amplitudes integrated out. That adds, deletes, shifts, splits and merges
echoes, and exchanges an echo with the direct arrival.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.array._model import _state as model
from jaxdecon.array._model._filters import delay_taps
from jaxdecon.array._model._state import Problem, Source
from jaxdecon_kernels import spike_slab
from jaxdecon_kernels.spike_slab import Candidates

_ROUNDS = 3
_DELAYS = 24
"""Delays tried at once for a direct arrival."""
_PAIR_WINDOW, _TRIPLE_WINDOW = 31, 15
"""Lags tried at once for an echo."""
_EMPTY_WEIGHT = 0.15
"""How often an empty slot is picked, against one that holds an echo."""


class _Sensor(NamedTuple):
    """A sensor's arrivals, without their amplitudes. Lag `taps` marks an empty slot."""

    delay: Array
    flipped: Array
    lags: Array


class _Opening(NamedTuple):
    """Two slots that were emptied, and what they may be filled with."""

    slots: Array
    rest: Array
    """The lags that stay."""
    choices: Array
    """The lags of a window, and last the mark of an empty slot."""
    log_picked: Array
    """For each pair of choices, the chance that these slots would then have been picked."""
    possible: Array


def update(
    key: PRNGKeyArray,
    problem: Problem,
    source: Source,
    gram: Float[Array, "sensor tap tap"],
    cross: Float[Array, "sensor tap"],
) -> Source:
    """Redraw one source's arrivals at every sensor, then their amplitudes."""
    plane = model.plane_wave(problem, source.slowness, source.origin)
    none = problem.taps

    def one(key: Array, sensor: _Sensor, plane: Array, gram: Array, cross: Array) -> tuple:
        moves = _Moves(problem, source, plane, jnp.pad(gram, (0, 1)), jnp.pad(cross, (0, 1)))
        keys = jax.random.split(key, (_ROUNDS + 1, 2))

        def round_(sensor: _Sensor, keys: Array) -> tuple[_Sensor, None]:
            return moves.direct_and_two(keys[1], moves.two_echoes(keys[0], sensor)), None

        sensor, _ = lax.scan(round_, moves.direct_and_echo(keys[0, 0], sensor), keys[1:])
        return sensor, spike_slab.draw_coefficients(keys[0, 1], *moves.regression(sensor))

    lags = jnp.where(source.echo_on, source.echo_lag, none)
    keys = jax.random.split(key, source.delay.shape[0])
    sensors, amplitudes = jax.vmap(one)(
        keys, _Sensor(source.delay, source.flipped, lags), plane, gram, cross
    )
    return source._replace(
        delay=sensors.delay,
        flipped=sensors.flipped,
        gain=amplitudes[:, 0],
        echo_on=(sensors.lags < none).astype(int),
        echo_lag=jnp.minimum(sensors.lags, problem.last_echo),
        echo=amplitudes[:, 1:],
    )


class _Moves(NamedTuple):
    """One sensor's regression, with a last column of zeros that stands for "no echo"."""

    problem: Problem
    source: Source
    plane: Array
    gram: Array
    cross: Array

    def regression(self, sensor: _Sensor, direct: float = 1.0) -> tuple[Array, ...]:
        """The arguments that `spike_slab` takes for this sensor's arrivals."""
        source, columns = self.source, self.cross.shape[0]
        atoms = jnp.concatenate(
            [direct * delay_taps(sensor.delay[None], columns), jax.nn.one_hot(sensor.lags, columns)]
        )
        is_direct = jnp.arange(self.problem.slots + 1) == 0
        mean = jnp.where(is_direct, 1.0 - 2.0 * sensor.flipped, source.echo_mean)
        sd = jnp.where(is_direct, source.gain_sd, source.echo_sd)
        return self.gram, self.cross, atoms, mean, sd

    def two_echoes(self, key: Array, sensor: _Sensor) -> _Sensor:
        """Two echoes, within a window at random."""
        pick, draw = jax.random.split(key)
        place, which = jax.random.uniform(pick, (2,))
        earliest = self.plane - _PAIR_WINDOW / 3
        start = earliest + place * (self.problem.last_echo - _PAIR_WINDOW / 3 - earliest)
        opening = self._open(which, sensor, start, _PAIR_WINDOW)
        choices = opening.choices
        gram, cross = spike_slab.integrate_out(*self.regression(sensor._replace(lags=opening.rest)))
        gram = gram[choices][:, choices]
        echoes = self._echoes(gram, cross[choices])
        single = self._echo_log_prior(sensor.delay[None], choices)[0]
        log_prior = single[:, None] + single[None, :] + opening.log_picked
        pair = spike_slab.draw_pair(draw, echoes, echoes, gram, log_prior)
        return _filled(sensor, opening, sensor.delay, *pair)

    def direct_and_two(self, key: Array, sensor: _Sensor) -> _Sensor:
        """The direct arrival, a little, and two echoes that follow it closely."""
        pick, draw = jax.random.split(key)
        uniforms = jax.random.uniform(pick, (3,))
        opening = self._open(uniforms[0], sensor, self.plane + 1, _TRIPLE_WINDOW)
        choices = opening.choices
        gram, cross = spike_slab.integrate_out(
            *self.regression(sensor._replace(lags=opening.rest), 0.0)
        )
        delays, atoms, own = self._comb(uniforms[1:], sensor.delay, opening.rest, 0.03, 0.3)
        overlap = atoms @ gram
        direct = Candidates(
            (overlap * atoms).sum(axis=1),
            atoms @ cross,
            1.0 - 2.0 * sensor.flipped,
            self.source.gain_sd,
        )
        gram = gram[choices][:, choices]
        single = self._echo_log_prior(delays, choices)
        log_prior = (own[:, None] + single)[:, :, None] + single[:, None, :]
        index, *pair = spike_slab.draw_triple(
            draw,
            direct,
            self._echoes(gram, cross[choices]),
            overlap[:, choices],
            gram,
            log_prior + opening.log_picked[None],
        )
        return _filled(sensor, opening, delays[index], *pair)

    def direct_and_echo(self, key: Array, sensor: _Sensor) -> _Sensor:
        """The direct arrival, far and with either polarity, and one echo anywhere."""
        problem, none = self.problem, self.problem.taps
        pick, draw = jax.random.split(key)
        uniforms = jax.random.uniform(pick, (3,))
        slot = _choose(uniforms[0], _weight(sensor.lags < none))
        rest = sensor.lags.at[slot].set(none)
        gram, cross = spike_slab.integrate_out(*self.regression(sensor._replace(lags=rest), 0.0))
        delays, atoms, own = self._comb(uniforms[1:], sensor.delay, rest, 0.1, 3.0)
        overlap = atoms @ gram

        lags = jnp.arange(none + 1)
        count = (rest < none).sum() + (lags < none)
        picked = jnp.log(_weight(lags < none) / _total_weight(count, problem.slots))
        log_prior = own[:, None] + self._echo_log_prior(delays, lags) + picked[None, :]

        def twice(array: Array) -> Array:
            return jnp.concatenate([array, array])

        flipped = jnp.arange(2 * _DELAYS) // _DELAYS
        polarity = jnp.log(jnp.where(flipped, model.REVERSED, 1 - model.REVERSED))
        direct = Candidates(
            twice((overlap * atoms).sum(axis=1)),
            twice(atoms @ cross),
            1.0 - 2.0 * flipped,
            self.source.gain_sd,
        )
        echoes = self._echoes(gram, cross)
        index, lag = spike_slab.draw_pair(
            draw, direct, echoes, twice(overlap), twice(log_prior) + polarity[:, None]
        )
        return _Sensor(twice(delays)[index], flipped[index], rest.at[slot].set(lag))

    def _open(self, uniform: Array, sensor: _Sensor, start: Array, width: int) -> _Opening:
        """Pick two of the slots that are empty or within a window, and empty them.

        The move cannot change which slots those are. The chance of each pair does depend on what
        the slots hold, so it joins the target.
        """
        none, slots = self.problem.taps, self.problem.slots
        width = min(width, none)
        first = jnp.clip(jnp.floor(start).astype(int), 0, none - width)
        inside = (sensor.lags >= first) & (sensor.lags < first + width)
        eligible = inside | (sensor.lags == none)
        weight = _weight(inside) * eligible
        pair = _choose(uniform, (jnp.outer(weight, weight) * (1 - jnp.eye(slots))).ravel())
        pair = jnp.stack(jnp.divmod(pair, slots))

        on, size = jnp.arange(width + 1) < width, eligible.sum()
        count = inside.sum() - inside[pair].sum() + jnp.arange(3)
        total = _total_weight(count, size) ** 2 - count - (size - count) * _EMPTY_WEIGHT**2
        by_count = (2 - jnp.arange(3)) * jnp.log(_EMPTY_WEIGHT) - jnp.log(total)
        return _Opening(
            slots=pair,
            rest=sensor.lags.at[pair].set(none),
            choices=jnp.where(on, first + jnp.arange(width + 1), none),
            log_picked=by_count[on[:, None].astype(int) + on[None, :]],
            possible=size >= 2,
        )

    def _comb(
        self, uniforms: Array, delay: Array, rest: Array, finest: float, coarsest: float
    ) -> tuple[Array, Array, Array]:
        """Delays for the direct arrival, their filters, and their prior given the other echoes.

        They form a comb of random pitch with one tooth, any one, on the present delay. Every tooth
        would have drawn the same comb, so a Gibbs draw among them is exact for a continuous delay.
        """
        none = self.problem.taps
        pitch = finest * (coarsest / finest) ** uniforms[0]
        delays = delay + pitch * (jnp.arange(_DELAYS) - jnp.floor(uniforms[1] * _DELAYS))
        room = model.fits(self.problem, delays) & (model.first_echo(delays) <= rest.min())
        law = model.delay_prior(self.problem, self.plane, self.source.delay_scatter)
        prior = law.log_prob(delays) - (rest < none).sum() * self._log_room(delays)
        atoms = delay_taps(delays, none + 1).at[:, none].set(0.0)
        return delays, atoms, jnp.where(room, prior, -jnp.inf)

    def _echoes(self, gram: Array, cross: Array) -> Candidates:
        return Candidates(jnp.diag(gram), cross, self.source.echo_mean, self.source.echo_sd)

    def _log_room(self, delays: Array) -> Array:
        return jnp.log(jnp.maximum(self.problem.last_echo + 1.0 - model.first_echo(delays), 1.0))

    def _echo_log_prior(self, delays: Array, lags: Array) -> Array:
        """The prior of one slot's lag, or of its being empty, for each direct delay."""
        lag, rate = lags[None, :], self.source.echo_rate
        allowed = (lag >= model.first_echo(delays)[:, None]) & (lag <= self.problem.last_echo)
        present = jnp.where(allowed, (jnp.log(rate) - self._log_room(delays))[:, None], -jnp.inf)
        return jnp.where(lag == self.problem.taps, jnp.log1p(-rate), present)


def _filled(old: _Sensor, opening: _Opening, delay: Array, one: Array, other: Array) -> _Sensor:
    lags = opening.rest.at[opening.slots].set(opening.choices[jnp.stack([one, other])])
    return old._replace(
        delay=jnp.where(opening.possible, delay, old.delay),
        lags=jnp.where(opening.possible, lags, old.lags),
    )


def _choose(uniform: Array, weights: Array) -> Array:
    running = jnp.cumsum(weights)
    return jnp.argmax(running > uniform * running[-1])


def _weight(on: Array) -> Array:
    return jnp.where(on, 1.0, _EMPTY_WEIGHT)


def _total_weight(count: Array, slots: Array | int) -> Array:
    return count + (slots - count) * _EMPTY_WEIGHT
