"""Moves on each sensor's direct arrival and echoes, given the source.

A narrow-band source makes neighbouring lags look alike, so no arrival can move far on its own.
Where there are echoes, a move takes out two or three arrivals and redraws them from their exact
joint conditional, with all of the sensor's amplitudes integrated out. That adds, deletes, shifts,
splits and merges echoes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.array._model import _spectral as model
from jaxdecon.array._model._filters import delay_taps
from jaxdecon.array._model._priors import Table
from jaxdecon.array._model._signal import Leaf
from jaxdecon.array._model._spectral import Geometry, Laws, Source
from jaxdecon.array._prepare._alignment import DEGREES
from jaxdecon_kernels import spike_slab
from jaxdecon_kernels.spike_slab import Candidates

_DELAYS = 12
"""Delays tried at once for a direct arrival."""
_PAIR_WINDOW, _TRIPLE_WINDOW = 24, 11
"""Lags tried at once for an echo."""
_EMPTY_WEIGHT = 0.15
"""How often an empty slot is picked, against one that holds an echo."""


class Regression(NamedTuple):
    """Of the sensors on a source's taps, with the scattering integrated out.

    The Gram matrix is Toeplitz less a part of low rank, and only small blocks of it are formed.
    """

    lagged: Float[Leaf, " tap"]
    link: Float[Leaf, "tap term"]
    level: Float[Leaf, "..."]
    shrink: Float[Leaf, "... term"]
    cross: Float[Leaf, "... tap"]

    def among(self, taps: Array) -> tuple[Array, Array]:
        """One sensor's Gram matrix and cross products. One past the last tap is a zero column."""
        real = taps < len(self.lagged)
        link = self.link.at[taps].get(mode="clip") * real[:, None]
        lagged = self.lagged.at[jnp.abs(taps[:, None] - taps[None, :])].get(mode="clip")
        gram = jnp.where(real[:, None] & real[None, :], self.level * lagged, 0.0)
        cross = self.cross.at[taps].get(mode="clip") * real
        return gram - (link * self.shrink[None, :]) @ link.T, cross


class _Opening(NamedTuple):
    """Two slots that were emptied, and what they may be filled with."""

    slots: Array
    rest: Array
    """The lags that stay."""
    choices: Array
    """The lags of a window, and last the mark of an empty slot."""
    log_prior: Array
    """Of each pair of choices, with the chance that these slots would then have been picked."""
    possible: Array


def update(
    key: PRNGKeyArray, geometry: Geometry, laws: Laws, source: Source, regression: Regression
) -> tuple[Source, Float[Array, "sensor near near"], Float[Array, "sensor near"]]:
    """Redraw one source's arrivals at every sensor, their amplitudes, and the laws of those.

    Also returns the regression on the near taps of what the new echoes leave.
    """
    (sensors, slots), none, near = source.echo_lag.shape, len(regression.lagged), len(geometry.near)
    own_key, key = jax.random.split(key)
    uniforms = jax.random.uniform(key, (sensors + 4, 6), regression.cross.dtype)
    spread = laws.scatter.values[source.scatter]

    def one(
        key: Array, uniforms: Array, delay: Array, lags: Array, own: Regression, *place: Array
    ) -> tuple:
        sensor = _Sensor(source, own, geometry.near, spread, *place)
        if not slots:
            gram, cross = own.among(geometry.near)
            delay, gain = sensor.direct(key, uniforms, delay, gram, cross)
            return delay, lags, gain, gram, cross
        keys = jax.random.split(key, 3)
        lags = sensor.two_echoes(keys[0], uniforms[4:], delay, lags)
        delay, lags = sensor.direct_and_two(keys[1], uniforms, delay, lags)
        gram, cross, *rest = sensor.arrivals(delay, lags, lags[:0])
        sizes = spike_slab.draw_coefficients(keys[2], gram, cross, *rest)
        return delay, lags, sizes, gram[:near, :near], cross[:near] - gram[:near, near:] @ sizes[1:]

    axes = Regression._make([None, None, 0, 0, 0])
    front = geometry.base + geometry.design @ source.front
    delay, lags, sizes, gram, cross = jax.vmap(one, (0, 0, 0, 0, axes, 0, 0, 0))(
        *(jax.random.split(own_key, sensors), uniforms[4:], source.delay, source.echo_lag),
        *(regression, front, geometry.timely, geometry.echo_lags),
    )
    gain, echo, on = sizes[:, 0], sizes[:, 1:], lags < none
    gain_sd = _spread(uniforms[0, 0], laws.gain_sd, sensors, jnp.sum((gain - 1) ** 2))
    source = source._replace(delay=delay, gain=gain, echo_lag=lags, echo=echo, gain_sd=gain_sd)
    if not slots:
        return source, gram, cross
    count, rates, means = on.sum(), laws.echo_rate.values, laws.echo_mean.values
    fit = count * jnp.log(rates) + (on.size - count) * jnp.log1p(-rates)
    rate = _draw(uniforms[1, 0], laws.echo_rate, fit)
    fit = means * (jnp.sum(on * echo) - count * means / 2) / source.echo_sd**2
    mean = _draw(uniforms[2, 0], laws.echo_mean, fit)
    sd = _spread(uniforms[3, 0], laws.echo_sd, count, jnp.sum(on * (echo - mean) ** 2))
    return source._replace(echo_rate=rate, echo_mean=mean, echo_sd=sd), gram, cross


def _draw(uniform: Array, table: Table, log_likelihood: Array) -> Array:
    return table.values[model.choose(uniform, table.log_density + log_likelihood)]


def _spread(uniform: Array, table: Table, count: Array | int, squares: Array) -> Array:
    return _draw(uniform, table, -count * jnp.log(table.values) - squares / table.values**2 / 2)


class _Sensor(NamedTuple):
    """One sensor's moves."""

    source: Source
    regression: Regression
    near: Array
    spread: Array
    front: Array
    timely: Array
    echo_lags: Array

    def direct(
        self, key: Array, uniforms: Array, delay: Array, gram: Array, cross: Array
    ) -> tuple[Array, Array]:
        """The delay and then the gain, where there are no echoes."""
        delays, atoms, prior = self._comb(uniforms, delay, 0.02, 1.5)
        precision = ((atoms @ gram) * atoms).sum(axis=1) + self.source.gain_sd**-2
        target = atoms @ cross + self.source.gain_sd**-2
        index = model.choose(uniforms[2], prior + (target**2 / precision - jnp.log(precision)) / 2)
        noise = jax.random.normal(key, (1,), target.dtype)
        return delays[index], (target[index] + noise * jnp.sqrt(precision[index])) / precision[
            index
        ]

    def arrivals(self, delay: Array | None, lags: Array, choices: Array) -> tuple[Array, ...]:
        """What `spike_slab` takes for these arrivals, among the near taps, `lags` and `choices`."""
        source, near = self.source, len(self.near)
        gram, cross = self.regression.among(jnp.concatenate([self.near, lags, choices]))
        atoms = jnp.eye(len(lags), len(cross), near, gram.dtype)
        mean, sd = (jnp.full(len(lags), each) for each in (source.echo_mean, source.echo_sd))
        if delay is None:
            return gram, cross, atoms, mean, sd
        atoms = jnp.concatenate([delay_taps(delay[None], len(cross)), atoms])
        return gram, cross, atoms, jnp.insert(mean, 0, 1.0), jnp.insert(sd, 0, source.gain_sd)

    def two_echoes(self, key: Array, uniforms: Array, delay: Array, lags: Array) -> Array:
        """Two echoes, within a window at random."""
        first, last = self.echo_lags
        start = first - _PAIR_WINDOW / 3 + uniforms[0] * (last - first - _PAIR_WINDOW / 3).clip(0)
        opening = self._open(uniforms[1], lags, jnp.maximum(start, first), _PAIR_WINDOW)
        count = len(opening.choices)
        gram, cross = spike_slab.integrate_out(*self.arrivals(delay, opening.rest, opening.choices))
        gram = gram[-count:, -count:]
        echoes = self._echoes(gram, cross[-count:])
        pair = spike_slab.draw_pair(key, echoes, echoes, gram, opening.log_prior)
        return _filled(lags, opening, *pair)

    def direct_and_two(
        self, key: Array, uniforms: Array, delay: Array, lags: Array
    ) -> tuple[Array, Array]:
        """The direct arrival, and two echoes that follow it closely."""
        opening = self._open(uniforms[2], lags, self.echo_lags[0], _TRIPLE_WINDOW)
        count, near = len(opening.choices), len(self.near)
        gram, cross = spike_slab.integrate_out(*self.arrivals(None, opening.rest, opening.choices))
        delays, atoms, own = self._comb(uniforms, delay, 0.03, 0.3)
        overlap = atoms @ gram[:near]
        energy = (overlap[:, :near] * atoms).sum(axis=1)
        gram = gram[-count:, -count:]
        index, *pair = spike_slab.draw_triple(
            key,
            Candidates(energy, atoms @ cross[:near], 1.0, self.source.gain_sd),
            self._echoes(gram, cross[-count:]),
            overlap[:, -count:],
            gram,
            own[:, None, None] + opening.log_prior[None],
        )
        return jnp.where(opening.possible, delays[index], delay), _filled(lags, opening, *pair)

    def _open(self, uniform: Array, lags: Array, start: Array, width: int) -> _Opening:
        """Pick two of the slots that are empty or within a window, and empty them.

        The move cannot change which slots those are. The chance of each pair does depend on what
        the slots hold, so it joins the target.
        """
        none, slots, (earliest, latest) = len(self.regression.cross), len(lags), self.echo_lags
        width = min(width, none)
        first = jnp.clip(jnp.floor(start).astype(lags.dtype), 0, none - width)
        inside = (lags >= first) & (lags < first + width)
        eligible = inside | (lags == none)
        weight = jnp.where(inside, 1.0, _EMPTY_WEIGHT) * eligible
        pair = model.choose(
            uniform, jnp.log(jnp.outer(weight, weight) * (1 - jnp.eye(slots))).ravel()
        )
        pair = jnp.stack(jnp.divmod(pair, slots))

        on, size = jnp.arange(width + 1) < width, eligible.sum()
        count = inside.sum() - inside[pair].sum() + jnp.arange(3)
        empty = (size - count) * _EMPTY_WEIGHT
        total = (count + empty) ** 2 - count - empty * _EMPTY_WEIGHT
        by_count = (2 - jnp.arange(3)) * jnp.log(_EMPTY_WEIGHT) - jnp.log(total)
        choices, rate = jnp.where(on, first + jnp.arange(width + 1), none), self.source.echo_rate
        allowed = (choices >= earliest) & (choices <= latest)
        present = jnp.where(allowed, jnp.log(rate / (latest - earliest + 1).clip(1)), -jnp.inf)
        single = jnp.where(on, present, jnp.log1p(-rate))
        picked = by_count[on[:, None].astype(int) + on[None, :]]
        log_prior = single[:, None] + single[None, :] + picked
        return _Opening(pair, lags.at[pair].set(none), choices, log_prior, size >= 2)

    def _comb(
        self, uniforms: Array, delay: Array, finest: float, coarsest: float
    ) -> tuple[Array, Array, Array]:
        """Delays for the direct arrival, their filters, and their log prior.

        They form a comb of random pitch with one tooth, any one, on the present delay. Every tooth
        would have drawn the same comb, so a Gibbs draw among them is exact for a continuous delay.
        """
        pitch = finest * (coarsest / finest) ** uniforms[0]
        delays = delay + pitch * (jnp.arange(_DELAYS) - jnp.floor(uniforms[1] * _DELAYS))
        away = ((delays - self.front) / self.spread) ** 2
        prior = -self.timely * (DEGREES + 1) / 2 * jnp.log1p(away / DEGREES)
        atoms = delay_taps(delays, len(self.near))
        return delays, atoms, jnp.where(model.fits(delays, len(self.near)), prior, -jnp.inf)

    def _echoes(self, gram: Array, cross: Array) -> Candidates:
        return Candidates(jnp.diag(gram), cross, self.source.echo_mean, self.source.echo_sd)


def _filled(old: Array, opening: _Opening, one: Array, other: Array) -> Array:
    new = opening.choices[jnp.stack([one, other])].astype(old.dtype)
    return jnp.where(opening.possible, opening.rest.at[opening.slots].set(new), old)
