"""Moves on each sensor's direct arrival and echoes, given the source.

A narrow-band source makes neighbouring lags look alike, so no arrival can move far on its own.
Each move here takes out two arrivals and redraws both from their exact joint conditional, with all
of the sensor's amplitudes integrated out. That one move adds, deletes, shifts, splits and merges
echoes, and exchanges an echo with the direct arrival.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.array import _model as model
from jaxdecon.array._model import Problem, Source
from jaxdecon_kernels import spike_slab
from jaxdecon_kernels._filters import delay_taps

_DELAYS = 24
"""Delays tried at once for a direct arrival."""
_EMPTY_WEIGHT = 0.25
"""How often an empty slot is picked, against one that holds an echo."""


class _Sensor(NamedTuple):
    """A sensor's arrivals, without their amplitudes. Lag `taps` marks an empty slot."""

    delay: Array
    flipped: Array
    lags: Array


def update(
    key: PRNGKeyArray,
    problem: Problem,
    source: Source,
    gram: Float[Array, "sensor tap tap"],
    cross: Float[Array, "sensor tap"],
    rounds: int,
) -> Source:
    """Redraw one source's arrivals at every sensor, then their amplitudes."""
    law = model.delay_prior(problem, source.slowness, source.origin, source.delay_scatter)
    none = problem.taps

    def one(key: Array, sensor: _Sensor, plane: Array, gram: Array, cross: Array) -> tuple:
        moves = _Moves(problem, source, jnp.pad(gram, (0, 1)), jnp.pad(cross, (0, 1)))
        keys = jax.random.split(key, (rounds + 1, 2))

        def round_(sensor: _Sensor, keys: Array) -> tuple[_Sensor, None]:
            sensor = moves.two_echoes(keys[0], sensor)
            return moves.direct_and_echo(
                keys[1], sensor, type(law)(law.df[0], plane, law.scale[0])
            ), None

        sensor, _ = lax.scan(round_, sensor, keys[1:])
        return sensor, spike_slab.draw_coefficients(keys[0, 0], *moves.regression(sensor))

    sensors = _Sensor(
        source.delay, source.flipped, jnp.where(source.echo_on, source.echo_lag, none)
    )
    keys = jax.random.split(key, source.delay.shape[0])
    sensors, amplitudes = jax.vmap(one)(keys, sensors, law.loc, gram, cross)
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
    gram: Array
    cross: Array

    def regression(self, sensor: _Sensor, direct: float = 1.0) -> tuple[Array, ...]:
        """The arguments that `spike_slab` takes for this sensor's arrivals."""
        source, columns, slots = self.source, self.cross.shape[0], self.problem.slots
        atoms = jnp.concatenate(
            [direct * delay_taps(sensor.delay[None], columns), jax.nn.one_hot(sensor.lags, columns)]
        )
        is_direct = jnp.arange(slots + 1) == 0
        mean = jnp.where(is_direct, 1.0 - 2.0 * sensor.flipped, source.echo_mean)
        return (
            self.gram,
            self.cross,
            atoms,
            mean,
            jnp.where(is_direct, source.gain_sd, source.echo_sd),
        )

    def two_echoes(self, key: Array, sensor: _Sensor) -> _Sensor:
        none, slots = self.problem.taps, self.problem.slots
        pick, draw = jax.random.split(key)
        weight = _weight(sensor.lags < none)
        pairs = jnp.outer(weight, weight) * (1 - jnp.eye(slots))
        first, second = jnp.divmod(jax.random.choice(pick, slots**2, p=pairs.ravel()), slots)
        rest = sensor.lags.at[first].set(none).at[second].set(none)
        gram, cross = spike_slab.integrate_out(*self.regression(sensor._replace(lags=rest)))
        echoes = self._echo_candidates(gram, cross)

        # The chance of picking these slots depends on what they hold, so it joins the target.
        on = jnp.arange(none + 1) < none
        single = self._echo_log_prior(sensor.delay[None])[0] + jnp.log(_weight(on))
        count = (rest < none).sum() + jnp.arange(3)
        total = _total_weight(count, slots) ** 2 - count - (slots - count) * _EMPTY_WEIGHT**2
        log_total = jnp.log(total)
        picked = jnp.where(
            on[:, None] & on[None, :],
            log_total[2],
            jnp.where(on[:, None] | on[None, :], log_total[1], log_total[0]),
        )
        log_prior = single[:, None] + single[None, :] - picked
        one, other = spike_slab.draw_pair(draw, echoes, echoes, gram, log_prior)
        return sensor._replace(lags=rest.at[first].set(one).at[second].set(other))

    def direct_and_echo(self, key: Array, sensor: _Sensor, delay_prior: object) -> _Sensor:
        problem, none = self.problem, self.problem.taps
        pick, comb, draw = jax.random.split(key, 3)
        slot = jax.random.choice(pick, problem.slots, p=_weight(sensor.lags < none))
        rest = sensor.lags.at[slot].set(none)
        gram, cross = spike_slab.integrate_out(*self.regression(sensor._replace(lags=rest), 0.0))

        # A comb of random pitch with one tooth, any one, on the present delay. Every tooth would
        # have drawn the same comb, so a Gibbs draw among them is exact for a continuous delay.
        uniforms = jax.random.uniform(comb, (2,))
        pitch = jnp.exp(jnp.log(0.02) + uniforms[0] * jnp.log(3.0 / 0.02))
        delays = sensor.delay + pitch * (jnp.arange(_DELAYS) - jnp.floor(uniforms[1] * _DELAYS))
        atoms = delay_taps(delays, none + 1).at[:, none].set(0.0)
        overlap = atoms @ gram

        others = (rest < none).sum()
        on = jnp.arange(none + 1) < none
        room = model.fits(problem, delays) & (model.first_echo(delays) <= rest.min())
        own = delay_prior.log_prob(delays) - others * self._log_room(delays)
        picked = jnp.log(_weight(on) / _total_weight(others + on, problem.slots))
        log_prior = (
            jnp.where(room, own, -jnp.inf)[:, None] + self._echo_log_prior(delays) + picked[None, :]
        )

        def twice(array: Array) -> Array:
            return jnp.concatenate([array, array])

        flipped = jnp.arange(2 * _DELAYS) // _DELAYS
        polarity = jnp.log(jnp.where(flipped, model.REVERSED, 1 - model.REVERSED))
        direct = spike_slab.Candidates(
            twice((overlap * atoms).sum(axis=1)),
            twice(atoms @ cross),
            1.0 - 2.0 * flipped,
            self.source.gain_sd,
        )
        index, lag = spike_slab.draw_pair(
            draw,
            direct,
            self._echo_candidates(gram, cross),
            twice(overlap),
            twice(log_prior) + polarity[:, None],
        )
        return _Sensor(twice(delays)[index], flipped[index], rest.at[slot].set(lag))

    def _echo_candidates(self, gram: Array, cross: Array) -> spike_slab.Candidates:
        return spike_slab.Candidates(
            jnp.diag(gram), cross, self.source.echo_mean, self.source.echo_sd
        )

    def _log_room(self, delays: Array) -> Array:
        return jnp.log(jnp.maximum(self.problem.last_echo + 1.0 - model.first_echo(delays), 1.0))

    def _echo_log_prior(self, delays: Array) -> Array:
        """The prior of one slot's lag, or of its being empty, for each direct delay."""
        lag = jnp.arange(self.problem.taps + 1)[None, :]
        rate = self.source.echo_rate
        allowed = (lag >= model.first_echo(delays)[:, None]) & (lag <= self.problem.last_echo)
        present = jnp.where(allowed, (jnp.log(rate) - self._log_room(delays))[:, None], -jnp.inf)
        return jnp.where(lag == self.problem.taps, jnp.log1p(-rate), present)


def _weight(on: Array) -> Array:
    return jnp.where(on, 1.0, _EMPTY_WEIGHT)


def _total_weight(count: Array, slots: int) -> Array:
    return count + (slots - count) * _EMPTY_WEIGHT
