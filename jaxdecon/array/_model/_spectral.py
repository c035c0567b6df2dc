"""The default model in the band's Fourier bins, as the sampler sees it.

In bin f, sensor i records Σₖ Hₖᵢ(f) Sₖ(f) + noise, with the sources and the noise independent and
complex Gaussian. A response H is a direct arrival, a few echoes and dense Gaussian scattering. The
direct arrivals scatter about a wavefront by a Student t law. docs/array.md has the equations.

With echoes, the product of responses and sources is taken to first order about a fit (`Tangent`).

Lags are counted in taps, from a sensor's own first tap, so the moveout costs nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxdecon.array._model._filters import REACH, delay_taps
from jaxdecon.array._model._priors import SLOWNESS_POINTS, SLOWNESS_REACH, Slowness, Table
from jaxdecon.array._model._signal import Leaf

STRENGTH_SD = 2.0
"""Of the log of the scattering's energy, about its value at the mode."""
_STEP = 0.05


class Geometry(NamedTuple):
    """Where one source's arrivals may be."""

    design: Float[Leaf, "... sensor 6"]
    """The delays from a unit of the front's origin, slowness and curvature."""
    base: Float[Leaf, "... sensor"]
    """The delays when all those are zero."""
    timely: Float[Leaf, "... sensor"]
    """0 where a sensor's clock is wrong, so that its delay is free."""
    origin_sd: Float[Leaf, "..."]
    near: Int[Leaf, "... near"]
    """The first taps, in order, among which the direct arrivals lie."""
    echo_lags: Int[Leaf, "... sensor 2"]
    """The first and the last."""


class Laws(NamedTuple):
    slowness: Slowness
    scatter: Table
    """In taps."""
    gain_sd: Table
    echo_rate: Table
    echo_mean: Table
    echo_sd: Table


class Tangent(NamedTuple):
    """The model to first order about a fit H⁰S⁰: the sensors record HS⁰ + H⁰ΔS + noise.

    A filter that all responses share can then pass into ΔS at no cost, and ΔS integrates out
    together with every amplitude. It is a sum of the `changes` that the responses could mimic,
    whose effects on the whitened data are orthonormal.
    """

    spectra: Complex[Leaf, "sensor bin"]
    """The data, less the part that is in the best ΔS at the fit."""
    responses: Complex[Leaf, "source sensor bin"]
    sources: Complex[Leaf, "source bin"]
    changes: Complex[Leaf, "change source bin"]
    precision: Float[Leaf, "change change"]
    """Of their Gaussian prior, from the sources' spectra."""
    pull: Float[Leaf, " change"]
    """Its slope at zero. To first order, a draw strays less from the fit if all responses shrink,
    which is not so in the model itself. This cancels that gain."""
    tap_overlap: Float[Leaf, "source sensor tap change"]
    term_overlap: Float[Leaf, "source sensor term change"]
    gains: Float[Leaf, "source sensor"]
    """Of the direct arrivals, whose delays are linear too, within a `Source.offset`."""
    offset_sd: Float[Leaf, ""]


class Band(NamedTuple):
    """The data, and all that the sampler takes as known. A bin of zero weight is padding."""

    spectra: Complex[Leaf, "sensor bin"]
    levels: Float[Leaf, " sensor"]
    weights: Float[Leaf, " bin"]
    """The noise's precision is a level times a weight."""
    power: Float[Leaf, "source bin"]
    moveout: Complex[Leaf, "source sensor bin"]
    """The phase of each sensor's first tap."""
    taps: Float[Leaf, "tap part"]
    """The phase of each tap: real parts and then imaginary ones, as `split` gives them."""
    basis: Float[Leaf, "source term part"]
    strengths: Float[Leaf, "source sensor"]
    """The variance of the scattering's terms, which multiply its `basis`, at the mode."""
    geometry: Geometry
    laws: Laws
    tangent: Tangent | None = None

    def cooled(self, share: float) -> "Band":
        """With this share of the noise's precision. The changes grow, to keep their unit effect."""
        if (tangent := self.tangent) is not None:
            tangent = tangent._replace(
                changes=tangent.changes / share**0.5,
                precision=tangent.precision / share,
                pull=tangent.pull / share**0.5,
                tap_overlap=tangent.tap_overlap * share**0.5,
                term_overlap=tangent.term_overlap * share**0.5,
            )
        return self._replace(levels=share * self.levels, tangent=tangent)


class Source(NamedTuple):
    """One source's arrivals, or those of all along a leading axis."""

    delay: Float[Leaf, "... sensor"]
    gain: Float[Leaf, "... sensor"]
    echo_lag: Int[Leaf, "... sensor slot"]
    """One past the last tap marks an empty slot."""
    echo: Float[Leaf, "... sensor slot"]
    front: Float[Leaf, "... 6"]
    scatter: Int[Leaf, "..."]
    """Its place in its table."""
    log_strength: Float[Leaf, "..."]
    gain_sd: Float[Leaf, "..."]
    echo_rate: Float[Leaf, "..."]
    echo_mean: Float[Leaf, "..."]
    echo_sd: Float[Leaf, "..."]
    offset: Float[Leaf, "... sensor"]
    """The part of the delay that a `Tangent` takes to first order."""


def fits(delay: Array, taps: int) -> Array:
    """Whether a direct arrival has room to be interpolated."""
    return (delay >= REACH - 1) & (delay < taps - REACH)


def direct_atoms(delay: Array, taps: int) -> Float[Array, "... 2 tap"]:
    """The filter of a delay, and its slope in the delay."""
    steps = jnp.expand_dims(jnp.array([0, -_STEP, _STEP], delay.dtype), range(delay.ndim))
    own, early, late = jnp.moveaxis(delay_taps(delay[..., None] + steps, taps), -2, 0)
    return jnp.stack([own, (late - early) / (2 * _STEP)], axis=-2)


def direct_taps(source: Source, gains: Array | None, taps: int) -> Float[Array, "... sensor tap"]:
    """With a tangent's `gains`, the offsets count to first order."""
    if gains is None:
        return source.gain[..., None] * delay_taps(source.delay, taps)
    sizes = jnp.stack([source.gain, gains * source.offset], axis=-1)
    return (sizes[..., None] * direct_atoms(source.delay - source.offset, taps)).sum(axis=-2)


def echo_taps(source: Source, taps: int) -> Float[Array, "... sensor tap"]:
    placed = jax.nn.one_hot(source.echo_lag, taps, dtype=source.echo.dtype)
    return (source.echo[..., None] * placed).sum(axis=-2)


def response(band: Band, source: Source, terms: Array) -> Complex[Array, "source sensor bin"]:
    """Of all sources, with (source, sensor, term) scattering."""
    count = band.taps.shape[0]
    gains = None if band.tangent is None else band.tangent.gains
    filters = direct_taps(source, gains, count) + echo_taps(source, count)
    parts = filters @ band.taps + terms @ band.basis
    return band.moveout * jax.lax.complex(*jnp.split(parts, 2, axis=-1))


def split(values: Array) -> Array:
    """Real parts and then imaginary ones along the last axis, for products in real arithmetic."""
    return jnp.concatenate([values.real, values.imag], axis=-1)


def condition(
    band: Band, responses: Array, standard: Array
) -> tuple[Complex[Array, "source bin"], Complex[Array, "source bin"], Float[Array, ""]]:
    """The sources' mean and a draw, and the log-likelihood without them, but for a constant.

    `standard` is complex standard normal. The few sources are eliminated one by one in every bin.
    """
    count = responses.shape[0]
    weighted = responses.conj() * (band.levels[:, None] * band.weights[None, :])[None]
    target = [(each * band.spectra).sum(axis=0) for each in weighted]
    matrix = [[(row * column).sum(axis=0) for column in responses] for row in weighted]
    pivots, log_likelihood = [], jnp.zeros(())
    for k in range(count):
        pivots.append(matrix[k][k].real + 1 / band.power[k])
        explained = (target[k] * target[k].conj()).real / pivots[k]
        log_likelihood += jnp.sum(explained - jnp.log(pivots[k] * band.power[k]))
        for j in range(k + 1, count):
            factor = matrix[j][k] / pivots[k]
            target[j] -= factor * target[k]
            matrix[j] = [
                own - factor * other for own, other in zip(matrix[j], matrix[k], strict=True)
            ]

    def solved(noise: Array) -> Array:
        found: dict[int, Array] = {}
        for k in reversed(range(count)):
            left = target[k] - sum(matrix[k][j] * value for j, value in found.items())
            found[k] = left / pivots[k] + noise[k] * jax.lax.rsqrt(pivots[k])
        return jnp.stack([found[k] for k in range(count)])

    return solved(0 * standard), solved(standard), log_likelihood


def front_prior(geometry: Geometry, slowness: Slowness) -> tuple[Array, Array]:
    """The mean and the precision of the Gaussian part of the front's prior."""
    sd = jnp.concatenate([geometry.origin_sd[None], slowness.sd, jnp.ones(3)])
    return jnp.pad(slowness.mean, (1, 3)), sd**-2


def front_log_ratio(front: Array, slowness: Slowness) -> Array:
    """The rest of that prior."""
    place = ((front[1:3] - slowness.mean) / slowness.sd / SLOWNESS_REACH + 1) / 2
    east, north = jnp.rint(place.clip(0, 1) * (SLOWNESS_POINTS - 1)).astype(int)
    return slowness.log_ratio[east, north]


def choose(uniform: Array, log_weights: Array) -> Array:
    """An index, with these unnormalised log probabilities."""
    weights = jnp.exp(log_weights - log_weights.max())
    index = jnp.arange(len(weights))
    running = jnp.where(index[None, :] <= index[:, None], weights[None, :], 0.0).sum(axis=1)
    return jnp.argmax((running >= uniform * running[-1]) & (weights > 0))
