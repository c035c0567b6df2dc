"""A fit with the default preset: search, weigh the orders, and sample the one that wins."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.array._infer import _convert, _orders, _search, _start
from jaxdecon.array._infer._posterior import Posterior, reported, require_finite, spread, taken
from jaxdecon.array._infer._sampler import MELTING, SETTLING, DefaultModel, State
from jaxdecon.array._infer._search import Found
from jaxdecon.array._infer._start import Setup
from jaxdecon.array._prepare._problem import Problem
from jaxdecon.inference import _checkpoint, _devices, _programs, _stages, _tempering
from jaxdecon.inference._model import Params
from jaxdecon.inference._runner import Run, Runner, running

_MELTED, _DRAWS = 4, 16
"""Replicates of the evidence of the largest order, and of each order's ratio to it."""
_REMEDY = "Try another band or window."


class Weighed(NamedTuple):
    """Every order up to the largest."""

    scores: list[dict[str, Any]]
    starts: Params
    """(order, draw, ...)"""


class Searched(NamedTuple):
    """All of a fit that does not depend on the order."""

    setup: Setup
    found: Found
    weighed: Weighed | None


def run(problem: Problem) -> Posterior:
    return sample(problem, search(problem, scored=len(problem.options.order) > 1))


def search(problem: Problem, *, scored: bool) -> Searched:
    options, setup = problem.options, _start.set_up(problem)
    if scored:
        setup = setup._replace(model=setup.model.of_largest_order())
    with running(_tempering.step, seed=options.seed, progress=options.progress) as runner:
        found = _search.search(setup, runner)
        found = found._replace(starts=_convert.strongest_first(setup, found.starts))
        return Searched(setup, found, _weigh(setup, found, runner) if scored else None)


def sample(problem: Problem, searched: Searched) -> Posterior:
    options, (setup, (starts, series, data, confirmed), weighed) = problem.options, searched
    order, orders = options.order[0], []
    with running(_tempering.step, seed=options.seed + 1, progress=options.progress) as runner:
        if weighed is not None:
            orders = [weighed.scores[each - 1] for each in options.order]
            order = max(orders, key=lambda each: each["log_evidence"])["order"]
            starts = [taken(weighed.starts, (order - 1, index)) for index in (0, 1)]
        model = setup.model._replace(order=np.float64(order))
        chains = [_tempering.begin(State(starts[index % 2])) for index in range(options.chains)]
        if options.warmup:
            runner.announce("warm-up", len(chains) * options.warmup)
            runs = runner.run(chains, [(model, data)] * len(chains), options.warmup, lambda _: ())
            chains = [run.state for run in runs]

        def quantities(chains: Run) -> dict[str, NDArray]:
            params, info = chains.small
            require_finite(info.log_likelihood, _REMEDY)
            return reported(
                _convert.checked(problem.scaled, setup, order, params), info.log_likelihood
            )

        sampled = _stages.sample(
            runner,
            chains,
            (model, data),
            quantities,
            draws=options.draws,
            cap=options.max_draws,
            narrow=_narrowed,
        )
    model = model._replace(start=sampled.chains.state.state.position)
    found = _convert.posterior(problem, setup._replace(model=model), series, sampled, runner.random)
    return found._replace(
        orders=orders, confirmed=confirmed, engine=(model, data, sampled.chains.small[0])
    )


def _narrowed(small: tuple[Params, Any]) -> tuple[Params, Any]:
    """The taps are nearly all of a draw, and single precision is enough to keep them in."""
    params, info = small
    return params | {name: params[name].astype(np.float32) for name in ("echoes", "scatter")}, info


def _weigh(setup: Setup, found: Found, runner: Runner) -> Weighed:
    """Chains wait at the largest order's posterior, and are then tempered to the prior."""
    model, data, wait = setup.model, found.data, 3 * SETTLING
    melting = _devices.to_host(model.melting(model.noise(found.starts[0]), data).path)
    given = [(model._replace(path=melting), data)] * _MELTED
    chains = [
        _tempering.begin(State(found.starts[k % 2]), 1, MELTING, wait) for k in range(_MELTED)
    ]
    runner.announce("evidence", _MELTED * (wait + MELTING))
    runs = runner.run(chains, given, wait)
    ends = runner.run([run.state for run in runs], given, MELTING, lambda _: ())
    melted, shared = map(
        float, _tempering.log_mean(np.array([run.state.log_weight for run in ends]))
    )

    # Neighbouring draws come from different chains.
    params, info = _stages.stacked(runs).small
    require_finite(info.log_likelihood, _REMEDY)
    kept = np.arange(_DRAWS) % _MELTED, SETTLING + spread(wait - SETTLING, _DRAWS)
    drawn, fits = taken(params, kept), info.log_likelihood[kept]
    job = runner.random.integers(2**32, size=2, dtype=np.uint32), model, data, drawn
    [each] = _checkpoint.cached(
        f"orders from {job[0].tolist()}",
        lambda: _programs.program(_every_order).apply([job]),
        lambda: jax.eval_shape(_every_order, job, 0),
    )
    units, lost = _convert.log_units(setup), float(_plug_in(model, data, drawn)) - fits.mean()
    parameters = 2 * (lost + np.mean(each.plug_in - each.log_likelihood, axis=1))
    scores = {
        "order": range(1, model.max_order + 1),
        "dic": parameters - 2 * (units + fits.mean() + each.log_likelihood.mean(axis=1)),
        "dic_error": 2 * np.std(2 * each.log_likelihood - each.plug_in, axis=1) / _DRAWS**0.5,
        "effective_parameters": parameters,
        "log_evidence": units - melted + each.log_ratio,
        "log_evidence_error": np.hypot(shared, each.error),
        "shared_error": [shared] * model.max_order,
    }
    starts = (
        jax.tree.map(lambda each: np.stack([each[:2]] * model.max_order), drawn) | each.position
    )
    return Weighed(
        [dict(zip(scores, row, strict=True)) for row in zip(*scores.values(), strict=True)], starts
    )


def _every_order(job: tuple, count: Any) -> _orders.Weighed:
    seed, model, data, drawn = job
    key, orders = (
        jax.random.wrap_key_data(seed, impl="threefry2x32"),
        np.arange(1.0, model.max_order + 1),
    )
    return jax.vmap(lambda order: _orders.weigh(key, model._replace(order=order), data, drawn))(
        orders
    )


@_devices.compiled
def _plug_in(model: DefaultModel, data: Array, drawn: Params) -> Array:
    """The log-likelihood at the mean of the responses and the noise, over the drawn spectra."""

    def relative(params: Params) -> tuple[Array, Array]:
        responses, spectra = model.parts(params)
        gain = (params["gains"] * (1 - 2 * params["reversed"]))[:, 0, None, None]
        return responses / (gain * model.phases(params["delays"][:, 0]))[:, None], spectra * gain**2

    (responses, spectra), mean = (
        jax.lax.map(relative, drawn),
        jax.tree.map(lambda each: each.mean(axis=0), drawn),
    )
    return jax.lax.map(
        lambda each: model.condition(mean, data, responses.mean(axis=0), each)[0], spectra
    ).mean()
