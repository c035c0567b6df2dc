"""A fit with the paper's preset: measure the noise and the decay, search, sample and convert."""

from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Array
from numpy.typing import NDArray

from jaxdecon._errors import InputError
from jaxdecon.array._infer import _default, _responses
from jaxdecon.array._infer._default import Searched
from jaxdecon.array._infer._posterior import (
    KEPT,
    REPLICATES,
    ArrivalDraws,
    Posterior,
    direction,
    periods,
    reported,
    require_finite,
    spread,
)
from jaxdecon.array._model import _priors, _signal
from jaxdecon.array._model._paper import REFERENCE_BOUND
from jaxdecon.array._paper import _dic
from jaxdecon.array._paper._sampler import MELTING, Model, State
from jaxdecon.array._prepare import _options
from jaxdecon.array._prepare._beam import Beam
from jaxdecon.array._prepare._options import Options
from jaxdecon.array._prepare._problem import Problem, Scaled
from jaxdecon.array._prepare._recording import Recording
from jaxdecon.inference import _devices, _stages, _tempering
from jaxdecon.inference._model import Params, supported
from jaxdecon.inference._runner import Run, Runner, running
from jaxdecon_kernels import banded

_INITIAL_SD = 5.0
"""The paper's, whose record begins before the wave. One that begins within it gets its own size."""
_PRECISION = (25.0, 1000.0)
"""The paper's shape and rate for τ_x."""
_HEAT = 20.0
"""About the factor on the noise's power at the start of the warm-up."""
_SIGNALS = 200
"""Draws of the source."""
_REMEDY = (
    "The paper's priors suit counts of size 100 to 1,000. Rescale the data, raise noise_sd, or "
    "use the default preset."
)
_MOST_FADE = 30.0
"""E-foldings over the record, beyond which the source's precision loses its digits."""


def default_lags(beam: Beam) -> tuple[int, int]:
    """The paper's −20 to 40, widened where the beam's delays need it."""
    return min(-20, int(beam.delays.min()) - 3), max(40, int(beam.delays.max()) + 20)


def measured(recording: Recording, beam: Beam, scaled: Scaled, options: Options) -> Options:
    """Options with the noise level and the decay, which the paper takes as known."""
    observed, noise_sd, decay = _centred(recording, scaled), options.noise_sd, options.decay
    if noise_sd is None:
        if np.isfinite(recording.before).sum() >= 20 * len(observed):
            noise_sd = np.nanstd(recording.before)
        elif recording.band is None:
            # White noise is all that is left at the top of the spectrum.
            density = scipy.signal.welch(
                np.nan_to_num(observed), nperseg=min(128, observed.shape[1])
            )[1]
            top = np.median(density.mean(axis=0)[density.shape[1] // 2 : -1])
            noise_sd = np.sqrt(top / 2 / np.isfinite(observed).mean())
        if not noise_sd:
            noise_sd = np.nanstd(beam.residual * scaled.scales[:, None])
    if decay is None:
        # From the onset, where there is one: the first period with a quarter of the peak power.
        parts = periods(observed.shape[1])
        seen = [part for part in parts if np.nansum(observed[:, part] ** 2) > 0]
        power = np.array([np.nanmean(observed[:, part] ** 2) for part in seen])
        first = min(int(np.argmax(power > power.max() / 4)), len(seen) - 2)
        excess = np.log(np.maximum(power - noise_sd**2, power / 10))[first:]
        middles = [(part.start + part.stop) / 2 for part in seen[first:]]
        decay = -np.polyfit(middles, excess, 1)[0] / 2 if len(seen) > 1 else 0.0
    if abs(decay) * observed.shape[1] > _MOST_FADE:
        raise InputError(
            f"decay={decay:g} a sample changes the source by a factor above e^{_MOST_FADE:.0f} "
            "over the window. Give a smaller decay or a shorter window."
        )
    return options._replace(noise_sd=float(noise_sd), decay=float(decay))


def run(problem: Problem) -> Posterior:
    return sample(problem, search(problem), scored=len(problem.options.order) > 1)


def search(problem: Problem) -> Searched:
    """The default preset's, once the request is known to be sound."""
    _model(
        problem._replace(options=problem.options._replace(progress=False)),
        problem.options.order[0],
        0,
    )
    plain = problem.options._replace(priors=None, order=[3])
    return _default.search(problem._replace(options=plain), scored=False)


def sample(problem: Problem, searched: Searched, *, scored: bool, width: int = 0) -> Posterior:
    """With DIC and the evidence if `scored`. The orders are padded to `width`."""
    options, data = problem.options, _centred(problem.recording, problem.scaled)
    orders, fits = [], []
    with running(_tempering.step, seed=options.seed + 1, progress=options.progress) as runner:
        for order in options.order:
            model = _model(problem, order, width)
            problem = problem._replace(options=options._replace(progress=False))
            starts = [_start(model, searched, each, data) for each in searched.found.starts]
            # The search's arrivals were rounded, so the warm-up begins under more noise.
            cooling = 3 * options.warmup // 4
            chains = [
                _tempering.begin(
                    State(starts[index % 2]), 0 if cooling else 1, cooling, -(cooling // 4)
                )
                for index in range(options.chains)
            ]
            if options.warmup:
                runner.announce(f"warm-up, order {order}", len(chains) * options.warmup)
                given = [(model._replace(_heat=np.float64(_HEAT)), data)] * len(chains)
                chains = [
                    each.state for each in runner.run(chains, given, options.warmup, lambda _: ())
                ]

            def quantities(
                chains: Run, model: Model = model, scaled: Scaled = problem.scaled
            ) -> dict:
                params, info = chains.small
                require_finite(info.log_likelihood, _REMEDY)
                return reported(_draws(model, scaled, params), info.log_likelihood)

            sampled = _stages.sample(
                runner,
                chains,
                (model, data),
                quantities,
                draws=options.draws,
                cap=options.max_draws,
            )
            fits.append((model, sampled))
            if scored:
                orders.append(_scores(runner, model, data, sampled))
    model, sampled = fits[int(np.argmin([each["dic"] for each in orders] or 0))]
    found = _posterior(model, data, problem.scaled, sampled, runner.random)
    return found._replace(orders=orders, confirmed=searched.found.confirmed)


def _centred(recording: Recording, scaled: Scaled) -> NDArray:
    return recording.observed - scaled.means[:, None]


def _model(problem: Problem, order: int, width: int) -> Model:
    """With the paper's priors. That of φ lies about a fit to the traces, less their decay."""
    import numpyro.distributions as dist

    recording, scaled, beam, asked = problem
    options, lags = measured(recording, beam, scaled, asked), asked.lags or default_lags(beam)
    for name in ("noise_sd", "decay"):
        if getattr(asked, name) is None:
            problem.tell(f"{name} {getattr(options, name):.4g} (measured from the data)")
    if asked.lags is None:
        problem.tell(f"lags {lags[0]} to {lags[1]} samples (chosen from the data)")
    _options.check_size(options, scaled.observed.shape, lags)
    data, width = _centred(recording, scaled), max(width, *options.order)
    steady = data * np.exp(np.float64(options.decay) * np.arange(data.shape[1]))
    rows = np.lib.stride_tricks.sliding_window_view(steady, order + 1, axis=1)
    rows = rows[np.isfinite(rows).all(axis=2)]
    ar = np.linalg.lstsq(rows[:, -2::-1], rows[:, -1])[0]
    precision = dist.Gamma(*_PRECISION, validate_args=False)
    priors = {
        "ar": dist.Normal(np.pad(ar, (0, width - order)), np.ones(width), validate_args=False),
        "innovation_sd": dist.TransformedDistribution(
            precision, dist.transforms.PowerTransform(-0.5), validate_args=False
        ),
        "zero_probability": dist.Uniform(0.0, 1.0, validate_args=False),
    }
    return Model(
        sensors=len(data),
        samples=data.shape[1],
        lags=lags,
        order=order,
        max_order=width,
        noise_sd=options.noise_sd,
        decay=options.decay,
        initial_sd=max(_INITIAL_SD, np.sqrt(np.mean(np.nan_to_num(data[:, : lags[1] + 1]) ** 2))),
        priors=priors | _priors.as_dict(options.priors),
    )


def _start(model: Model, searched: Searched, found: Params, data: NDArray) -> Params:
    """The search's arrivals, at their nearest whole lags, but for any that the model rules out."""
    grid, units, lag = searched.setup.grid, searched.setup.units, model._lag()
    delays, gains, echoes = (
        found[name][0, : grid.sensors] for name in ("delays", "gains", "echoes")
    )
    delays = delays * searched.setup.model.layout.rate
    amplitudes = np.zeros((grid.sensors, len(lag)))
    for row, delay, gain, later in zip(amplitudes, delays, gains, echoes, strict=True):
        lags = grid.tap * (np.rint(delay / grid.tap) + np.arange(len(later))) - np.rint(delays[0])
        row += later @ (lags[:, None] == lag)
        row[np.abs(lag - delay + delays[0]).argmin()] = gain
    amplitudes *= (units / units[0] / gains[0])[:, None]
    amplitudes[0] = np.where(
        lag > 0, amplitudes[0] * (np.abs(amplitudes[0]) < REFERENCE_BOUND), lag == 0
    )
    order, counted = int(model.order), np.arange(model.max_order) < model.order
    reflection = (
        np.pad(found["reflection"][0, :3], (0, model.max_order))[: model.max_order] * counted
    )
    left_out = np.prod(1 - found["reflection"][0, order:3] ** 2) ** -0.5
    growth = np.exp(model.decay * data.shape[1] / 2)
    guess = {
        "ar": _responses.coefficients(reflection),
        "innovation_sd": found["innovation_sd"][0] * abs(gains[0]) * units[0] * left_out * growth,
        "zero_probability": np.clip(np.mean(amplitudes == 0), 0.05, 0.95),
    }
    guess = {
        name: np.asarray(supported(model.priors[name], each), float) for name, each in guess.items()
    }
    return guess | {"ar": guess["ar"] * counted, "amplitudes": amplitudes}


def _draws(model: Model, scaled: Scaled, params: Params) -> dict[str, NDArray]:
    present = params["amplitudes"] != 0
    # A sensor with no arrival at all, which the prior allows, is given no delay.
    first = np.where(present.any(axis=-1), model._lag()[present.argmax(axis=-1)], 0.0)[:, :, None]
    found = {
        "ar": params["ar"][:, :, None, : int(model.order)],
        "innovation_sd": params["innovation_sd"][:, :, None],
        "zero_probability": params["zero_probability"],
        "delays_s": first / scaled.rate,
        "echoes": np.maximum(present.sum(axis=-1) - 1, 0)[:, :, None],
    }
    if scaled.points and scaled.offsets is not None:
        # A vector of exactly zero would have an infinite velocity.
        found |= direction(first @ np.linalg.pinv(scaled.offsets).T + 1e-12)
    return found


def _scores(
    runner: Runner, model: Model, data: NDArray, sampled: _stages.Sampled
) -> dict[str, Any]:
    """DIC, which chooses; and the evidence, from chains that are then tempered to the prior."""
    (params, info), order = sampled.chains.small, int(model.order)
    means = jax.tree.map(lambda each: each.mean(axis=1), params)
    found = _dic.criterion(order, info.log_likelihood, _devices.to_host(_fits(model, data, means)))
    steps = min(MELTING, sampled.sweeps)
    starts = _some(params, 4)
    chains = [
        _tempering.begin(State(jax.tree.map(lambda each, at=at: each[at], starts)), 1, steps, 1)
        for at in range(4)
    ]
    runner.announce(f"evidence, order {order}", len(chains) * steps)
    given = [(model._replace(_heat=np.float64(model._melting(data)._heat)), data)] * len(chains)
    ends = runner.run(chains, given, steps + 1, lambda _: ())
    value, error = _tempering.log_mean(np.array([each.state.log_weight for each in ends]))
    return found | {"log_evidence": -float(value), "log_evidence_error": float(error)}


def _some(params: Params, count: int) -> Params:
    """So many of the (chain, draw, ...) draws, evenly spread, along one axis."""
    index = np.resize(spread(params["innovation_sd"].size, count), count)
    return {name: each.reshape(-1, *each.shape[2:])[index] for name, each in params.items()}


def _posterior(
    model: Model,
    data: NDArray,
    scaled: Scaled,
    sampled: _stages.Sampled,
    random: np.random.Generator,
) -> Posterior:
    (params, info), seeds = sampled.chains.small, random.integers(2**31, size=4)
    amplitudes = _some(params, min(KEPT, info.accepted.size))["amplitudes"][:, None]
    lags = np.broadcast_to(model._lag(), amplitudes.shape)
    signals, fitted = _devices.to_host(_signals(seeds[0], model, data, _some(params, _SIGNALS)))

    def replicates(seed: Any, drawn: Params) -> NDArray:
        stable = drawn | dict(zip(("ar", "innovation_sd"), _stable(drawn), strict=True))
        return _devices.to_host(_simulated(seed, model, stable)) + scaled.means[:, None]

    return Posterior(
        draws=_draws(model, scaled, params),
        stats=info._asdict(),
        lags=model._lag(),
        arrivals=ArrivalDraws(amplitudes, lags, 1.0 * lags),
        signal=signals.mean(axis=0)[None],
        signal_sd=signals.std(axis=0)[None],
        fitted=fitted + scaled.means[:, None],
        prior_replicates=replicates(seeds[1], _devices.to_host(_from_prior(seeds[2], model))),
        replicates=replicates(seeds[3], _some(params, REPLICATES)),
        diagnostics=sampled.diagnostics,
        sweeps=sampled.sweeps,
        engine=(model._replace(_start=sampled.chains.state.state.position), data, params),
        assumed={"noise_sd": float(model.noise_sd), "decay": float(model.decay)},
    )


def _stable(drawn: Params) -> tuple[NDArray, NDArray]:
    """The stationary autoregressions with the same spectra. The priors allow explosive ones."""
    roots = np.array([np.roots(np.r_[1, -each]) for each in drawn["ar"]], complex)
    size = np.maximum(np.abs(roots), 1)
    ar = np.array([-np.poly(each).real[1:] for each in roots / size**2])
    return ar, drawn["innovation_sd"] / size.prod(axis=1)


@_devices.compiled
def _fits(model: Model, data: Array, drawn: Params) -> Array:
    return jax.lax.map(lambda params: model.log_likelihood(params, data), drawn)


@_devices.compiled
def _from_prior(seed: Array, model: Model) -> Params:
    return jax.vmap(model.sample_prior)(jax.random.split(jax.random.key(seed), REPLICATES))


@_devices.compiled
def _simulated(seed: Array, model: Model, drawn: Params) -> Array:
    keys = jax.random.split(jax.random.key(seed), REPLICATES)
    return jax.lax.map(lambda each: model.simulate(*each), (keys, drawn))


@_devices.compiled
def _signals(seed: Array, model: Model, data: Array, drawn: Params) -> tuple[Array, Array]:
    """The source for each draw, on the data's axis, and the mean of the fit."""

    def one(total: Array, each: tuple[Array, Params]) -> tuple[Array, Array]:
        key, params = each
        lagged = _signal.lagged(
            banded.sample(key, model._condition(params, data)[1]), len(model._lag())
        )
        return total + params["amplitudes"] @ lagged / _SIGNALS, lagged[-model.lags[0]]

    keys = jax.random.split(jax.random.key(seed), _SIGNALS)
    return jax.lax.scan(one, jax.numpy.zeros_like(data), (keys, drawn))[::-1]
