"""The default model: its priors and parameters, stated once in NumPyro.

Each sensor has one direct arrival per source, with a gain and a sub-sample delay that scatters
about a plane wave, and a few later echoes at whole lags. The noise is autoregressive, with a level
for each sensor and a slowly changing factor that all share. docs/array.md has the equations.

The common shift and scale of a source and its filters are held by the priors alone, so no sensor
is special to the sampler. Results are moved to the reference sensor afterwards.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, no_type_check

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float, Int
from numpyro import handlers

from jaxdecon.array._model._filters import REACH, delay_taps, whitening_rows
from jaxdecon.array._model._priors import Priors
from jaxdecon.array._model._signal import Leaf, Noise, Sources, System

ECHO_GAP = 2
"""An echo comes at least this many samples after its direct arrival."""
REVERSED = 1e-3
"""The prior probability that a sensor is wired with reversed polarity."""
SCATTER_DEGREES = 4.0
"""Degrees of freedom of the delays about the plane wave."""
LEVEL_SHAPE = 4.0
"""Gamma shape of the sensors' noise precisions about their common value."""
BURST_SHAPE = 2.0
"""Gamma shape of the factor on the noise precision in each stretch of time."""


@jax.tree_util.register_dataclass
@no_type_check  # At run time: the host fills it with NumPy arrays, and JAX with placeholders.
@dataclass(frozen=True)
class Problem:
    """A scaled recording and its model's settings. Delays and lags count from the first tap."""

    observed: Float[Leaf, "sensor time"]
    """Zero in gaps."""
    usable: Float[Leaf, "#sensor row"]
    """1 for each row of the whitened noise that touches no gap."""
    stretch: Float[Leaf, "stretch row"]
    """1 where a row belongs to a stretch of time."""
    offsets: Float[Leaf, "sensor 2"]
    """Position from the reference sensor times the sampling rate: samples of delay per s/km."""
    rate: Float[Leaf, ""]
    zero_lag: Float[Leaf, ""]
    floor: Float[Leaf, ""]
    """Variance of the white noise that the likelihood assumes was added to the recording."""
    colour_sd: Float[Leaf, ""]
    typical_scatter: Float[Leaf, ""]
    """Of the delays about the plane wave, s. It sizes the moves, and is no part of the model."""
    ar_mask: Float[Leaf, " ar"]
    priors: Priors
    taps: int = field(metadata={"static": True})
    slots: int = field(metadata={"static": True})
    """The most echoes a sensor can have."""

    @property
    def noise_order(self) -> int:
        return self.observed.shape[1] - self.usable.shape[1]

    @property
    def last_echo(self) -> int:
        return self.taps - 1 - (REACH - ECHO_GAP)


class Source(NamedTuple):
    """One source's parameters, named as the sites of `source_model`."""

    reflection: Float[Leaf, "... ar"]
    innovation_sd: Float[Leaf, "..."]
    decay: Float[Leaf, "..."]
    slowness: Float[Leaf, "... 2"]
    origin: Float[Leaf, "..."]
    delay_scatter: Float[Leaf, "..."]
    gain_sd: Float[Leaf, "..."]
    echo_rate: Float[Leaf, "..."]
    echo_mean: Float[Leaf, "..."]
    echo_sd: Float[Leaf, "..."]
    delay: Float[Leaf, "... sensor"]
    flipped: Int[Leaf, "... sensor"]
    gain: Float[Leaf, "... sensor"]
    echo_on: Int[Leaf, "... sensor slot"]
    echo_lag: Int[Leaf, "... sensor slot"]
    echo: Float[Leaf, "... sensor slot"]


class NoiseParameters(NamedTuple):
    """The noise's parameters, named as the sites of `noise_model`."""

    noise_sd: Float[Leaf, ""]
    colour: Float[Leaf, " noise_order"]
    levels: Float[Leaf, " sensor"]
    bursts: Float[Leaf, " stretch"]


def tap_count(low: int, high: int) -> int:
    """Taps for lags `low` to `high`, with room to interpolate. The first is lag low − REACH."""
    return high - low + 1 + 2 * REACH - ECHO_GAP


def source_model(problem: Problem) -> None:
    """The prior of one source, before it is restricted to delays that `fits` allows."""
    priors = problem.priors
    sensors = problem.offsets.shape[0]
    numpyro.sample("reflection", priors.reflection, sample_shape=problem.ar_mask.shape)
    numpyro.sample("innovation_sd", priors.innovation_sd)
    numpyro.sample("decay", priors.decay)

    slowness = numpyro.sample("slowness", priors.slowness)
    origin = numpyro.sample("origin", dist.Normal(problem.zero_lag, 1.0))
    scatter = numpyro.sample("delay_scatter", priors.delay_scatter)
    gain_sd = numpyro.sample("gain_sd", priors.gain_sd)
    echo_rate = numpyro.sample("echo_rate", priors.echo_rate)
    echo_mean = numpyro.sample("echo_mean", priors.echo_mean)
    echo_sd = numpyro.sample("echo_sd", priors.echo_sd)

    plane = plane_wave(problem, slowness, origin)
    delay = numpyro.sample("delay", delay_prior(problem, plane, scatter))
    flipped = numpyro.sample("flipped", dist.Bernoulli(REVERSED).expand([sensors]))
    numpyro.sample("gain", dist.Normal(1.0 - 2.0 * flipped, gain_sd))

    shape = (sensors, problem.slots)
    on = numpyro.sample("echo_on", dist.Bernoulli(echo_rate).expand(shape))
    earliest = jnp.minimum(first_echo(delay), problem.last_echo)[:, None]
    lags = dist.DiscreteUniform(
        jnp.broadcast_to(earliest, shape), jnp.full(shape, problem.last_echo)
    )
    with handlers.mask(mask=on > 0):
        numpyro.sample("echo_lag", lags)
        numpyro.sample("echo", dist.Normal(echo_mean, echo_sd).expand(shape))


def noise_model(problem: Problem) -> None:
    """The prior of the noise."""
    noise_sd = numpyro.sample("noise_sd", problem.priors.noise_sd)
    numpyro.sample("colour", dist.Normal(0.0, problem.colour_sd).expand([problem.noise_order]))
    levels = dist.Gamma(LEVEL_SHAPE, LEVEL_SHAPE * noise_sd**2)
    numpyro.sample("levels", levels.expand([problem.offsets.shape[0]]))
    numpyro.sample("bursts", dist.Gamma(BURST_SHAPE, BURST_SHAPE).expand([len(problem.stretch)]))


def plane_wave(problem: Problem, slowness: Array, origin: Array) -> Array:
    """The delay at each sensor. `slowness` points the way the wave travels."""
    return origin + (problem.offsets * slowness[None, :]).sum(axis=1)


def delay_prior(problem: Problem, plane: Array, scatter: Array) -> dist.Distribution:
    """The direct arrivals about the plane wave."""
    return dist.StudentT(SCATTER_DEGREES, plane, scatter * problem.rate)


def first_echo(delay: Array) -> Array:
    """The earliest lag at which an echo may follow a direct arrival."""
    return jnp.ceil(delay).astype(int) + ECHO_GAP


def fits(problem: Problem, delay: Array) -> Array:
    """Whether a direct arrival lies within the taps, with room for an echo after it."""
    return (delay >= REACH - 1) & (delay <= problem.last_echo - ECHO_GAP)


def log_prior(model: Any, problem: Problem, parameters: Source | NoiseParameters) -> Array:
    """The log density of `source_model` or `noise_model`; −∞ outside a prior's support."""
    with numpyro.validation_enabled(False):
        sites = handlers.trace(handlers.substitute(model, parameters._asdict())).get_trace(problem)
        total = jnp.zeros(())
        for site in sites.values():
            law, value = site["fn"], site["value"]
            if site["name"] in Priors._fields:
                total += jnp.where(law.support(value), law.log_prob(value), -jnp.inf).sum()
            else:
                total += law.log_prob(value).sum()
    return total


def filters(problem: Problem, source: Source) -> Float[Array, "... sensor tap"]:
    """Each sensor's impulse response: its direct arrival and its echoes."""
    echoes = jax.nn.one_hot(source.echo_lag, problem.taps, dtype=source.echo.dtype)
    direct = source.gain[..., None] * delay_taps(source.delay, problem.taps)
    return direct + ((source.echo * source.echo_on)[..., None] * echoes).sum(axis=-2)


def sources(problem: Problem, source: Source) -> Sources:
    """The signals' priors. `decay` counts e-foldings over the record."""
    rows = jax.vmap(whitening_rows)(source.reflection * problem.ar_mask[None, :])
    time = problem.observed.shape[1]
    # `innovation_sd` holds at mid-record, where it depends least on the decay.
    start_sd = source.innovation_sd * jnp.exp(source.decay / 2)
    return Sources(rows / start_sd[:, None, None], source.decay / time)


def noise(problem: Problem, parameters: NoiseParameters) -> Noise:
    whitening = jnp.concatenate([-parameters.colour[::-1], jnp.ones(1)])
    weights = problem.usable * (parameters.bursts @ problem.stretch)[None, :]
    return Noise(whitening, parameters.levels, weights)


def log_floor(problem: Problem, noise: Noise) -> Array:
    """What the assumed white noise adds to the log-likelihood, on average."""
    precision = (noise.levels[:, None] * noise.weights).sum()
    return -0.5 * problem.floor * precision * noise.whitening @ noise.whitening


def system(problem: Problem, source: Source, parameters: NoiseParameters) -> System:
    return System(filters(problem, source), sources(problem, source), noise(problem, parameters))
