"""Maximum likelihood for the model's standard deviations, given one history of regimes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.inference import _checkpoint, _devices
from jaxdecon.slip._infer import _blocks
from jaxdecon.slip._infer._blocks import Blocks
from jaxdecon.slip._model._state_space import Regimes, Scales, by_epoch

_MOST_STEPS, _TOLERANCE = 100, 1e-3
_REACH = 15.0
"""The most by which a log scale can move, so that a line search cannot overflow."""
_SOLVER = optax.lbfgs(
    linesearch=optax.scale_by_backtracking_linesearch(20, increase_factor=4.0, decrease_factor=0.4)
)


class Optimum(NamedTuple):
    scales: Scales
    log_likelihood: float
    converged: bool


def maximise(
    blocks: Blocks, regimes: Regimes, history: NDArray, start: Scales, free: Scales
) -> Optimum:
    """Optax's L-BFGS on the logs of those scales that are `free`."""
    # Every value tells of the noise, and fewer of the rest. In plain logs the steps would be so
    # short that their gains were lost in single precision.
    narrow = np.sqrt(15 / np.isfinite(blocks.values).sum())
    units = np.array(free, float) * np.minimum(Scales(narrow, 10 * narrow, 1, 1, 1), 1)
    fixed = (blocks, by_epoch(regimes, history), np.array(start, float), units)
    like = Optimum(start, 0.0, True)
    [(scales, value, converged)] = _checkpoint.cached(
        "scales", lambda: [_climb(jax.device_put(fixed), *fixed[2:])], lambda: like
    )
    return Optimum(scales, float(value), bool(converged))


def _climb(fixed: tuple[Any, ...], start: NDArray, units: NDArray) -> Optimum:
    shifts = np.zeros(len(start))
    state = _initial_state(shifts)
    best, last, calm = shifts, np.inf, 0
    for _ in range(_MOST_STEPS):
        moved, state, loss = _step(shifts, state, fixed)
        calm = calm + 1 if not last - float(loss) > _TOLERANCE else 0
        if float(loss) < last:
            best, last = shifts, float(loss)
        if calm == 3:
            break
        shifts = np.asarray(moved)
    scales = start * np.exp(_REACH * np.tanh(units * best / _REACH))
    return Optimum(Scales(*scales), -last, calm == 3 and bool(np.isfinite(last)))


@jax.jit
def _initial_state(shifts: Array) -> Any:
    return _strongly_typed(_SOLVER.init(shifts))


@_devices.compiled
def _step(shifts: Array, state: Any, fixed: tuple[Any, ...]) -> tuple[Array, Any, Array]:
    blocks, regimes, start, units = fixed

    def loss(shifts: Array) -> Array:
        scales = Scales(*(start * jnp.exp(_REACH * jnp.tanh(units * shifts / _REACH))))
        return -_blocks.log_likelihoods(blocks, scales, regimes).sum()

    value, grad = jax.value_and_grad(loss)(shifts)
    updates, state = _SOLVER.update(grad, state, shifts, value=value, grad=grad, value_fn=loss)
    return shifts + updates, _strongly_typed(state), value


def _strongly_typed(state: Any) -> Any:
    """Or the step would be compiled again when a weak type in Optax's state changes."""
    return jax.tree.map(lambda each: jnp.asarray(each).astype(jnp.asarray(each).dtype), state)
