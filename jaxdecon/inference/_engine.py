"""Sampling and evidence for any model, as pure functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdecon._errors import require_count
from jaxdecon.inference import _tempering
from jaxdecon.inference._model import Model, Params


def sample(
    key: PRNGKeyArray,
    model: Any,
    data: Any,
    *,
    chains: int = 4,
    warmup: int = 200,
    draws: int = 500,
) -> Params:
    """Draw from a model's posterior. It works under `jit` and `vmap`.

    Args:
        key: For the starts and the moves.
        model: A `Model`, or any object with its `init` and `step`.
        data: As the model's `simulate` gives them, with NaN in gaps.
        chains: Each starts on its own.
        warmup: Steps that are dropped first.
        draws: Kept from each chain.

    Returns:
        The parameters by name, each (chain, draw, ...).
    """
    require_count(1, chains=chains, draws=draws)
    require_count(0, warmup=warmup)
    return _call(_sample, key, model, data, int(chains), int(warmup), int(draws))


def log_evidence(
    key: PRNGKeyArray, model: Any, data: Any, *, replicates: int = 8
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Estimate the log of the data's density under a model. It works under `jit` and `vmap`.

    A model with a tempered sampler of its own, as the array's have, is annealed with it. Any other
    gets tempered sequential Monte Carlo, for which its parameters must be continuous.

    Args:
        key: For the draws.
        model: A `Model`, or any object with its `sample_prior`, `log_prior` and `log_likelihood`.
        data: As the model's `simulate` gives them, with NaN in gaps.
        replicates: Independent runs, from whose spread the error comes.

    Returns:
        The estimate and its Monte Carlo error, in nats.
    """
    require_count(2, replicates=replicates)
    return _call(_log_evidence, key, model, data, int(replicates))


def to_arviz(model: Any, data: Any, draws: Params) -> Any:
    """Put draws in ArviZ's groups, on the host.

    Args:
        model: That was sampled.
        data: That it was given.
        draws: From `sample`.

    Returns:
        An `xarray.DataTree` with the `posterior`, its log density `lp` in `sample_stats`,
        `observed_data`, and a `posterior_predictive` data set for each draw.
    """
    import xarray as xr

    def named(tree: Any, lead: tuple[str, ...]) -> Any:
        arrays = {}
        for name, value in (tree if isinstance(tree, dict) else _observed(tree)).items():
            value = np.asarray(value)
            axes = [f"{name}_dim_{index}" for index in range(value.ndim - len(lead))]
            arrays[name] = ((*lead, *axes), value)
        found = xr.Dataset(arrays)
        return found.assign_coords({axis: np.arange(found.sizes[axis]) for axis in lead})

    density, replicated = _call(_checks, jax.random.key(0), model, (data, draws))
    sampled = ("chain", "draw")
    groups = {
        "posterior": named(dict(draws), sampled),
        "sample_stats": named({"lp": density}, sampled),
        "observed_data": named(data, ()),
        "posterior_predictive": named(replicated, sampled),
    }
    return xr.DataTree.from_dict(groups)


def _observed(data: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(data)
    return {"observed" + jax.tree_util.keystr(path, simple=True): leaf for path, leaf in leaves}


def _call(function: Callable, key: Array, model: Any, data: Any, *sizes: int) -> Any:
    """Compiled once for all models of one shape. An object that is no pytree is a constant."""
    if isinstance(model, Model):
        return _compiled(function, sizes, key, model, data)
    return jax.jit(lambda key, data: function(key, model, data, *sizes))(key, data)


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(function: Callable, sizes: tuple, key: Array, model: Any, data: Any) -> Any:
    return function(key, model, data, *sizes)


def _sample(key: Array, model: Any, data: Any, chains: int, warmup: int, draws: int) -> Params:
    def step(state: Any, key: Array) -> tuple[Any, Params]:
        state, _ = model.step(key, state, data)
        return state, state.position

    def chain(key: Array) -> Params:
        keys = jax.random.split(key, 1 + warmup + draws)
        positions = jax.lax.scan(step, model.init(keys[0], data), keys[1:])[1]
        return jax.tree.map(lambda each: each[warmup:], positions)

    return _tempering.each(chain, jax.random.split(key, chains))


def _log_evidence(key: Array, model: Any, data: Any, replicates: int) -> tuple[Array, Array]:
    if hasattr(model, "_log_evidence"):
        return model._log_evidence(key, data, replicates)
    from jaxdecon.inference import _smc

    runs = _tempering.each(
        lambda key: _smc.run(key, model, data), jax.random.split(key, replicates)
    )
    return _tempering.log_mean(runs)


def _checks(key: Array, model: Any, both: tuple[Any, Params]) -> tuple[Array, Any]:
    data, draws = both

    def one(each: tuple[Array, Params]) -> tuple[Array, Any]:
        (first, second), params = jax.random.split(each[0]), each[1]
        density = model.log_prior(params) + _tempering.log_likelihood(model, params, data, first)
        return density, model.simulate(second, params)

    keys = jax.random.split(key, jax.tree.leaves(draws)[0].shape[:2])
    return jax.lax.map(lambda chain: jax.lax.map(one, chain), (keys, draws))
