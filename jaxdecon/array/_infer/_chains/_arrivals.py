"""The regression of the sensors on a source, lone direct arrivals, and the laws of amplitudes."""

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

_DELAYS = 12
"""Delays tried at once for a direct arrival."""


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

    def near(self, geometry: Geometry, source: Source) -> tuple[Array, Array]:
        """Each sensor's `among` the near taps, with its echoes taken out of the cross products."""
        count = len(geometry.near)

        def one(own: Regression, lags: Array, sizes: Array) -> tuple[Array, Array]:
            gram, cross = own.among(jnp.concatenate([geometry.near, lags]))
            return gram[:count, :count], cross[:count] - gram[:count, count:] @ sizes

        return jax.vmap(one, (BY_SENSOR, 0, 0))(self, source.echo_lag, source.echo)


BY_SENSOR = Regression._make([None, None, 0, 0, 0])
"""The axes over which sensors are mapped."""


def comb(
    uniforms: Array, value: Array, finest: float | Array, coarsest: float | Array, teeth: int
) -> Array:
    """Values of random pitch, with one tooth, any one, on the present value.

    Every tooth would have drawn the same comb, so a Gibbs draw among them is exact for a continuous
    quantity.
    """
    pitch = finest * (coarsest / finest) ** uniforms[0]
    return value + pitch * (jnp.arange(teeth) - jnp.floor(uniforms[1] * teeth))


def update_direct(
    key: PRNGKeyArray, geometry: Geometry, laws: Laws, source: Source, gram: Array, cross: Array
) -> Source:
    """Redraw each sensor's delay and then its gain, where there are no echoes."""
    spread, near = laws.scatter.values[source.scatter], len(geometry.near)
    keys = jax.random.split(key)

    def one(uniforms: Array, delay: Array, gram: Array, cross: Array, *place: Array) -> tuple:
        front, timely = place
        delays = comb(uniforms, delay, 0.02, 1.5, _DELAYS)
        away, atoms = ((delays - front) / spread) ** 2, delay_taps(delays, near)
        prior = -timely * (DEGREES + 1) / 2 * jnp.log1p(away / DEGREES)
        prior = jnp.where(model.fits(delays, near), prior, -jnp.inf)
        precision = ((atoms @ gram) * atoms).sum(axis=1) + source.gain_sd**-2
        target = atoms @ cross + source.gain_sd**-2
        index = model.choose(uniforms[2], prior + (target**2 / precision - jnp.log(precision)) / 2)
        return delays[index], target[index], precision[index]

    uniforms = jax.random.uniform(keys[0], (len(source.delay), 3), source.delay.dtype)
    front = geometry.base + geometry.design @ source.front
    delay, target, precision = jax.vmap(one)(
        uniforms, source.delay, gram, cross, front, geometry.timely
    )
    noise = jax.random.normal(keys[1], delay.shape, delay.dtype)
    return source._replace(delay=delay, gain=(target + noise * jnp.sqrt(precision)) / precision)


def update_laws(uniforms: Array, laws: Laws, source: Source, taps: int) -> Source:
    """Redraw the spread of the gains, and the rate, mean and spread of the echoes."""
    gain, echo, on = source.gain, source.echo, source.echo_lag < taps
    gain_sd = _spread(uniforms[0], laws.gain_sd, len(gain), jnp.sum((gain - 1) ** 2))
    if not echo.size:
        return source._replace(gain_sd=gain_sd)
    count, rates, means = on.sum(), laws.echo_rate.values, laws.echo_mean.values
    fit = count * jnp.log(rates) + (on.size - count) * jnp.log1p(-rates)
    rate = _draw(uniforms[1], laws.echo_rate, fit)
    fit = means * (jnp.sum(on * echo) - count * means / 2) / source.echo_sd**2
    mean = _draw(uniforms[2], laws.echo_mean, fit)
    sd = _spread(uniforms[3], laws.echo_sd, count, jnp.sum(on * (echo - mean) ** 2))
    return source._replace(gain_sd=gain_sd, echo_rate=rate, echo_mean=mean, echo_sd=sd)


def _draw(uniform: Array, table: Table, log_likelihood: Array) -> Array:
    return table.values[model.choose(uniform, table.log_density + log_likelihood)]


def _spread(uniform: Array, table: Table, count: Array | int, squares: Array) -> Array:
    return _draw(uniform, table, -count * jnp.log(table.values) - squares / table.values**2 / 2)
