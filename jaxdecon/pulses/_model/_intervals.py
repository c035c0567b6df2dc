"""The default model: a cycle of intervals, seen through losses, spurious pulses and pauses.

The gap between two genuine arrivals is the sum of the `count` intervals sent between them, plus
Student-t noise. Each interval of the cycle has its own level and its own noise scale. Time is in
units of the median observed interval, so the priors need no tuning. A cycle is padded to a fixed
width, and its period is data, so that one compilation serves every period.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm

from jaxdecon_kernels import markov

AnyArray = Any
"""From NumPy on the host, and from JAX in a compiled program."""

DEPTH = 3
"""So up to two arrivals in a row can be spurious. A longer burst is taken for a pause."""
BLOCK = 64
SPURIOUS, PAUSE, UNKNOWN = 0, -1, -2
"""What a path's `count` holds for an arrival that does not end a run of sent intervals."""
LONGEST_RUN = 10_000
"""Of sent intervals in one gap. A longer silence is a pause."""
_CHOICES = 3
"""The counts tried for each gap and place: the one that fits best, and its two neighbours."""
_PAUSE_LENGTH = 10.0
"""The median of a pause's very broad distribution."""


class Priors(NamedTuple):
    """Pairs are the mean and standard deviation of a normal, unless they say otherwise."""

    log_level: tuple[float, float] = (0.0, 2.0)
    log_centre: tuple[float, float] = (-4.5, 3.5)
    scale_spread: float = 0.2
    """Of each log scale about their centre: Student-t on two degrees, so one may stand far out."""
    tail: tuple[float, float] = (2.7, 1.5)
    loss: tuple[float, float] = (1.0, 4.0)
    """A beta distribution."""
    log_run: tuple[float, float] = (0.0, 1.0)
    spurious: tuple[float, float] = (1.0, 50.0)
    """The shape and rate of a gamma distribution."""
    pause: tuple[float, float] = (1.0, 200.0)
    """A beta distribution."""
    log_wander: tuple[float, float] = (-9.0, 3.5)
    """Of the clock, where errors lie on arrivals."""


class Rates(NamedTuple):
    """How often the receiver errs, on unbounded scales."""

    logit_loss: AnyArray
    """The chance that a gap holds any lost pulse."""
    log_run: AnyArray
    """A run of losses outlasts k pulses with probability (1 + k / run)⁻³."""
    log_spurious: AnyArray
    """Spurious pulses in a unit of time, as a Poisson process."""
    logit_pause: AnyArray


class Parameters(NamedTuple):
    log_levels: AnyArray
    log_scales: AnyArray
    log_centre: AnyArray
    tail: AnyArray
    """The noise has 1 + exp(tail) degrees of freedom."""
    rates: Rates


class Anchor(NamedTuple):
    """The arrivals on a clock that nearly keeps their time, worked out in double precision.

    Single precision cannot hold a long train's times, but it can hold their departures from this.
    """

    levels: AnyArray
    cycles: AnyArray
    """Whole ones before each arrival."""
    phases: AnyArray
    """The time since the last of them."""


class Data(NamedTuple):
    """A train, padded to a whole number of blocks, and the model to fit to it."""

    gaps: AnyArray
    """(arrival, depth): the time since the arrival that is depth + 1 before."""
    unknown: AnyArray
    """In the same shape: whether that reaches back past the start, or across a NaN."""
    size: AnyArray
    floor: AnyArray
    """The least noise scale: that of the clock's resolution."""
    period: AnyArray
    accumulates: AnyArray
    """Whether a gap's variance is the sum over its intervals, or else their mean."""
    priors: Priors
    anchor: Anchor | None = None
    """For the model of arrivals alone. Without it, times count from the first."""


class Design(NamedTuple):
    """What a path makes of the data: a regression of gaps on levels, and some counts."""

    spans: Array
    """(arrival, width): how often each interval of the cycle was sent in the gap."""
    gaps: Array
    count: Array  # type: ignore[assignment]
    """Zero where the arrival ends no measured gap."""
    spurious: Array
    pauses: Array


def unpack(position: AnyArray) -> Parameters:
    """The parameters in a flat vector, as samplers hold them. Any leading axes are kept."""
    width = (position.shape[-1] - 6) // 2
    rest = [position[..., 2 * width + index] for index in range(6)]
    levels, scales = position[..., :width], position[..., width : 2 * width]
    return Parameters(levels, scales, rest[0], rest[1], Rates(*rest[2:]))


def trellis(position: Array, data: Data) -> markov.Trellis:
    """The hidden chain. An arrival's place is the cycle's position of the interval after it."""
    parameters, period = unpack(position), data.period.astype(jnp.int32)
    rates, width = parameters.rates, len(parameters.log_levels)
    places = jnp.arange(width, dtype=jnp.int32)
    active = places < period
    levels, variances = jnp.exp(parameters.log_levels), _variances(parameters, data)
    cycle, cycle_variance = levels @ active, variances @ active

    # Row s is for the s intervals that lead up to each place, which may be more than a cycle.
    rows = jnp.arange(width + _CHOICES + 1, dtype=jnp.int32)[:, None]
    sources = (places[None, :] - rows) % period
    means = jnp.cumsum(jnp.where(rows > 0, levels[sources], 0), axis=0)
    spreads = jnp.cumsum(jnp.where(rows > 0, variances[sources], 0), axis=0)
    halfway = (means[1:] + means[:-1]) / 2
    pause = jax.nn.sigmoid(rates.logit_pause)

    def edges(first: Array) -> markov.Edges:
        gaps = lax.dynamic_slice_in_dim(data.gaps, first, BLOCK)[:, :, None]
        unknown = lax.dynamic_slice_in_dim(data.unknown, first, BLOCK)[:, :, None]
        cycles = jnp.minimum(jnp.floor(gaps / cycle), LONGEST_RUN).astype(jnp.int32)
        rest = gaps - cycles * cycle
        nearest = (rest[..., None] > halfway[:width].T[None, None]).sum(axis=3, dtype=jnp.int32)
        lowest = jnp.maximum(cycles * period + jnp.minimum(nearest, period) - 1, 1)
        cycles = cycles - (lowest < cycles * period)
        choices = jnp.arange(_CHOICES, dtype=jnp.int32)[None, None, :, None]
        count = lowest[:, :, None] + choices
        cell = ((lowest - cycles * period)[:, :, None] + choices) * width + places[None, None, None]
        cycles = cycles[:, :, None]

        def look_up(table: Array) -> Array:
            return table.ravel().at[cell].get(mode="promise_in_bounds")

        residual = gaps[..., None] - cycles * cycle - look_up(means)
        variance = (cycles * cycle_variance + look_up(spreads)) / jnp.where(
            data.accumulates, 1, count
        )
        weight = (1 - pause) * count_probability(count, rates)
        weight *= noise_density(residual, variance, parameters.tail)
        allowed = active[None, None, None] & ~unknown[..., None] & (count <= LONGEST_RUN)
        restart = jnp.where(unknown, edge_weight(gaps), pause * pause_density(gaps))
        restart *= active[None, None] / period
        count = jnp.minimum(count, LONGEST_RUN)
        return markov.Edges(look_up(sources), count, jnp.where(allowed, weight, 0), restart)

    return markov.Trellis(edges, BLOCK, width, data.size, jnp.exp(rates.log_spurious), ending(data))


def edge_weight(elapsed: Array) -> Array:
    """For spurious arrivals at either end of a recording: no genuine one came for this long."""
    return jnp.exp(-jnp.minimum(elapsed, 200.0 if elapsed.dtype == np.float64 else 40.0))


def ending(data: Data) -> Array:
    return edge_weight(jnp.concatenate([jnp.zeros(1), data.gaps[data.size - 1, : DEPTH - 1]]))


def log_exposure(rates: Rates, data: Data) -> Array:
    """The Poisson process's factor for no further spurious pulse, which all paths share."""
    return -jnp.exp(rates.log_spurious) * data.gaps[:, 0].sum()


def count_probability(count: Array, rates: Rates) -> Array:
    """That the next genuine arrival comes `count` sent intervals after the last."""
    loss, run = jax.nn.sigmoid(rates.logit_loss), jnp.exp(rates.log_run)
    return jnp.where(count == 1, 1 - loss, loss * run_probability(jnp.maximum(count - 2, 0), run))


def run_probability(further: AnyArray, run: AnyArray) -> AnyArray:
    """That a lost pulse is followed by just so many `further` ones."""
    product = (run + further) * (run + further + 1)
    return run**3 * (3 * product + 1) / product**3


def noise_density(residual: Array, variance: Array, tail: Array) -> Array:
    return jnp.exp(_log_kernel(residual, variance, tail)) * lax.rsqrt(variance)


def log_noise_density(residual: Array, variance: Array, tail: Array) -> Array:
    """Student's t, with a squared scale of `variance`."""
    return _log_kernel(residual, variance, tail) - jnp.log(variance) / 2


def design(path: markov.TrellisPath, data: Data, width: int) -> Design:
    used = jnp.arange(len(data.gaps)) < data.size
    count = jnp.where(used, jnp.maximum(path.count, 0), 0)
    places = jnp.arange(width)[None, :]
    back = (path.place[:, None] - 1 - places) % data.period
    spans = (count // data.period)[:, None] + (back < (count % data.period)[:, None])
    return Design(
        jnp.where(places < data.period, spans, 0).astype(float),
        at_depth(data.gaps, path),
        count,
        (used & (path.count == SPURIOUS)).sum(),
        (used & (path.count == PAUSE) & ~at_depth(data.unknown, path)).sum(),
    )


def at_depth(values: Array, path: markov.TrellisPath) -> Array:
    return jnp.take_along_axis(values, path.depth[:, None], axis=1)[:, 0]


def residuals(parameters: Parameters, design: Design, data: Data) -> tuple[Array, Array]:
    """Each measured gap's residual and squared scale; elsewhere 0 and 1."""
    measured = design.count > 0
    residual = design.gaps - design.spans @ jnp.exp(parameters.log_levels)
    variance = design.spans @ _variances(parameters, data)
    variance /= jnp.where(data.accumulates, 1, jnp.maximum(design.count, 1))
    return jnp.where(measured, residual, 0), jnp.where(measured, variance, 1)


def log_conditional(position: Array, design: Design, data: Data) -> Array:
    """The log density of the parameters given a path, up to a constant."""
    parameters = unpack(position)
    rates, measured = parameters.rates, design.count > 0
    noise = log_noise_density(*residuals(parameters, design, data), parameters.tail)
    return (
        jnp.where(measured, noise, 0).sum()
        + log_faults(rates, design.count, design.spurious, data)
        + design.pauses * jax.nn.log_sigmoid(rates.logit_pause)
        + measured.sum() * jax.nn.log_sigmoid(-rates.logit_pause)
        + log_prior(position, data)
    )


def log_faults(rates: Rates, count: Array, spurious: Array, data: Data) -> Array:
    """The log density of these losses and this many spurious pulses."""
    losses = jnp.where(count > 0, jnp.log(count_probability(count, rates)), 0).sum()
    return losses + spurious * rates.log_spurious + log_exposure(rates, data)


def log_prior(position: Array, data: Data) -> Array:
    """Normalised over the cycle's own parameters. The padding has no density, and never moves."""
    parameters, priors = unpack(position), data.priors
    offset = (parameters.log_scales - parameters.log_centre) / priors.scale_spread
    each = norm.logpdf(parameters.log_levels, *priors.log_level)
    each -= 1.5 * jnp.log(2 + offset**2) + jnp.log(priors.scale_spread)
    return (
        jnp.where(jnp.arange(len(each)) < data.period, each, 0).sum()
        + norm.logpdf(parameters.log_centre, *priors.log_centre)
        + norm.logpdf(parameters.tail, *priors.tail)
        + log_rates_prior(parameters.rates, priors)
    )


def log_rates_prior(rates: Rates, priors: Priors) -> Array:
    def beta(logit: Array, a: AnyArray, b: AnyArray) -> Array:
        normalizer = lax.lgamma(a) + lax.lgamma(b) - lax.lgamma(a + b)
        return a * jax.nn.log_sigmoid(logit) + b * jax.nn.log_sigmoid(-logit) - normalizer

    shape, rate = priors.spurious
    scaled = rates.log_spurious + jnp.log(rate)
    return (
        beta(rates.logit_loss, *priors.loss)
        + beta(rates.logit_pause, *priors.pause)
        + norm.logpdf(rates.log_run, *priors.log_run)
        + (shape * scaled - jnp.exp(scaled) - lax.lgamma(shape))
    )


def _variances(parameters: Parameters, data: Data) -> Array:
    return jnp.exp(2 * parameters.log_scales) + data.floor**2


def _log_kernel(residual: Array, variance: Array, tail: Array) -> Array:
    degrees = 1 + jnp.exp(tail)
    constant = lax.lgamma((degrees + 1) / 2) - lax.lgamma(degrees / 2)
    constant -= jnp.log(jnp.pi * degrees) / 2
    return constant - (degrees + 1) / 2 * jnp.log(1 + residual**2 / (degrees * variance))


def pause_density(gaps: AnyArray) -> AnyArray:
    return _PAUSE_LENGTH / (_PAUSE_LENGTH + gaps) ** 2
