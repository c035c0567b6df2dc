"""From the default sampler's chains to the user's units and the reference sensor."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from numpyro import handlers
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

from jaxdecon.array._infer._posterior import KEPT, Posterior, direction, spread
from jaxdecon.array._infer._start import polynomial
from jaxdecon.array._model import _state as model
from jaxdecon.array._model._signal import System
from jaxdecon.array._model._state import NoiseParameters, Problem, Source
from jaxdecon.array._prepare._setup import Scaled
from jaxdecon.array._report import _predictive
from jaxdecon.inference import _devices
from jaxdecon.inference._runner import Run
from jaxdecon.inference._stages import Sampled


def matched(chains: Run) -> Run:
    """The chains with their sources in one order, the strongest first."""
    source = chains.small.source
    if source.decay.shape[2] == 1:
        return chains
    delays = (source.delay - source.delay.mean(axis=3, keepdims=True)).mean(axis=1)
    distance = ((delays[0][None, :, None] - delays[:, None]) ** 2).sum(axis=3)
    labels = np.array([optimize.linear_sum_assignment(each)[1] for each in distance])
    power = chains.total.square.sum(axis=2)
    power *= np.median((source.gain**2).mean(axis=3) / source.gain[..., 0] ** 2, axis=1)
    labels = labels[:, np.argsort(-np.take_along_axis(power, labels, 1).mean(axis=0))]

    def ordered(values: NDArray, axis: int) -> NDArray:
        return np.stack(
            [each.take(label, axis) for each, label in zip(values, labels, strict=True)]
        )

    total = chains.total
    return chains._replace(
        small=chains.small._replace(source=Source(*(ordered(each, 1) for each in source))),
        total=total._replace(signal=ordered(total.signal, 0), square=ordered(total.square, 0)),
    )


def draws(problem: Problem, scaled: Scaled, chains: Run) -> dict[str, NDArray]:
    source, noise = chains.small.source, chains.small.noise
    order, time = int(problem.ar_mask.sum()), problem.observed.shape[1]
    first = (problem.taps - 1 - source.delay[..., 0]) / time
    size = np.abs(source.gain[..., 0]) * scaled.scales[0]
    precision = noise.levels * noise.bursts.mean(axis=2, keepdims=True)
    found = {
        "ar": -polynomial(source.reflection[..., :order])[..., 1:],
        "innovation_sd": source.innovation_sd * size * np.exp(source.decay * (0.5 - first)),
        "decay": source.decay / time,
        "delays_s": (source.delay - source.delay[..., :1]) / problem.rate,
        "gains": source.gain / source.gain[..., :1] * scaled.scales / scaled.scales[0],
        "echoes": source.echo_on.sum(axis=-1),
        "noise_sd": scaled.scales / np.sqrt(precision),
    }
    if problem.noise_order:
        found["noise_ar"] = noise.colour
    if scaled.points:
        found |= direction(source.slowness) | {"delay_scatter_s": source.delay_scatter}
    return found


def posterior(
    problem: Problem,
    scaled: Scaled,
    sampled: Sampled,
    lags: tuple[int, int],
    random: np.random.Generator,
) -> Posterior:
    chains = matched(sampled.chains)
    small = chains.small
    mean = jax.tree.map(lambda each: each.mean(axis=0) / chains.sweeps, chains.total)
    residual = _bridged(scaled.observed - mean.fitted, small.noise.colour.mean(axis=(0, 1)))
    fitted = mean.fitted + np.where(np.isnan(scaled.observed), residual, 0.0)

    def flat(values: NDArray) -> NDArray:
        values = values.reshape(-1, *values.shape[2:])
        return values[
            np.resize(spread(len(values), _predictive.REPLICATES), _predictive.REPLICATES)
        ]

    def replicates(systems: System) -> NDArray:
        return scaled.restored(_predictive.replicates(systems, scaled.observed.shape[1], random))

    kept = jax.tree.map(flat, (small.source, small.noise))
    drawn, prior = _devices.to_host(_systems(int(random.integers(2**31)), problem, *kept))
    amplitudes, exact = _amplitudes(small.source, lags)
    seen = np.broadcast_to(problem.usable, (len(scaled.scales), problem.usable.shape[1]))
    return Posterior(
        draws=draws(problem, scaled, chains),
        stats={
            "log_likelihood": small.log_likelihood - seen.sum(axis=1) @ np.log(scaled.scales),
            "accepted": small.accepted,
        },
        lags=np.arange(lags[0], lags[1] + 1),
        amplitudes=amplitudes * (scaled.scales / scaled.scales[0])[:, None],
        exact_lags=exact,
        signal=mean.signal * scaled.scales[0],
        signal_sd=np.sqrt(np.maximum(mean.square - mean.signal**2, 0)) * scaled.scales[0],
        fitted=scaled.restored(fitted),
        prior_replicates=replicates(prior),
        replicates=replicates(drawn),
        diagnostics=sampled.diagnostics,
        sweeps=sampled.sweeps,
    )


@_devices.compiled
def _systems(
    seed: jax.Array, problem: Problem, source: Source, noise: NoiseParameters
) -> tuple[System, System]:
    """The systems of posterior draws, and as many from the prior."""

    def drawn(key: jax.Array) -> tuple[Source, NoiseParameters]:
        keys = jax.random.split(key, source.decay.shape[1] + 1)
        return jax.vmap(lambda key: _from_prior(key, problem, model.source_model, Source))(
            keys[1:]
        ), _from_prior(keys[0], problem, model.noise_model, NoiseParameters)

    prior = jax.vmap(drawn)(jax.random.split(jax.random.key(seed), len(source.decay)))
    build = jax.vmap(model.system, (None, 0, 0))
    return build(problem, source, noise), build(problem, *prior)


def _from_prior(key: jax.Array, problem: Problem, prior: Callable, kind: type) -> Any:
    sites = handlers.trace(handlers.seed(prior, key)).get_trace(problem)
    return kind(**{name: site["value"] for name, site in sites.items()})


def _amplitudes(source: Source, lags: tuple[int, int]) -> tuple[NDArray, NDArray]:
    """Thinned draws of all arrivals on whole lags, and their exact lags."""
    kept = spread(source.decay.shape[1], max(KEPT // len(source.decay), 1))
    source = Source(*(each[:, kept] for each in source))
    reference = source.delay[..., :1]
    delay = source.delay - reference
    # Rounded about their usual values, or an arrival halfway between two lags would be in neither.
    usual = np.angle(np.exp(2j * np.pi * reference).mean(axis=1, keepdims=True)) / (2 * np.pi)
    median = np.median(delay, axis=(0, 1))
    direct = np.rint(np.where(np.abs(delay - median) < 1, median, delay))
    whole = np.concatenate(
        [direct[..., None], source.echo_lag - np.rint(reference - usual)[..., None]], axis=-1
    ).astype(int)
    exact = np.concatenate([delay[..., None], source.echo_lag - reference[..., None]], axis=-1)
    sizes = np.concatenate([source.gain[..., None], source.echo * source.echo_on], axis=-1)
    sizes /= source.gain[..., :1, None]

    index = np.nonzero(sizes)
    # The reference's arrival floats a little, so the last lags may lie just beyond the range.
    place = (*index[:-1], np.clip(whole[index], *lags) - lags[0])
    amplitudes, exact_lags = np.zeros((2, *delay.shape, lags[1] - lags[0] + 1))
    np.add.at(amplitudes, place, sizes[index])
    exact_lags[place] = exact[index]
    shape = (-1, *amplitudes.shape[2:])
    return amplitudes.reshape(shape), exact_lags.reshape(shape)


def _bridged(residual: NDArray, colour: NDArray) -> NDArray:
    """The noise in gaps, as the noise on both sides predicts it."""
    time, taps = residual.shape[1], np.r_[-colour[::-1], 1.0]
    shape = (time - len(colour), time)
    whiten = sparse.diags_array(list(taps), offsets=range(len(taps)), shape=shape).tocsc()
    filled = np.nan_to_num(residual)
    for trace, gap in zip(filled, np.isnan(residual), strict=True):
        if gap.any():
            part = whiten[:, gap]
            # The ridge holds a gap at the very start, which no row of the filter predicts.
            normal = part.T @ part + sparse.diags_array(
                np.where(np.flatnonzero(gap) < len(colour), 1.0, 1e-9)
            )
            trace[gap] = spsolve(normal.tocsc(), -part.T @ (whiten @ trace))
    return filled
