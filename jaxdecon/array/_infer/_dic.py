"""The deviance information criterion (Spiegelhalter et al. 2002), the source integrated out."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxdecon.array._infer._posterior import spread
from jaxdecon.array._infer._start import polynomial
from jaxdecon.array._model import _signal
from jaxdecon.array._model import _state as model
from jaxdecon.array._model._filters import REACH, delay_taps
from jaxdecon.array._model._state import NoiseParameters, Problem, Source
from jaxdecon.inference import _devices
from jaxdecon.inference._diagnostics import diagnose
from jaxdecon.inference._runner import Run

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
    """The first candidate whose DIC is within two Monte Carlo errors of the smallest."""
    dic, error = (np.array([each[key] for each in orders]) for key in ("dic", "dic_error"))
    least = np.argmin(np.nan_to_num(dic, nan=np.inf))
    return int(np.argmax(dic - dic[least] <= 2 * np.hypot(error, error[least])))


def plug_in(problem: Problem, run: Run) -> float:
    """The default model's log-likelihood at a chain's posterior mean."""
    kept = spread(run.sweeps, _AVERAGED)
    source, noise = jax.tree.map(lambda each: each[kept], (run.small.source, run.small.noise))
    # The common shift and scale wander freely, and must be taken out before averaging.
    centre = source.delay.mean(axis=2)
    shift, scale = centre - centre.mean(axis=0), np.abs(source.gain).mean(axis=2)
    lags = np.concatenate([source.delay[..., None], source.echo_lag], axis=3)
    sizes = np.concatenate([source.gain[..., None], source.echo * source.echo_on], axis=3)
    arrivals = lags - shift[..., None, None] + REACH, sizes / scale[..., None, None]
    fade = np.exp(source.decay * (shift + REACH) / problem.observed.shape[1])
    order = int(problem.ar_mask.sum())
    filters = polynomial(source.reflection[..., :order])
    filters /= (source.innovation_sd * scale * fade)[..., None]
    reflection, sd = zip(*map(_mean_process, filters.swapaxes(0, 1)), strict=True)
    typical = jax.tree.map(lambda each: each[0], source)._replace(
        reflection=np.pad(reflection, ((0, 0), (0, len(problem.ar_mask) - order))),
        innovation_sd=np.array(sd),
        decay=source.decay.mean(axis=0),
    )
    trade = noise.bursts.mean(axis=1, keepdims=True)
    noise = noise._replace(levels=noise.levels * trade, bursts=noise.bursts / trade)
    return float(_at(problem, arrivals, typical, jax.tree.map(lambda x: x.mean(axis=0), noise)))


def _mean_process(filters: NDArray) -> tuple[NDArray, float]:
    """The autoregression whose inverse spectrum is the mean of those of these whitening filters.

    At too high an order the coefficients lie along a curved ridge, and their own mean is off it.
    That would lower the DIC of just those orders. Returns reflections and the innovation's size.
    """
    products = np.mean([np.convolve(each, each[::-1]) for each in filters], axis=0)
    roots = np.roots(products)
    error = np.poly(roots[np.argsort(np.abs(roots))[: len(roots) // 2]]).real
    sd, reflection = float(np.sqrt(error @ error / products[len(roots) // 2])), []
    while len(error) > 1:
        reflection.append(-error[-1])
        error = (error - error[-1] * error[::-1])[:-1] / (1 - error[-1] ** 2)
    return np.array(reflection[::-1]), sd


@_devices.compiled
def _at(
    problem: Problem, arrivals: tuple[Array, Array], source: Source, noise: NoiseParameters
) -> Float[Array, ""]:
    """With the filters averaged over draws of their arrivals' lags and sizes."""

    def placed(draw: tuple[Array, Array]) -> Array:
        return (draw[1][..., None] * delay_taps(draw[0], problem.taps + 2 * REACH)).sum(axis=2)

    filters = jax.lax.map(placed, arrivals).mean(axis=0)
    system = _signal.System(filters, model.sources(problem, source), model.noise(problem, noise))
    return _signal.log_likelihood(problem.observed, system) + model.log_floor(problem, system.noise)
