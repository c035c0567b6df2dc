"""The sampler of a model that has none of its own: NUTS, in unconstrained coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdecon._errors import InputError
from jaxdecon.inference import _blackjax as blackjax
from jaxdecon.inference._model import Params, bijection

_STARTS = 16
"""Draws from the prior, of which a chain starts at the most probable."""
_ADAPTATION = 300
"""Steps in which `init` finds the step size and the mass matrix."""


class State(NamedTuple):
    position: Params
    unconstrained: Any
    """BlackJAX's state."""
    settings: dict[str, Array]


def unconstrain(model: Any, params: Params) -> Params:
    """A parameter without a distribution in the model's `priors` is left as it is."""
    priors = getattr(model, "priors", {})
    for name, value in params.items():
        if not jnp.issubdtype(jnp.result_type(value), jnp.floating):
            raise InputError(
                f"The parameter {name} is discrete. Sum it out in log_likelihood, or give the "
                "model its own init and step."
            )
    with jax.numpy_rank_promotion("allow"):
        free = {
            name: bijection(priors[name]).inv(params[name]) for name in priors if name in params
        }
    return params | free


def constrain(model: Any, free: Params) -> tuple[Params, Array]:
    """The parameters, and the log density of their prior in the unconstrained coordinates."""
    params, volume = dict(free), 0.0
    with jax.numpy_rank_promotion("allow"):
        for name, prior in getattr(model, "priors", {}).items():
            if name in free:
                params[name] = bijection(prior)(free[name])
                volume += bijection(prior).log_abs_det_jacobian(free[name], params[name]).sum()
    return params, model.log_prior(params) + volume


def init(model: Any, key: PRNGKeyArray, data: Any) -> State:
    density, (first, second) = _density(model, data), jax.random.split(key)
    draws = jax.vmap(lambda key: unconstrain(model, model.sample_prior(key)))(
        jax.random.split(first, _STARTS)
    )
    best = jnp.argmax(jnp.nan_to_num(jax.lax.map(density, draws), nan=-jnp.inf))
    adaptation = blackjax.window_adaptation(
        blackjax.nuts, density, adaptation_info_fn=lambda *_: None
    )
    with jax.numpy_rank_promotion("allow"):
        (state, settings), _ = adaptation.run(
            second, jax.tree.map(lambda each: each[best], draws), _ADAPTATION
        )
    return State(constrain(model, state.position)[0], state, settings)


def step(model: Any, key: PRNGKeyArray, state: State, data: Any) -> tuple[State, Any]:
    kernel = blackjax.nuts(_density(model, data), **state.settings)
    with jax.numpy_rank_promotion("allow"):
        moved, info = kernel.step(key, state.unconstrained)
    return State(constrain(model, moved.position)[0], moved, state.settings), info


def _density(model: Any, data: Any) -> Callable[[Params], Array]:
    def density(free: Params) -> Array:
        params, log_prior = constrain(model, free)
        return log_prior + model.log_likelihood(params, data)

    return density
