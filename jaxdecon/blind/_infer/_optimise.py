"""Maximum likelihood over a model's parameters and the innovations' law together, by L-BFGS."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.blind._model._likelihood import Model, contributions
from jaxdecon.inference import _checkpoint, _devices

_STILL = 5
"""The search ends after this many steps in a row that gain less than the tolerance."""


class Optimum(NamedTuple):
    parameters: NDArray
    free: NDArray
    """Which parameters were fitted. The rest are zeros that pad candidates to one shape."""
    law: NDArray
    value: float
    """The log-likelihood, with the log priors."""
    converged: bool


def maximise(
    model: Model,
    parameters: NDArray,
    free: NDArray,
    law: NDArray,
    *,
    tolerance: float = 1e-2,
    steps: int = 500,
) -> Optimum:
    """Climb from `parameters` and `law`. The `tolerance` is in units of log-likelihood."""
    start = np.r_[parameters, law]
    [(point, value, done)] = _checkpoint.cached(
        "climb",
        lambda: [_devices.to_host(_climb(start, free, model, tolerance, steps))],
        lambda: (start, 0, 0),
    )
    if not np.isfinite(value):
        return Optimum(parameters, free, law, -np.inf, False)
    return Optimum(point[: len(free)], free, point[len(free) :], float(value), bool(done))


@_devices.compiled
def _climb(start: Array, free: Array, model: Model, tolerance: Array, steps: Array) -> tuple:
    samples = jnp.sum(model.trusted)

    def loss(point: Array) -> Array:
        parameters, law = jnp.where(free, point[: len(free)], 0.0), point[len(free) :]
        return -(contributions(parameters, law, model).sum() + model.log_prior(law)) / samples

    # Backtracking needs no gradient at rejected points, and is quick to compile.
    direction = optax.scale_by_lbfgs(memory_size=20)
    search = optax.scale_by_backtracking_linesearch(
        30, slope_rtol=1e-4, decrease_factor=0.4, increase_factor=1e6
    )

    def step(carry: tuple) -> tuple:
        point, memory, searched, last, still, count = carry
        value, gradient = jax.value_and_grad(loss)(point)
        update, memory = direction.update(gradient, memory, point)
        # Negative curvature can turn the quasi-Newton direction uphill.
        update = -update * jnp.sign(update @ gradient)
        update, searched = search.update(
            update, searched, point, value=value, grad=gradient, value_fn=loss
        )
        still = jnp.where((last - value) * samples < tolerance, still + 1, 0)
        return point + update, memory, searched, value, still, count + 1

    point, _, _, value, still, _ = jax.lax.while_loop(
        lambda carry: (carry[4] < _STILL) & (carry[5] < steps),
        step,
        (start, direction.init(start), search.init(start), jnp.inf, 0, 0),
    )
    return point, -value * samples, still >= _STILL
