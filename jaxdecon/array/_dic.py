"""The deviance information criterion (Spiegelhalter et al. 2002), the source integrated out."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxdecon.array import _model as model
from jaxdecon.array import _signal
from jaxdecon.array._model import NoiseParameters, Problem, Source
from jaxdecon.array._posterior import spread
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.inference._runner import Run
from jaxdecon_kernels._filters import REACH, delay_taps

SWEEPS = 400
"""Of each chain at each order."""
_AVERAGED = 200


def criterion(order: int, log_likelihood: NDArray, plug_ins: list[float]) -> dict[str, Any]:
    """DIC from (chain, draw) log-likelihoods, and those at each chain's posterior mean."""
    deviance = -2 * log_likelihood
    parameters = deviance.mean() + 2 * np.mean(plug_ins)
    effective = max(diagnose({"deviance": deviance}).min_ess, 1.0)
    return {
        "order": order,
        "dic": deviance.mean() + parameters,
        "dic_error": 2 * deviance.std() / np.sqrt(effective),
        "effective_parameters": parameters,
    }


def best(orders: list[dict[str, Any]]) -> int:
    return int(np.argmin(np.nan_to_num([each["dic"] for each in orders], nan=np.inf)))


def plug_in(problem: Problem, run: Run) -> float:
    """The default model's log-likelihood at a chain's posterior mean."""
    kept = spread(run.sweeps, _AVERAGED)
    source, noise = jax.tree.map(lambda each: each[kept], (run.small.source, run.small.noise))
    return float(_at_mean(problem, source, noise))


@jax.jit
def _at_mean(problem: Problem, source: Source, noise: NoiseParameters) -> Float[Array, ""]:
    # The common shift and scale wander freely, and must be taken out before averaging.
    centre = source.delay.mean(axis=2)
    shift = centre - centre.mean(axis=0, keepdims=True)
    scale = jnp.abs(source.gain).mean(axis=2)
    lags = jnp.concatenate([source.delay[..., None], source.echo_lag], axis=3)
    sizes = jnp.concatenate([source.gain[..., None], source.echo * source.echo_on], axis=3)
    taps = problem.taps + 2 * REACH

    def placed(draw: tuple[Array, Array]) -> Array:
        return (draw[1][..., None] * delay_taps(draw[0], taps)).sum(axis=2)

    moved = lags - shift[..., None, None] + REACH, sizes / scale[..., None, None]
    filters = jax.lax.map(placed, moved).mean(axis=0)
    fade = source.decay * (shift + REACH) / problem.observed.shape[1]
    typical = jax.tree.map(lambda each: each[0], source)._replace(
        reflection=jnp.tanh(jnp.arctanh(source.reflection).mean(axis=0)),
        innovation_sd=jnp.exp((jnp.log(source.innovation_sd * scale) + fade).mean(axis=0)),
        decay=source.decay.mean(axis=0),
    )
    trade = noise.bursts.mean(axis=1, keepdims=True)
    noise = noise._replace(levels=noise.levels * trade, bursts=noise.bursts / trade)
    system = _signal.System(
        filters,
        model.sources(replace(problem, taps=taps), typical),
        model.noise(problem, jax.tree.map(lambda each: each.mean(axis=0), noise)),
    )
    return _signal.log_likelihood(problem.observed, system) + model.log_floor(problem, system.noise)
