"""From a problem to the default model on it, and a first guess at its parameters."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from jaxdecon.array._infer._fourier import Grid
from jaxdecon.array._infer._sampler import DefaultModel
from jaxdecon.array._model import _priors
from jaxdecon.array._model._default import FIRST_ECHO, NOISY_LEVEL, Layout, default_priors
from jaxdecon.array._prepare import _alignment, _beam, _waves
from jaxdecon.array._prepare._options import MOST_ORDER
from jaxdecon.array._prepare._problem import Problem
from jaxdecon.inference import _devices
from jaxdecon.inference._model import Params, supported

USUAL_ORDER = 6
"""Orders up to this are padded to it, and so share a compilation."""


class Setup(NamedTuple):
    model: DefaultModel
    grid: Grid
    units: NDArray
    """Of each sensor's data as the model sees them."""
    guess: Params
    rivals: list[NDArray]
    """Other (source, sensor) delays from which a search may start."""
    found: bool
    """Whether the sensors share a wave at all."""


def set_up(problem: Problem) -> Setup:
    scaled, options = problem.scaled, problem.options
    observed, sensors, count = scaled.observed, len(scaled.observed), options.sources
    alignment = _alignment.align(observed, scaled.offsets, scaled.rate, problem.beam.peaks)
    slowness, delays, rivals = alignment.slowness, alignment.delays[None], list[NDArray]()
    factors, signs = _calibration(problem, alignment), alignment.signs
    moveout = np.ptp(delays)
    if count > 1:
        slowness, delays, rivals = _waves.several(observed, scaled.offsets, problem.beam, count)
    if count > 1 or not alignment.found:
        factors, signs = np.ones((2, sensors))
    span = 0.0
    if options.lags is not None:
        span = max(options.lags[1] - max(np.min(delays - delays[:, :1]), options.lags[0]), 6.0)
    grid = Grid(observed * factors[:, None], moveout, span)
    last = span or min(grid.tap * grid.taps, grid.time / 5 + 6)
    design = _alignment.front(scaled.offsets, scaled.rate, slowness, sensors)
    lag, spare, period = (
        np.arange(grid.taps),
        grid.padded_sensors - sensors,
        grid.period / scaled.rate,
    )
    layout = Layout(
        groups=grid.angular[grid.starts] * scaled.rate,
        within=grid.angular[grid.within] * scaled.rate,
        rate=np.float64(scaled.rate),
        tap=np.float64(grid.tap / scaled.rate),
        echo_taps=(lag >= FIRST_ECHO)
        & (lag <= max(last / grid.tap, FIRST_ECHO + options.max_echoes)),
        design=np.pad(design[:, 1:] / scaled.rate, ((0, spare), (0, 0))),
        present=np.arange(grid.padded_sensors) < sensors,
        period=np.float64(period),
        clock_sd=np.float64(grid.time / scaled.rate / 4),
    )
    size = 0.0 if slowness is None else np.hypot(*slowness)
    model = DefaultModel(
        layout=layout,
        defaults=default_priors(period, size, has_front=scaled.offsets is not None),
        order=max(options.order),
        max_order=USUAL_ORDER if max(options.order) <= USUAL_ORDER else MOST_ORDER,
        sources=count,
        max_echoes=options.max_echoes,
        priors=_priors.as_dict(options.priors),
    )
    timely = ~alignment.mistimed if count == 1 else np.ones(sensors, bool)
    guess = _guess(model, grid, signs) | placed(model, grid, delays, timely)
    return Setup(
        model,
        grid,
        scaled.scales / factors,
        allowed(model, guess),
        rivals,
        alignment.found or count > 1,
    )


def placed(model: DefaultModel, grid: Grid, delays: NDArray, timely: NDArray) -> Params:
    """The parameters that follow from (source, sensor) delays in samples."""
    layout = model.layout
    design = np.pad(
        layout.design[: grid.sensors] * layout.rate, ((0, 0), (1, 0)), constant_values=1
    )
    fits = [_alignment.fit_front(design, each, timely, 0.02 * grid.period) for each in delays]
    terms, scatter = map(np.array, zip(*fits, strict=True))
    spare = ((0, 0), (0, grid.padded_sensors - grid.sensors))
    return {
        "delays": np.pad(delays - terms[:, :1], spare) / layout.rate,
        "mistimed": np.pad(np.tile(~timely, (len(delays), 1)), spare).astype(int),
        "origin": np.zeros(len(delays)),
        "slowness": terms[:, 1:3],
        "curvature": terms[:, 3:],
        "delay_scatter": scatter / layout.rate,
    }


def allowed(model: DefaultModel, params: Params) -> Params:
    """With any value that its prior rules out moved into the support."""
    return _devices.to_host(_supported(model, params))


@_devices.compiled
def _supported(model: DefaultModel, params: Params) -> Params:
    return params | {name: supported(prior, params[name]) for name, prior in model.priors.items()}


def _guess(model: DefaultModel, grid: Grid, signs: NDArray) -> Params:
    """An autoregression with the data's spectrum in the band, and a fifth as much noise."""
    sensors, spectrum = grid.padded_sensors, np.median(grid.power, axis=0) + grid.dither
    power = np.log(spectrum[grid.bins].mean(axis=1))
    excess = np.maximum(grid.power.mean(axis=1) / spectrum.mean() - 1, 0)
    level = np.pad(np.log1p(5 * excess), (0, sensors - grid.sensors))
    covariance = np.fft.irfft(spectrum, grid.size)
    fits = [
        linalg.solve_toeplitz(covariance[:order], covariance[1 : order + 1])
        for order in range(1, int(model.order) + 1)
    ]
    reflection = np.array([each[-1] for each in fits])
    own = {
        "reflection": np.pad(reflection, (0, model.max_order - len(fits))),
        "innovation_sd": np.sqrt(covariance[0] * np.prod(1 - reflection**2) / model.sources),
        "ripple": np.zeros(len(power)),
        "ripple_sd": 0.5,
        "reversed": np.pad(signs < 0, (0, sensors - len(signs))).astype(int),
        "odd_gain": np.zeros(sensors, int),
        "gains": np.ones(sensors),
        "gain_sd": 0.15,
        "echoes": np.zeros((sensors, grid.taps)),
        "echo_rate": 0.02,
        "echo_mean": 0.5,
        "echo_sd": 0.25,
        "scatter": np.zeros((sensors, grid.taps)),
        "scattering": 0.1,
        "tilt": 0.5,
        "coda": model.layout.period,
    }
    return jax.tree.map(lambda each: np.stack([each] * model.sources), own) | {
        "noise_sd": np.exp(power.mean() / 2) / 2,
        "noise_colour": power - np.log(5),
        "noise_level": level,
        "noisy": (level > NOISY_LEVEL[0]).astype(int),
    }


def _calibration(problem: Problem, alignment: _alignment.Alignment) -> NDArray:
    """Factors on the traces that were scaled apart, by which they hold as much of the wave."""
    scaled = problem.scaled
    aligned = _beam.shift(
        np.nan_to_num(scaled.observed), alignment.delays.mean() - alignment.delays
    )
    aligned *= alignment.signs[:, None]
    others = aligned.sum(axis=0) - aligned
    gains = np.sum(aligned * others, axis=1) / np.sum(others**2 * (aligned != 0), axis=1)
    gains = np.maximum(gains / max(np.median(gains), 1e-9), 0.05)
    return np.where(scaled.apart, 1 / gains, 1.0)
