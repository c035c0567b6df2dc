"""Move a chain along a path of tempered models: to search, and to find the evidence.

A model gives its path as `_tempered(progress)`, which is the model itself at 1. Its `step` must
report the `log_likelihood` where it ends. The weight that a chain gathers is that of annealed
importance sampling (Neal 2001): its mean is the ratio of the evidence at the path's two ends.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon.inference._chunks import Info


class Chain(NamedTuple):
    state: Any
    progress: Any
    """Beyond 0 and 1 the model stays as it is there, so a run may begin and end with a wait."""
    pace: Any
    log_weight: Any
    log_likelihood: Any
    """Of the state, where the path now is. NaN before the first step."""


def begin(state: Any, start: float = 1.0, steps: Any = 0, wait: Any = 0) -> Chain:
    """A chain that waits at one end, 0 or 1, and reaches the other in `steps`. With none it stays.

    For its weight to count, it must wait for a step at least.
    """
    pace = (1 - 2 * start) / steps if steps else 0.0
    return Chain(state, *map(np.float64, (start - wait * pace, pace, 0.0, np.nan)))


def step(key: PRNGKeyArray, chain: Chain, given: tuple[Any, Any]) -> tuple[Chain, Info]:
    """One step of a (model, data). It keeps the position and what the model's own step says."""
    (model, data), progress = given, chain.progress + chain.pace
    # Rounding must not leave a chain just short of an end.
    now, before = (jnp.clip(1.0001 * each - 5e-5, 0, 1) for each in (progress, chain.progress))
    model = model._tempered(now)
    gain = jax.lax.cond(
        (now != before) & ~jnp.isnan(chain.log_likelihood),
        lambda: model.log_likelihood(chain.state.position, data) - chain.log_likelihood,
        lambda: jnp.zeros_like(chain.log_likelihood),
    )
    state, info = model.step(key, chain.state, data)
    moved = Chain(state, progress, chain.pace, chain.log_weight + gain, info.log_likelihood)
    return moved, Info((state.position, info), ())


def run(key: PRNGKeyArray, model: Any, data: Any, chain: Chain, steps: int) -> tuple[Chain, Any]:
    """The chain after so many steps, and each one's position and report."""

    def one(chain: Chain, key: Array) -> tuple[Chain, Any]:
        chain, info = step(key, chain, (model, data))
        return chain, info.small

    return jax.lax.scan(one, chain, jax.random.split(key, steps))


def log_mean(log_weights: Float[Any, " replicate"]) -> tuple[Array, Array]:
    """The log of the mean of independent weights, and its error.

    Where a few weights outweigh the rest, their spread hides a bias. So the error also holds the
    gap to the mean of a log-normal distribution, which such weights nearly have.
    """
    count = len(log_weights)
    value = jax.nn.logsumexp(log_weights) - jnp.log(count)
    variance = jnp.var(log_weights, ddof=1)
    gap = jnp.mean(log_weights) + variance / 2 - value
    return value, jnp.sqrt(variance / count + gap**2)


def each(function: Callable, batch: Any) -> Any:
    """`vmap` on an accelerator. A CPU does better in a loop, where no chain waits for another."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(function, batch)
    return jax.vmap(function)(batch)


def log_likelihood(model: Any, params: Any, data: Any, key: PRNGKeyArray) -> Array:
    """With the key, if the model takes one."""
    if "key" in inspect.signature(model.log_likelihood).parameters:
        return model.log_likelihood(params, data, key=key)
    return model.log_likelihood(params, data)


def geometric(progress: Any, span: Any) -> Array:
    """From 0 to 1, by equal factors once it is above 1 / `span`."""
    return jnp.where(progress < 1, jnp.expm1(progress * jnp.log1p(span)) / span, 1)


def bridge(
    there: Float[Array, " replicate"], back: Float[Array, " replicate"]
) -> tuple[Array, Array]:
    """The log ratio of two evidences and its error, from both ways' log weights (Bennett 1976).

    Each way alone is biased where chains lag. If the two do not meet, the error is half their gap.
    """

    def shares(ratio: Array) -> Array:
        return jax.nn.log_sigmoid(jnp.stack([there - ratio, back + ratio]))

    def halve(_: Array, bounds: Array) -> Array:
        first, second = jax.nn.logsumexp(shares(bounds.mean()), axis=1)
        return bounds.at[(first < second).astype(int)].set(bounds.mean())

    both = jnp.append(there, -back)
    ratio = jax.lax.fori_loop(0, 40, halve, jnp.stack([both.min(), both.max()])).mean()
    variance = jnp.sum(jax.nn.softmax(shares(ratio), axis=1) ** 2) - 2 / len(there)
    return ratio, jnp.sqrt(variance.clip(0) + jnp.maximum(-back.max() - there.max(), 0) ** 2 / 4)
