"""The default model: its priors and its likelihood. docs/array.md has the equations.

In Fourier bin f, sensor i records Σₖ Hₖᵢ(f) Sₖ(f) + noise. Sources and noise are independent and
complex Gaussian (Whittle 1953), so the sources integrate out bin by bin. A response H is a direct
arrival at any delay, and after it a few echoes and dense scattering, on a grid of taps that all
sensors share. A sensor's taps count from its anchor, which is the one nearest its direct arrival.

The bins come in groups of neighbours. Within one, the noise's spectrum is flat, and the source's
departs from its autoregression by one factor. Times are in seconds.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from jaxdecon._errors import InputError
from jaxdecon.array._model import _autoregression
from jaxdecon.array._model._filters import LEAD, fractional_delay
from jaxdecon.inference._model import Model, Params, checked_priors, draw, log_prob
from jaxdecon.inference._tempering import geometric

DEGREES = 4
"""Of the Student t distribution by which the delays scatter about the wavefront."""
FIRST_ECHO = 2
"""In taps. What comes sooner after a direct arrival is part of it, or scattering."""
ODD_GAIN_SD = 1.0
"""Of the gain of a sensor whose calibration is wrong."""
NOISE_COLOUR_SD = 2.5
"""Of the log of the noise's power in a group of bins."""
SOUND_LEVEL, NOISY_LEVEL = (0.0, 0.7), (math.log(50), 1.5)
"""The mean and the sd of the log of a sensor's noise power, over that of a typical one."""
_SHARPNESS = 10.0
"""About how much narrower a partial autocorrelation's posterior is than its prior."""


def default_priors(period: float, slowness: float, *, has_front: bool) -> dict[str, Any]:
    """For data of unit power, with this dominant period and a beam of this slowness.

    Without positions there is no front, and the scatter about it is the whole delay.
    """
    import numpyro.distributions as dist

    def log_normal(median: float, log_sd: float) -> Any:
        return dist.LogNormal(np.log(median), log_sd, validate_args=False)

    unchecked = {"validate_args": False}
    # A uniform prior would count against the near-unit values of every smooth source, and so
    # favour higher orders, which can do without them. This is normal in the inverse tanh.
    to_unit = dist.biject_to(dist.constraints.interval(-1.0, 1.0))
    return {
        "slowness": dist.Normal(0.0, float(max(0.3, 2 * slowness)), **unchecked),
        "delay_scatter": log_normal((0.02 if has_front else 0.3) * period, 1.0),
        "gain_sd": log_normal(0.15, 0.6),
        "echo_rate": dist.Kumaraswamy(1.0, 2.0, **unchecked),  # Beta(1, 2), in closed form.
        "echo_mean": dist.Normal(0.65, 0.1, **unchecked),
        "echo_sd": log_normal(0.2, 0.3),
        "scattering": log_normal(0.01, 3.0),
        "coda": log_normal(period, 0.7),
        "tilt": dist.Uniform(0.0, 1.0, **unchecked),
        "reflection": dist.TransformedDistribution(
            dist.Normal(0.0, 3.0, **unchecked), to_unit, **unchecked
        ),
        "innovation_sd": log_normal(0.05, 2.5),
        "ripple_sd": dist.Uniform(0.0, 0.7, **unchecked),
        "decay": dist.Normal(0.0, 2.0, **unchecked),
        "noise_sd": log_normal(0.1, 3.0),
        "reversed": dist.BernoulliProbs(1e-3, **unchecked),
        "mistimed": dist.BernoulliProbs(1e-3, **unchecked),
        "noisy": dist.BernoulliProbs(1e-2, **unchecked),
        "odd_gain": dist.BernoulliProbs(1e-2, **unchecked),
    }


class Layout(NamedTuple):
    """The bins, the taps and the array. Sizes are those of the shapes, so all else is a leaf."""

    groups: Any
    """(group): the angular frequency of each group's first bin, in radians a second."""
    within: Any
    """(bin): those of a group's bins, from its first."""
    rate: Any
    """In Hz: the autoregression's."""
    tap: Any
    """The time between taps."""
    echo_taps: Any
    """(tap): where an echo may be."""
    design: Any
    """(sensor, 5): the delays from a unit of slowness east and north, and of three curvatures."""
    present: Any
    """(sensor): false for those that only pad the shape."""
    period: Any
    """The dominant one. It sets the size of the sampler's jumps."""
    clock_sd: Any
    """Of the error of a wrong clock."""


class Tempering(NamedTuple):
    """How the model is softened for a search or for its evidence. A fit's draws have none.

    With the likelihood alone tempered, a chain would take the whole recording for noise, and not
    leave that state. So what it loses of the data is made up by data that hold the noise in place.
    """

    power: Any
    """To which the likelihood, given the sources, is raised: one for all, or (group)."""
    hold: Any
    """Likewise, for the likelihood of residuals whose power is `noise`."""
    noise: Any
    """(sensor, group), or one for all."""
    specular: Any
    """1 if there is no scattering, and the distributions of gains and echoes are held."""


class Density(Model):
    """Parameters have the sources along their first axis, but for those of the noise."""

    def __init__(
        self,
        *,
        layout: Layout,
        defaults: Mapping[str, Any],
        order: int = 3,
        max_order: int | None = None,
        sources: int = 1,
        max_echoes: int = 8,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.priors = checked_priors(priors, defaults)
        for name, prior in self.priors.items():
            if prior.shape() not in (((), (2,)) if name == "slowness" else ((),)):
                raise InputError(
                    f"The prior for {name} has shape {prior.shape()}, which does not fit it."
                )
        self.decay_prior = self.priors.pop("decay")
        """The bins say nothing of the decay, which describes the waveform that a fit ends with."""
        self.layout, self.sources, self.max_echoes = layout, sources, max_echoes
        self.max_order = max_order or order
        self.order = np.float64(order)
        self.tempering = Tempering(*np.array([1.0, 0, 1, 0]))

    # The prior.

    def prior(self, name: str, value: Any) -> Array:
        """The log density of a parameter that has a distribution in `priors`, value by value."""
        return log_prob(self.priors[name], value)

    def log_prior(self, params: Params) -> Float[Array, ""]:
        present, tap = self.layout.present, self.layout.tap

        def of_source(own: Params) -> Array:
            left = own["delays"] - self.front(own)
            each = (
                self.delay_prior(left, own["delay_scatter"], own["mistimed"])
                + normal(own["gains"], 1.0, self.gain_sd(own))
                + self.echo_prior(own["echoes"], own["echo_rate"], own["echo_mean"], own["echo_sd"])
                + normal(own["scatter"], 0.0, 1.0).sum(axis=1)
                + sum(self.prior(name, own[name]) for name in SENSOR_STATES)
            )
            return (
                jnp.where(present, each, 0.0).sum()
                + jnp.where(jnp.abs(own["origin"]) <= tap / 2, -jnp.log(tap), -jnp.inf)
                + normal(own["curvature"], 0.0, 1.0).sum()
                + normal(own["ripple"], 0.0, own["ripple_sd"]).sum()
                + sum(self.prior(name, own[name]).sum() for name in self.shapes())
            )

        noise = self.prior("noisy", params["noisy"])
        noise += self.level_prior(params["noise_level"], params["noisy"])
        return (
            jax.vmap(of_source)(of_sources(params)).sum()
            + jnp.where(present, noise, 0.0).sum()
            + self.prior("noise_sd", params["noise_sd"])
            + self.colour_prior(params["noise_colour"], params["noise_sd"]).sum()
        )

    def front(self, own: Params) -> Float[Array, " sensor"]:
        terms = jnp.concatenate([own["slowness"], own["curvature"]])
        return own["origin"] + self.layout.design @ terms

    def delay_prior(self, left: Array, scale: Array, mistimed: Any) -> Array:
        """Of what is `left` of the delays by the front."""
        peak = math.lgamma((DEGREES + 1) / 2) - math.lgamma(DEGREES / 2)
        student = peak - math.log(DEGREES * math.pi) / 2 - jnp.log(scale)
        student -= (DEGREES + 1) / 2 * jnp.log1p((left / scale) ** 2 / DEGREES)
        return jnp.where(mistimed, normal(left, 0.0, self.layout.clock_sd), student)

    def gain_sd(self, own: Params) -> Array:
        """Of each direct arrival's gain about 1."""
        return jnp.where(own["odd_gain"], ODD_GAIN_SD, own["gain_sd"])

    def echo_prior(self, echoes: Array, rate: Array, mean: Array, sd: Array) -> Array:
        """Of each sensor's (tap) echoes: a binomial count, at any taps, with normal sizes."""
        there = echoes != 0
        sizes = jnp.where(self.layout.echo_taps, normal(echoes, mean, sd), -jnp.inf)
        counts = self.count_prior(rate)[jnp.minimum(there.sum(axis=-1), self.max_echoes + 1)]
        return counts + jnp.where(there, sizes, 0.0).sum(axis=-1)

    def count_prior(self, rate: Array) -> Float[Array, " count"]:
        """The log probability of one set of taps, by its size. The last is for too many."""
        most, count = self.max_echoes, np.arange(self.max_echoes + 1.0)
        room = jnp.maximum(self.layout.echo_taps.sum() - count[:-1], 1)
        ways = jnp.pad(jnp.cumsum(jnp.log((most - count[:-1]) / room)), (1, 0))
        found = ways + count * jnp.log(rate) + (most - count) * jnp.log1p(-rate)
        return jnp.append(found, -jnp.inf)

    def level_prior(self, level: Array, noisy: Any) -> Array:
        return jnp.where(noisy, normal(level, *NOISY_LEVEL), normal(level, *SOUND_LEVEL))

    def colour_prior(self, colour: Array, noise_sd: Array) -> Array:
        return normal(colour, 2 * jnp.log(noise_sd), NOISE_COLOUR_SD)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of one source's parameters that have a prior of their own and are not a sensor's."""
        scalars = [name for name in self.priors if name not in (*SENSOR_STATES, *NOISE)]
        return dict.fromkeys(scalars, ()) | {"slowness": (2,), "reflection": (self.max_order,)}

    def sample_prior(self, key: PRNGKeyArray) -> Params:
        layout, sensors = self.layout, len(self.layout.present)
        groups, taps = len(layout.groups), len(layout.echo_taps)

        def of_source(key: Array) -> Params:
            shapes = self.shapes() | dict.fromkeys(SENSOR_STATES, (sensors,))
            keys = iter(jax.random.split(key, len(shapes) + 10))
            own = {
                name: draw(self.priors[name], next(keys), shapes[name]) for name in sorted(shapes)
            }

            def standard(*shape: int) -> Array:
                return jax.random.normal(next(keys), shape)

            own |= {"curvature": standard(3), "ripple": own["ripple_sd"] * standard(groups)}
            own["origin"] = layout.tap * (jax.random.uniform(next(keys)) - 0.5)
            timely = own["delay_scatter"] * jax.random.t(next(keys), DEGREES, (sensors,))
            left = jnp.where(own["mistimed"], layout.clock_sd * standard(sensors), timely)
            slots = jax.random.uniform(next(keys), (sensors, self.max_echoes)) < own["echo_rate"]
            turn = jax.random.uniform(next(keys), (sensors, taps)) - layout.echo_taps[None]
            there = turn.argsort(axis=1).argsort(axis=1) < slots.sum(axis=1, keepdims=True)
            return own | {
                "delays": self.front(own) + left,
                "gains": 1 + self.gain_sd(own) * standard(sensors),
                "echoes": there * (own["echo_mean"] + own["echo_sd"] * standard(sensors, taps)),
                "scatter": standard(sensors, taps),
            }

        keys = jax.random.split(key, 5)
        noise_sd = draw(self.priors["noise_sd"], keys[0])
        noisy = draw(self.priors["noisy"], keys[1], (sensors,))
        mean, sd = (jnp.where(noisy, *pair) for pair in zip(NOISY_LEVEL, SOUND_LEVEL, strict=True))
        colour = NOISE_COLOUR_SD * jax.random.normal(keys[2], (groups,))
        return jax.vmap(of_source)(jax.random.split(keys[4], self.sources)) | {
            "noise_sd": noise_sd,
            "noisy": noisy,
            "noise_level": mean + sd * jax.random.normal(keys[3], (sensors,)),
            "noise_colour": 2 * jnp.log(noise_sd) + colour,
        }

    # The likelihood.

    def phases(self, times: Float[Array, " count"]) -> Complex[Array, "count group bin"]:
        """e^(−iωt), from one sine for each group and one for each bin of a group."""
        angles = [
            times[:, None] * each[None, :] for each in (self.layout.groups, self.layout.within)
        ]
        first, rest = lax.optimization_barrier(
            [lax.complex(jnp.cos(a), -jnp.sin(a)) for a in angles]
        )
        return first[:, :, None] * rest[:, None, :]

    def basis(self, step: Any, start: int, stop: int) -> Float[Array, "count part"]:
        """The phases of evenly spaced lags: real parts, and then imaginary ones."""
        phases = self.phases(step * jnp.arange(start, stop, dtype=float))
        return jnp.stack([phases.real, phases.imag], axis=1).reshape(stop - start, -1)

    def counted(self) -> Float[Array, " coefficient"]:
        """The factor on each partial autocorrelation. Between whole orders the last one fades."""
        return geometric(jnp.clip(self.order - jnp.arange(self.max_order), 0, 1), _SHARPNESS)

    def log_ar_spectrum(
        self, reflection: Array, innovation_sd: Array, basis: Array
    ) -> Float[Array, "group bin"]:
        """`basis` is that of the first `max_order` + 1 samples."""
        parts = jnp.stack(_autoregression.polynomial(reflection * self.counted())) @ basis
        real, imaginary = parts.reshape(2, len(self.layout.groups), -1)
        return 2 * jnp.log(innovation_sd) - jnp.log(real**2 + imaginary**2)

    def spectrum(self, own: Params) -> Float[Array, "group bin"]:
        """Of one source."""
        basis = self.basis(1 / self.layout.rate, 0, self.max_order + 1)
        smooth = self.log_ar_spectrum(own["reflection"], own["innovation_sd"], basis)
        return jnp.exp(smooth + own["ripple"][:, None])

    def scatter_taps(self, scattering: Array, coda: Array, tilt: Array) -> Float[Array, "term tap"]:
        """The taps from each standard term of the scattering, at a typical sensor.

        Their power fades over `coda`, and is `scattering` in all at the dominant period. With a
        `tilt` of 0 they are white, and towards 1 their power grows as the frequency squared.
        """
        index, turn = (
            jnp.arange(len(self.layout.echo_taps)),
            2 * jnp.pi * self.layout.tap / self.layout.period,
        )
        profile = ((index > 0) & (index < len(index) - 1)) * (
            1 + index * self.layout.tap / coda
        ) ** -1.5
        power = jnp.sum(profile**2) * (1 + tilt**2 - 2 * tilt * jnp.cos(turn))
        profile *= (1 - self.tempering.specular) * jnp.sqrt(scattering / power)
        return profile[:, None] * (jnp.eye(len(index)) - tilt * jnp.eye(len(index), k=1))

    def anchors(self, delays: Array) -> Array:
        return jnp.round(delays / self.layout.tap)

    def direct(self, delays: Float[Array, " sensor"]) -> Float[Array, "sensor lag"]:
        """The taps of direct arrivals of unit gain, from `LEAD` before their anchors."""
        taps = fractional_delay(delays / self.layout.tap - self.anchors(delays))
        return jnp.pad(taps, ((0, 0), (0, len(self.layout.echo_taps) - LEAD - 1)))

    def filters(self, own: Params, noise_level: Array) -> Float[Array, "sensor lag"]:
        """Of one source, from `LEAD` taps before the anchors. A noisier sensor scatters more."""
        scatter = own["scatter"] @ self.scatter_taps(*(own[name] for name in SCATTERING))
        later = jnp.pad(
            own["echoes"] + jnp.exp(noise_level / 2)[:, None] * scatter, ((0, 0), (LEAD, 0))
        )
        filters = own["gains"][:, None] * self.direct(own["delays"]) + later
        return (1 - 2 * own["reversed"][:, None]) * filters

    def responses(self, own: Params, noise_level: Array) -> Complex[Array, "sensor group bin"]:
        """Of one source."""
        tap, taps = self.layout.tap, len(self.layout.echo_taps)
        parts = self.filters(own, noise_level) @ self.basis(tap, -LEAD, taps)
        delayed = self.phases(tap * self.anchors(own["delays"]))
        return delayed * lax.complex(*jnp.split(parts, 2, axis=1)).reshape(delayed.shape)

    def noise(self, params: Params) -> Float[Array, "sensor group"]:
        return jnp.exp(params["noise_level"][:, None] + params["noise_colour"][None, :])

    def parts(self, params: Params) -> tuple[Array, Array]:
        """The responses and the spectra of all sources."""
        sources = of_sources(params)
        responses = jax.vmap(self.responses, (0, None))(sources, params["noise_level"])
        return responses, jax.vmap(self.spectrum)(sources)

    def simulate(self, key: PRNGKeyArray, params: Params) -> Complex[Array, "sensor group bin"]:
        (responses, spectra), (first, second) = self.parts(params), jax.random.split(key)
        sources = jnp.sqrt(spectra) * jax.random.normal(first, spectra.shape, responses.dtype)
        noise = jax.random.normal(second, responses.shape[1:], responses.dtype)
        data = (responses * sources[:, None]).sum(axis=0) + jnp.sqrt(self.noise(params))[
            ..., None
        ] * noise
        return jnp.where(self.layout.present[:, None, None], data, jnp.nan)

    def log_likelihood(
        self, params: Params, data: Any, *, key: PRNGKeyArray | None = None
    ) -> Float[Array, ""]:
        return self.condition(params, data, *self.parts(params))[0]

    def seen(self, data: Array) -> tuple[Bool[Array, " sensor"], Bool[Array, "group bin"]]:
        """A sensor that is NaN throughout is left out, and so is a bin that another lacks."""
        gaps = jnp.isnan(data)
        sensors = ~gaps.all(axis=(1, 2))
        return sensors, ~(gaps & sensors[:, None, None]).any(axis=0)

    def counts(self, data: Array) -> tuple[Array, ...]:
        """(sensor, group): the tempered numbers of bins, of data and of what holds the noise."""
        (sensors, bins), (power, hold, *_) = self.seen(data), self.tempering
        return tuple(jnp.outer(sensors, each * bins.sum(axis=1)) for each in (power, hold))

    def condition(
        self, params: Params, data: Array, responses: Array, spectra: Array, standard: Any = None
    ) -> tuple[Float[Array, ""], Complex[Array, "source group bin"]]:
        """The log-likelihood, and the sources' mean: or a draw, from `standard` complex normals.

        The few sources are eliminated one by one, in all bins at once.
        """
        (sensors, bins), noise = self.seen(data), self.noise(params)
        weights = (jnp.outer(sensors, self.tempering.power * jnp.ones(len(bins))) / noise)[
            ..., None
        ] * bins[None]
        counts, held = self.counts(data)
        data, count = jnp.where(jnp.isnan(data), 0, data), self.sources
        weighted = [each.conj() * weights for each in responses]
        target = [(each * data).sum(axis=0) for each in weighted]
        matrix = [[(row * column).sum(axis=0) for column in responses] for row in weighted]
        pivots, volume = [], jnp.zeros(())
        for k in range(count):
            pivots.append(matrix[k][k].real + 1 / spectra[k])
            volume += jnp.log(pivots[k] * spectra[k]).sum()
            for j in range(k + 1, count):
                factor = matrix[j][k] / pivots[k]
                target[j] -= factor * target[k]
                matrix[j] = [
                    own - factor * row for own, row in zip(matrix[j], matrix[k], strict=True)
                ]

        def solved(standard: Any) -> Array:
            found: dict[int, Array] = {}
            for k in reversed(range(count)):
                left = target[k] - sum(matrix[k][j] * value for j, value in found.items())
                found[k] = left / pivots[k] + standard[k] * lax.rsqrt(pivots[k])
            return jnp.stack([found[k] for k in range(count)])

        # As a sum of squares about the mean, which single precision can add.
        mean = solved([0.0] * count)
        misfit = jnp.sum(weights * squared(data - (responses * mean[:, None]).sum(axis=0)))
        scale = (counts + held) * jnp.log(jnp.pi * noise) + held * self.tempering.noise / noise
        value = -misfit - jnp.sum(squared(mean) / spectra) - volume - scale.sum()
        return value, mean if standard is None else solved(standard)


SENSOR_STATES = ("reversed", "mistimed", "odd_gain")
SCATTERING = ("scattering", "coda", "tilt")
NOISE = ("noise_sd", "noisy", "noise_level", "noise_colour")


def of_sources(params: Params) -> Params:
    return {name: value for name, value in params.items() if name not in NOISE}


def normal(value: Any, mean: Any, sd: Any) -> Array:
    return -(((value - mean) / sd) ** 2) / 2 - jnp.log(sd) - math.log(2 * math.pi) / 2


def squared(values: Array) -> Array:
    return values.real**2 + values.imag**2
