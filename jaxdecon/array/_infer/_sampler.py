"""The default model with its sampler, its two paths of tempering, and its evidence."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdecon.array._infer import _orders
from jaxdecon.array._infer._gibbs import _sweep
from jaxdecon.array._model._default import Density, Tempering
from jaxdecon.inference import _tempering
from jaxdecon.inference._model import Params

MELTING = 800
"""Sweeps from the posterior to the prior, for the evidence."""
SETTLING = 50
"""Sweeps in which a chain forgets a small change of the model or the data."""
_COOLING = 5e-4
"""The factor by which a search lowers the noise that it adds."""
_NOISE_SHARE = 0.2
"""Of the way from the prior to the posterior, in which the noise alone is brought into place."""
_SCALES = ("scattering", "coda", "innovation_sd", "noise_sd", "echo_rate")
"""The score takes these on a log scale, where their vague priors are flat."""


class State(NamedTuple):
    position: Params


class Info(NamedTuple):
    log_likelihood: Any
    score: Any
    """The log posterior with scattering and ripple integrated out, which compares modes."""


class Path(NamedTuple):
    """A search lowers added noise. The other path leads from the prior, and gives the evidence."""

    is_search: Any
    noise: Any
    """(sensor, group): where the noise is held."""
    heat: Any
    """(group): at the start, the noise that the chain sees over the recording's."""


class DefaultModel(Density):
    """`start` has parameters along a first axis, at one of which a chain starts."""

    def __init__(self, *, start: Params | None = None, **arguments: Any) -> None:
        super().__init__(**arguments)
        groups = len(self.layout.groups)
        self.start = start
        self.path = Path(np.False_, np.ones((len(self.layout.present), groups)), np.ones(groups))

    def init(self, key: PRNGKeyArray, data: Any) -> State:
        """Without a `start`, at a draw from the prior."""
        if self.start is None:
            return State(self.sample_prior(key))
        index = jax.random.randint(key, (), 0, len(self.start["noise_sd"]))
        return State(jax.tree.map(lambda each: jnp.asarray(each)[index], self.start))

    def step(self, key: PRNGKeyArray, state: Any, data: Any) -> tuple[State, Info]:
        model = jax.tree.map(jnp.asarray, self)
        params, occam = _sweep.sweep(model, key, state.position, jnp.asarray(data))
        log_likelihood = model.log_likelihood(params, data)
        log_prior = model.log_prior(params | {"scatter": jnp.zeros_like(params["scatter"])})
        log_prior += sum(jnp.log(params[name]).sum() for name in _SCALES)
        return State(params), Info(log_likelihood, log_likelihood + log_prior + occam)

    def _tempered(self, progress: Array) -> Any:
        is_search, noise, heat = self.path
        searching = jnp.where(progress < 1, 1 / (1 + heat * _COOLING**progress), 1)
        first = jnp.minimum(progress / _NOISE_SHARE, 1)
        second = jnp.maximum(1 - (1 - progress) / (1 - _NOISE_SHARE), 0)
        power = jnp.where(is_search, searching, _tempering.geometric(second, heat))
        bins = len(self.layout.within) * noise.size
        hold = jnp.where(is_search, 1, _tempering.geometric(first, bins)) * (1 - power)
        specular = 1.0 * (is_search & (progress < 1))
        return self._replace(tempering=Tempering(power, hold, noise, specular))

    def of_largest_order(self) -> Any:
        return self._replace(order=np.float64(self.max_order))

    def melting(self, noise: Any, data: Any) -> Any:
        """With the path to the prior, on which the (sensor, group) `noise` is held."""
        snr = jnp.nansum(jnp.abs(data) ** 2 / noise[..., None])
        return self._replace(path=Path(np.False_, noise, snr * jnp.ones(noise.shape[1])))

    def _log_evidence(self, key: PRNGKeyArray, data: Any, replicates: int) -> tuple[Array, Array]:
        """That of the largest order, which all candidates share, and the ratio to it."""
        largest, (first, second) = self.of_largest_order(), jax.random.split(key)

        def step(carry: tuple, key: Array) -> tuple[tuple, Params]:
            """The noise is held where the chain has it at the end of its wait."""
            chain, noise = carry
            noise = jnp.where(chain.progress > 1, largest.noise(chain.state.position), noise)
            chain, _ = _tempering.step(key, chain, (largest.melting(noise, data), data))
            return (chain, noise), chain.state.position

        def melted(key: Array) -> tuple[Array, Params]:
            wait = 4 * SETTLING
            keys = jax.random.split(key, 1 + wait + MELTING)
            chain = _tempering.begin(largest.init(keys[0], data), 1, MELTING, wait)
            (chain, _), drawn = jax.lax.scan(step, (chain, jnp.asarray(self.path.noise)), keys[1:])
            kept = np.array([wait - SETTLING, wait - 1])
            return chain.log_weight, jax.tree.map(lambda each: each[kept], drawn)

        weights, drawn = _tempering.each(melted, jax.random.split(first, replicates))
        drawn = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), drawn)
        shared, shared_error = _tempering.log_mean(weights)
        ratio, error = _orders.weigh(second, self, data, drawn)[:2]
        return ratio - shared, jnp.hypot(error, shared_error)
