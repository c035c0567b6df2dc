"""The chirp analysis from end to end: check, scale, infer, summarise."""

import os
from typing import Any

import numpy as np

from jaxdecon.chirp._infer import _default
from jaxdecon.chirp._infer._free import _run as _free
from jaxdecon.chirp._infer._posterior import Posterior, reported
from jaxdecon.chirp._paper import _preset as _paper
from jaxdecon.chirp._prepare import _options
from jaxdecon.chirp._prepare._problem import Problem, prepare
from jaxdecon.chirp._report import _shapes, _summary, _tree
from jaxdecon.chirp._report._predictive import predict
from jaxdecon.chirp._report._result import Result
from jaxdecon.inference import _fitting

_RUNS = {"linear": _default.run, "free": _free.run}


@_fitting.analysis("chirp")
def fit(
    data: Any,
    *,
    sampling_rate: float | None = None,
    components: int | str = 1,
    shape: str | None = None,
    window: Any = None,
    noise: str = "white",
    forecast: int = 0,
    prior_variance: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    precision: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Find chirps, with no starting values, and forecast the samples that follow.

    Args:
        data: One series of real or complex samples, with NaN in gaps.
        sampling_rate: In Hz. With it, each chirp's first and last frequency are given in Hz too.
        components: How many chirps there are, or "auto" to count them, from 0 to 8.
        shape: "linear" (the default), with the phase αt + βt² and one amplitude throughout; or
            "free", for chirps that curve, swell and fade, start and stop, and have harmonics.
        window: The start and end of the part to fit, in seconds from the first sample, or in
            samples without a rate. Its first sample is t = 1, and a forecast follows its last.
        noise: "white", or "exponential" for a correlation of exp(−ρ|i − j|).
        forecast: How many samples to forecast.
        prior_variance: The paper preset's prior mean of the noise variance; 1 by default.
        chains: 4 by default, and 2 for the paper preset.
        warmup: Draws that each chain drops: 100, or 1,000 for the paper preset, where a draw is
            50 iterations.
        draws: Kept from each chain. By default 500, and up to 4,000 until the diagnostics pass;
            9,000 for the paper preset. The free shape's draws are independent, and need no warm-up.
        preset: "default", or "paper" for Mazumder's priors, annealed start and sampler.
        seed: The same seed on the same machine gives the same result.
        progress: Whether to show, on stderr, how far the search and the chains are.
        device: "cpu", "gpu" or "tpu" for all of that kind, or one as "gpu:0". By default JAX's.
        precision: 64 bits, or 32, which is the default on a TPU.
        checkpoint: A folder in which the fit keeps its progress, and from which it carries on.

    Returns:
        Each chirp's estimates, the fitted signal and the forecast.

    Raises:
        InputError: The data or an option cannot be used.
    """
    options = _options.checked(
        preset=preset,
        sampling_rate=sampling_rate,
        components=components,
        shape=shape,
        noise=noise,
        forecast=forecast,
        prior_variance=prior_variance,
        chains=chains,
        warmup=warmup,
        draws=draws,
        seed=seed,
        progress=progress,
    )
    problem = prepare(data, options.components or 0, window, options.sampling_rate)
    run = _paper.run if options.preset == "paper" else _RUNS[options.shape]
    return report(problem, run(problem, options), options)


def report(problem: Problem, posterior: Posterior, options: _options.Options) -> Result:
    """Forecast and summarise."""
    quantities = reported(problem, posterior.draws)
    random = np.random.default_rng([options.seed, 1])
    curves = {}
    if options.shape == "free":
        quantities |= _shapes.quantities(problem, posterior.shapes, options)
        curves = _shapes.curves(problem, posterior.shapes, options)
    prediction = predict(problem, posterior.draws, options.forecast, random, posterior.shapes)
    summary = _summary.summary(problem, posterior, quantities, prediction, options)
    if "offset" not in summary:
        del quantities["offset"]
    return Result(_tree.build(problem, quantities, posterior.stats, prediction, curves), summary)
