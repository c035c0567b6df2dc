"""From the default model's draws to the user's units, seen from the reference sensor."""

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from jaxdecon.array._infer import _replicates, _responses, _waveform
from jaxdecon.array._infer._fourier import Grid, Spectra, forward
from jaxdecon.array._infer._posterior import KEPT, ArrivalDraws, Posterior, direction, spread, taken
from jaxdecon.array._infer._start import Setup
from jaxdecon.array._model._default import NOISE
from jaxdecon.array._prepare._problem import Problem, Scaled
from jaxdecon.inference._model import Params
from jaxdecon.inference._stages import Sampled

_FOR_WAVEFORMS = 32
"""Draws of the responses that the waveforms rest on. Fewer serve a record above `_VALUES`."""
_VALUES = 100_000
_NOISE_ORDER = 6


def checked(scaled: Scaled, setup: Setup, order: int, params: Params) -> dict[str, NDArray]:
    """The draws that the summary reports. Like `params`, they are (chain, draw, ...)."""
    delays = params["delays"][..., : setup.grid.sensors]
    found = {
        "ar": _responses.coefficients(params["reflection"][..., :order]),
        "delays_s": delays - delays[..., :1],
    }
    if scaled.points and setup.found:
        found |= direction(params["slowness"]) | {"delay_scatter_s": params["delay_scatter"]}
    return found


def posterior(
    problem: Problem, setup: Setup, series: NDArray, sampled: Sampled, random: np.random.Generator
) -> Posterior:
    scaled, (model, grid, units) = problem.scaled, setup[:3]
    (params, info), live, order = sampled.chains.small, slice(grid.sensors), int(model.order)
    shape = info.score.shape
    flat = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), params)
    count = int(np.clip(_FOR_WAVEFORMS * _VALUES / series.size, 8, _FOR_WAVEFORMS))
    some = taken(flat, spread(info.score.size, count))
    spectra = _responses.mean_spectra(model, grid, some)
    series = grid.completed(series, spectra)
    sources = np.einsum("ksf,sf->kf", spectra.gain(), forward(series))
    fitted = np.where(grid.missing, series, grid.backward(spectra.predict(sources)))

    draws = checked(scaled, setup, order, params)
    delays = draws["delays_s"].mean(axis=(0, 1)) * scaled.rate
    waves = _waveform.waveforms(grid, spectra, series, delays[0])
    doubt = _response_variance(setup, some, series, spectra)
    variance = waves.variance + doubt * ndimage.uniform_filter1d(
        waves.mean**2, round(grid.period) | 1
    )
    prior = _replicates.prior_draws(model, int(random.integers(2**31)))
    decay = _waveform.decay(grid, spectra, series, prior["decay"], info.score.size, random)
    decay = decay.reshape(*shape, -1)
    gains = _signed(params, "gains")[..., live] * units
    # From the root mean square over the padded record to the value at its start.
    first = np.sqrt(grid.size / grid.time / special.exprel(-2 * decay)) * np.abs(gains[..., 0])
    draws |= _noise(grid, spectra, params, units) | {
        "innovation_sd": params["innovation_sd"] * first,
        "decay": decay / grid.time,
        "gains": gains / gains[..., :1],
        "echoes": (params["echoes"][..., live, :] != 0).sum(axis=-1),
    }

    def restored(values: NDArray) -> NDArray:
        return scaled.restored(values[..., : grid.time] * (units / scaled.scales)[:, None])

    last = grid.tap * np.flatnonzero(model.layout.echo_taps)[-1]
    lags = problem.options.lags or (int(delays.min() - grid.period), int(delays.max() + last + 1))
    if problem.options.lags is None:
        problem.tell(f"lags {lags[0]} to {lags[1]} samples (chosen from the data)")
    return Posterior(
        draws=draws,
        stats={
            "log_likelihood": info.log_likelihood + log_units(setup),
            "lp": info.score,
            "accepted": np.diff(params["scattering"][..., 0], axis=1, prepend=np.nan) != 0,
        },
        lags=np.arange(lags[0], lags[1] + 1),
        arrivals=_arrivals(scaled, setup, taken(flat, spread(info.score.size, KEPT))),
        signal=waves.mean[:, : grid.time] * units[0],
        signal_sd=np.sqrt(variance.clip(0))[:, : grid.time] * units[0],
        fitted=restored(fitted),
        prior_replicates=restored(_replicates.prior(grid, spectra, prior, order, random)),
        replicates=restored(_replicates.posterior(grid, spectra, waves.envelope, random)),
        diagnostics=sampled.diagnostics,
        sweeps=sampled.sweeps,
        faults=_faults(setup, flat) if setup.found else None,
        found=setup.found,
        scattering=_scattering(grid, flat).mean(axis=0),
    )


def log_units(setup: Setup) -> float:
    """What turns a log density of the model's bins into one in the user's units."""
    return float(-2 * setup.grid.used.sum() * np.log(setup.units).sum())


def strongest_first(setup: Setup, starts: list[Params]) -> list[Params]:
    """The sources of the first start in order of power, and those of the others to match them."""
    spectra = _responses.spectra(setup.model, setup.grid, starts[0])
    power = np.sum(np.abs(spectra.responses) ** 2 * spectra.power[:, None], axis=(1, 2))
    wanted, ordered = starts[0]["delays"][np.argsort(-power), : setup.grid.sensors], []
    for start in starts:
        left, order = list(range(len(wanted))), []
        for delays in wanted:
            order.append(
                min(left, key=lambda k: np.var(start["delays"][k, : len(delays)] - delays))
            )
            left.remove(order[-1])
        ordered.append(
            {name: each if name in NOISE else each[order] for name, each in start.items()}
        )
    return ordered


def _signed(params: Params, name: str) -> NDArray:
    signs = 1 - 2 * params["reversed"]
    return params[name] * signs.reshape(signs.shape + (1,) * (params[name].ndim - signs.ndim))


def _scattering(grid: Grid, params: Params) -> NDArray:
    """(draw, source): the energy that a typical sensor scatters, over its direct arrival's."""
    level = np.exp(np.median(params["noise_level"][:, : grid.sensors], axis=1, keepdims=True))
    return params["scattering"] * level / np.mean(params["gains"][..., : grid.sensors] ** 2, axis=2)


def _response_variance(setup: Setup, some: Params, series: NDArray, mean: Spectra) -> NDArray:
    """(source, 1): the share of a source's power by which it varies with the responses.

    Scattering that all sensors share passes for source. The chains are slow to explore that, so the
    share is at least what the sensors' own scattering says of it.
    """
    data = forward(series)
    centre, total = np.einsum("ksf,sf->kf", mean.gain(), data), 0.0
    for index in range(count := len(some["noise_sd"])):
        gain = _responses.spectra(setup.model, setup.grid, taken(some, index)).gain()
        total += np.sum(np.abs(np.einsum("ksf,sf->kf", gain, data) - centre) ** 2, axis=1) / count
    shared = _scattering(setup.grid, some).mean(axis=0) / setup.grid.sensors
    return np.maximum(total / np.sum(np.abs(centre) ** 2, axis=1), shared)[:, None]


def _noise(grid: Grid, spectra: Spectra, params: Params, units: NDArray) -> dict[str, NDArray]:
    """Each draw's noise as an autoregression: its coefficients, and each sensor's innovation."""
    colour, level = params["noise_colour"], params["noise_level"][..., : grid.sensors]
    typical, inside = (
        np.median(level, axis=-1, keepdims=True),
        grid.spread(np.eye(colour.shape[-1])),
    )
    waves = np.cos(np.outer(grid.angular, np.arange(_NOISE_ORDER + 1))) / len(grid.angular)
    outside = np.median(spectra.noise, axis=0)
    outside[grid.band] = 0
    covariance = (
        np.exp(colour + typical) @ (inside[:, grid.band] @ waves[grid.band]) + outside @ waves
    )
    index = np.arange(_NOISE_ORDER)
    matrix = covariance[..., np.abs(index[:, None] - index)] * (1 + 1e-9 * np.eye(_NOISE_ORDER))
    ar = np.linalg.solve(matrix, covariance[..., 1:, None])[..., 0]
    variance = covariance[..., :1] - np.sum(ar * covariance[..., 1:], axis=-1, keepdims=True)
    return {"noise_sd": np.sqrt(variance.clip(0) * np.exp(level - typical)) * units, "noise_ar": ar}


def _arrivals(scaled: Scaled, setup: Setup, params: Params) -> ArrivalDraws:
    grid, units = setup.grid, setup.units
    live, slots = slice(grid.sensors), setup.model.max_echoes
    direct, echoes = (
        params["delays"][..., live, None] * scaled.rate,
        _signed(params, "echoes")[:, :, live],
    )
    taps = np.argsort(echoes == 0, axis=-1, kind="stable")[..., :slots]
    gains = _signed(params, "gains")[..., live, None]
    sizes = np.concatenate([gains, np.take_along_axis(echoes, taps, -1)], axis=-1)
    sizes *= (units / units[0])[:, None] / gains[:, :, :1]
    times = np.concatenate([direct, grid.tap * (np.rint(direct / grid.tap) + taps)], axis=-1)
    exact = times - direct[:, :, :1]
    # Echoes count from one place on the grid of taps, and direct arrivals are rounded from their
    # usual lags. Otherwise an arrival halfway between two lags would be in neither.
    offset = np.angle(np.exp(2j * np.pi * direct[:, :, :1] / grid.tap).mean(axis=0)) / 2 / np.pi
    whole = times - grid.tap * (np.rint(direct[:, :, :1] / grid.tap - offset) + offset)
    whole[..., 0] = np.median(exact[..., 0], axis=0)
    return ArrivalDraws(sizes, np.rint(whole).astype(int), exact, grid.tap)


def _faults(setup: Setup, params: Params) -> dict[str, NDArray]:
    """For each sensor, the probability of each fault, and by how much its clock would be late."""
    live, mistimed = slice(setup.grid.sensors), params["mistimed"][:, 0]
    terms = np.concatenate([params["slowness"][:, 0], params["curvature"][:, 0]], axis=1)
    late = params["delays"][:, 0] - params["origin"][:, :1] - terms @ setup.model.layout.design.T
    return {
        "reversed": params["reversed"][:, 0, live].mean(axis=0),
        "timing": mistimed[:, live].mean(axis=0),
        "noisy": params["noisy"][:, live].mean(axis=0),
        "size_s": ((late * mistimed).sum(axis=0) / mistimed.sum(axis=0).clip(1))[live],
    }
