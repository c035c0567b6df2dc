"""A fit with the default preset: search, weigh the orders, and sample the one that wins."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon.array._infer import _convert, _orders, _search, _start
from jaxdecon.array._infer._gibbs._source import PARAMETERS
from jaxdecon.array._infer._posterior import Posterior, reported, require_finite, spread
from jaxdecon.array._infer._sampler import MELTING, SETTLING, DefaultModel, State
from jaxdecon.array._infer._search import Found
from jaxdecon.array._infer._start import Setup
from jaxdecon.array._prepare._problem import Problem
from jaxdecon.inference import _checkpoint, _devices, _programs, _stages, _tempering
from jaxdecon.inference._model import Params
from jaxdecon.inference._runner import Run, Runner, running

_MELTED, _LOWERED = 4, 16
"""Replicates of the evidence of the largest order, and of each order's ratio to it."""
_REMEDY = "Try another band or window."


class Largest(NamedTuple):
    """The posterior of the largest order, against which every order is weighed."""

    drawn: Params
    log_likelihood: NDArray
    """Of each of those draws."""
    lost: float
    """By the draws, in log-likelihood, against the mean of the responses and the noise."""
    log_evidence: float
    error: float


class Searched(NamedTuple):
    """All of a fit that does not depend on the order."""

    setup: Setup
    found: Found
    largest: Largest | None


def run(problem: Problem) -> Posterior:
    return sample(problem, search(problem, scored=len(problem.options.order) > 1))


def search(problem: Problem, *, scored: bool) -> Searched:
    options, setup = problem.options, _start.set_up(problem)
    if scored:
        setup = setup._replace(model=setup.model.of_largest_order())
    with running(_tempering.step, seed=options.seed, progress=options.progress) as runner:
        found = _search.search(setup, runner)
        found = found._replace(starts=_convert.strongest_first(setup, found.starts))
        return Searched(setup, found, _largest(setup, found, runner) if scored else None)


def sample(problem: Problem, searched: Searched) -> Posterior:
    options, (setup, (starts, series, data), largest) = problem.options, searched
    order, orders = options.order[0], []
    with running(_tempering.step, seed=options.seed + 1, progress=options.progress) as runner:
        if largest is not None:
            orders, lowered = _weigh(setup, data, largest, options.order, runner)
            best = int(np.argmax([each["log_evidence"] for each in orders]))
            order, drawn = (
                options.order[best],
                largest.drawn | jax.tree.map(lambda each: each[best], lowered),
            )
            starts = [jax.tree.map(lambda each, at=at: each[at], drawn) for at in (0, 1)]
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
            runner, chains, (model, data), quantities, draws=options.draws, cap=options.max_draws
        )
    model = model._replace(start=sampled.chains.state.state.position)
    found = _convert.posterior(problem, setup._replace(model=model), series, sampled, runner.random)
    return found._replace(orders=orders, engine=(model, data, sampled.chains.small[0]))


def _largest(setup: Setup, found: Found, runner: Runner) -> Largest:
    """Chains wait at the posterior, and are then tempered to the prior."""
    model, data, wait = setup.model, found.data, 3 * SETTLING
    melting = _devices.to_host(model.melting(model.noise(found.starts[0]), data).path)
    chains = [
        _tempering.begin(State(found.starts[index % 2]), 1, MELTING, wait)
        for index in range(_MELTED)
    ]
    runner.announce("evidence", _MELTED * (wait + MELTING))
    given = [(model._replace(path=melting), data)] * _MELTED
    runs = runner.run(chains, given, wait)
    # Draw by draw, so that neighbours come from different chains.
    params, info = jax.tree.map(
        lambda *each: np.stack(each, axis=1)[SETTLING:].reshape(-1, *each[0].shape[1:]),
        *[run.small for run in runs],
    )
    require_finite(info.log_likelihood, _REMEDY)
    kept = (
        _MELTED * spread(wait - SETTLING, _LOWERED // _MELTED)[:, None] + np.arange(_MELTED)
    ).ravel()
    drawn = jax.tree.map(lambda each: each[kept], params)
    ends = runner.run([run.state for run in runs], given, MELTING, lambda _: ())
    value, error = _tempering.log_mean(np.array([run.state.log_weight for run in ends]))
    units, fits = _convert.log_units(setup), info.log_likelihood[kept]
    lost = float(_plug_in(model, data, drawn) - fits.mean())
    return Largest(drawn, fits + units, lost, units - float(value), float(error))


def _weigh(
    setup: Setup, data: NDArray, largest: Largest, orders: list[int], runner: Runner
) -> tuple[list[dict[str, Any]], Params]:
    """Each order's evidence and DIC, and the (order, draw, ...) spectra at which each ends."""
    runner.announce("orders", 0)
    seed = runner.random.integers(2**32, size=2, dtype=np.uint32)
    job = seed, np.array(orders, float), setup.model, data, largest.drawn
    [lowered] = _checkpoint.cached(
        f"orders {orders} from {seed.tolist()}",
        lambda: _programs.program(_lower).apply([job]),
        lambda: jax.eval_shape(_lower, job, 0),
    )
    found = []
    for order, weights, fit, plug_in in zip(orders, *lowered[:3], strict=True):
        ratio, error = map(float, _tempering.log_mean(weights))
        parameters = 2 * (largest.lost + np.mean(plug_in - fit))
        found.append(
            {
                "order": order,
                "dic": parameters - 2 * np.mean(largest.log_likelihood + fit),
                "dic_error": 2 * np.std(2 * fit - plug_in) / len(fit) ** 0.5,
                "effective_parameters": parameters,
                "log_evidence": largest.log_evidence + ratio,
                "log_evidence_error": np.hypot(largest.error, error),
                "shared_error": largest.error,
            }
        )
    return found, {name: lowered.position[name] for name in PARAMETERS}


def _lower(job: tuple, count: Any) -> _orders.Lowered:
    """All the orders, in one call."""
    seed, orders, model, data, drawn = job
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    return jax.vmap(lambda order: _orders.lower(key, model._replace(order=order), data, drawn))(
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
