"""The model of Lin et al. (2016), sections 2 and 3: its priors and its likelihood."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, xlog1py, xlogy
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdecon._errors import InputError, require_count
from jaxdecon.array._model import _signal
from jaxdecon.inference._model import Model, Params, checked_priors, draw, log_prob
from jaxdecon_kernels import banded

REFERENCE_BOUND = 1.5
"""On the first sensor's echoes, so that a weak arrival is not taken for its first."""


class Density(Model):
    def __init__(
        self,
        *,
        sensors: int,
        samples: int,
        lags: Any,
        order: int,
        max_order: int | None = None,
        noise_sd: Any = 0.5,
        decay: Any = 0.0,
        initial_sd: Any = 1.0,
        slab_mean: Any = 0.7,
        slab_sd: Any = 0.15,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        import numpyro.distributions as dist

        from jaxdecon.array._model._stationary import StationaryAR

        if max_order is None or isinstance(order, Integral):  # It may be traced.
            require_count(1, order=order)
            require_count(order, max_order=order if max_order is None else max_order)
        require_count(1, sensors=sensors, samples=samples)
        low, high = (0, int(lags) - 1) if isinstance(lags, Integral) else lags
        if not (all(isinstance(each, Integral) for each in (low, high)) and low <= 0 <= high):
            raise InputError(
                f"lags must be the first and the last, around 0, or a count: {lags!r}."
            )
        if isinstance(noise_sd, int | float) and not noise_sd > 0:
            raise InputError(f"noise_sd must be positive, not {noise_sd}.")
        self.sensors, self.samples, self.lags = int(sensors), int(samples), (int(low), int(high))
        self.max_order = int(max_order or order)
        # The likelihood is raised to `_power`, which a path of tempering takes down to 1 / `_heat`.
        leaves = order, noise_sd, decay, initial_sd, slab_mean, slab_sd, 1, 1
        (
            self.order, self.noise_sd, self.decay, self.initial_sd, self.slab_mean, self.slab_sd,
            self._power, self._heat,
        ) = (np.float64(1) * each for each in leaves)  # fmt: skip
        self._start: Params | None = None
        """Along a first axis. A chain starts at one of them, with no search."""
        defaults = {
            "ar": StationaryAR(self.order, self.max_order),
            "innovation_sd": dist.LogNormal(math.log(0.2), 1.2, validate_args=False),
            "zero_probability": dist.Beta(8.0, 2.0, validate_args=False),
        }
        self.priors = checked_priors(priors, defaults)
        for name, prior in self.priors.items():
            if prior.shape() not in (((), (self.max_order,)) if name == "ar" else ((),)):
                raise InputError(
                    f"The prior for {name} has shape {prior.shape()}, which does not fit it."
                )
        padded = isinstance(order, Integral) and order < self.max_order
        if padded and "ar" in (priors or {}) and self.priors["ar"].event_shape:
            raise InputError("A joint prior for ar needs an order that equals max_order.")

    def _lag(self) -> np.ndarray:
        return np.arange(self.lags[0], self.lags[1] + 1)

    def _free(self) -> Bool[np.ndarray, "sensor lag"]:
        """The first sensor is 0 before lag 0 and 1 at it, which fixes shift and scale."""
        return (np.arange(self.sensors) > 0)[:, None] | (self._lag() > 0)[None, :]

    def _bounds(self) -> np.ndarray:
        return np.where(np.arange(self.sensors) == 0, REFERENCE_BOUND, np.inf)

    def _counted(self) -> Bool[Array, " coefficient"]:
        return jnp.arange(self.max_order) < self.order

    def _ar_prior(self, ar: Array) -> Array:
        terms = log_prob(self.priors["ar"], ar)
        return (
            terms if self.priors["ar"].event_shape else jnp.where(self._counted(), terms, 0).sum()
        )

    def _count_prior(self, zero_probability: Array, count: Any, room: Any) -> Array:
        """The log probability of one set of `count` arrivals among `room` lags."""
        return xlog1py(count, -zero_probability) + xlogy(room - count, zero_probability)

    def _log_mass(self) -> Float[Array, " sensor"]:
        """Of the slab within each sensor's bound."""
        ends = (REFERENCE_BOUND * jnp.array([1, -1]) - self.slab_mean) / self.slab_sd
        return (np.arange(self.sensors) == 0) * jnp.log(ndtr(ends[0]) - ndtr(ends[1]))

    def sample_prior(self, key: PRNGKeyArray) -> Params:
        keys, free = jax.random.split(key, 5), self._free()
        zero_probability = draw(self.priors["zero_probability"], keys[0])
        low, high = (
            (sign * self._bounds()[:, None] - self.slab_mean) / self.slab_sd for sign in (-1, 1)
        )
        slab = self.slab_mean + self.slab_sd * jax.random.truncated_normal(
            keys[1], low, high, free.shape
        )
        there = jax.random.uniform(keys[2], free.shape) > zero_probability
        return {
            "ar": draw(self.priors["ar"], keys[3], (self.max_order,)) * self._counted(),
            "innovation_sd": draw(self.priors["innovation_sd"], keys[4]),
            "zero_probability": zero_probability,
            "amplitudes": jnp.where(free, slab * there, self._lag()[None, :] == 0),
        }

    def log_prior(self, params: Params) -> Float[Array, ""]:
        amplitudes, free = params["amplitudes"], self._free()
        there = free & (amplitudes != 0)
        slab = norm.logpdf(amplitudes, self.slab_mean, self.slab_sd) - self._log_mass()[:, None]
        allowed = jnp.where(
            free,
            jnp.abs(amplitudes) < self._bounds()[:, None],
            amplitudes == (self._lag()[None, :] == 0),
        )
        total = (
            self._ar_prior(params["ar"])
            + sum(
                log_prob(self.priors[name], params[name])
                for name in ("innovation_sd", "zero_probability")
            )
            + self._count_prior(params["zero_probability"], 1.0 * there.sum(), 1.0 * free.sum())
            + jnp.where(there, slab, 0).sum()
        )
        return jnp.where(allowed.all(), total, -jnp.inf)

    def _source(self, params: Params) -> _signal.Source:
        """Its first `order` values are independent, and the rest follow the autoregression."""
        size, counted = self.max_order + 1, self._counted()
        error = jnp.append(1.0, -params["ar"] * counted) / params["innovation_sd"]
        behind = np.arange(size)[:, None] - np.arange(size)[None, :]
        rows = jnp.where(behind >= 0, error[np.abs(behind)], 0.0)
        rows = jnp.where(jnp.append(counted, False)[:, None], jnp.eye(size) / self.initial_sd, rows)
        # The paper's clock reads 1 − m at the first value, where ours reads 0.
        return _signal.Source(
            rows * jnp.exp(self.decay * (1 - self.lags[1])), jnp.asarray(self.decay)
        )

    def simulate(self, key: PRNGKeyArray, params: Params) -> Float[Array, "sensor time"]:
        (rows, decay), (first, second) = self._source(params), jax.random.split(key)
        size, taps = len(rows), len(self._lag())
        time = jnp.arange(self.samples + taps - 1)

        def step(past: Array, each: tuple[Array, Array]) -> tuple[Array, Array]:
            row = jnp.roll(rows[jnp.minimum(each[0], size - 1)], jnp.maximum(size - 1 - each[0], 0))
            value = (each[1] - row[:-1] @ past) / row[-1]
            return jnp.append(past[1:], value), value

        steady = jax.lax.scan(
            step, jnp.zeros(size - 1), (time, jax.random.normal(first, time.shape))
        )[1]
        clean = params["amplitudes"] @ _signal.lagged(steady * jnp.exp(-decay * time), taps)
        return clean + self.noise_sd * jax.random.normal(second, clean.shape)

    def log_likelihood(
        self, params: Params, data: Any, *, key: PRNGKeyArray | None = None
    ) -> Float[Array, ""]:
        return self._condition(params, data)[0]

    def _weights(self, data: Any) -> tuple[Array, Array]:
        """The data with zeros in their gaps, and the noise's tempered precision."""
        if jnp.shape(data) != (self.sensors, self.samples):
            raise InputError(
                f"The data have shape {jnp.shape(data)}, and the model has {self.sensors} sensors "
                f"of {self.samples} samples."
            )
        seen = ~jnp.isnan(data)
        return jnp.where(seen, data, 0.0), seen * self._power / self.noise_sd**2

    def _condition(self, params: Params, data: Any) -> tuple[Array, banded.Factor]:
        """The log-likelihood, and the posterior of the source."""
        observed, weights = self._weights(data)
        value, posterior = _signal.condition(
            observed, weights, jnp.asarray(params["amplitudes"]), self._source(params)
        )
        count = self._power * jnp.sum(~jnp.isnan(data))
        return value - count * jnp.log(math.sqrt(2 * math.pi) * self.noise_sd), posterior
