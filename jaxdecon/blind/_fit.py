"""Blind deconvolution from end to end: check, scale, estimate, deconvolve, summarise."""

import os
import sys
from typing import Any

from jaxdecon.blind._infer import _default
from jaxdecon.blind._paper import _preset as _paper
from jaxdecon.blind._prepare import _options
from jaxdecon.blind._prepare._problem import prepare
from jaxdecon.blind._report import _inverse, _summary, _tree
from jaxdecon.blind._report._result import Result
from jaxdecon.inference import _fitting


@_fitting.analysis("blind")
def fit(
    data: Any,
    *,
    order: int | None = None,
    method: str | None = None,
    sampling_rate: float | None = None,
    window: Any = None,
    model: str = "auto",
    phase: str | None = None,
    reflectivity: Any = None,
    inverse: str | None = None,
    draws: int | None = None,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    precision: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Estimate a wavelet with its true phase, and recover the innovations that it blurred.

    Args:
        data: One trace, a (trace, time) array of traces that share a wavelet, or an ObsPy `Trace`
            or `Stream`. NaN is a gap. Dead traces are skipped with a warning.
        order: The wavelet's length less one. By default it is chosen from the data.
        method: "likelihood" (the default), or one of the paper's: "bispectrum" (the default of
            its preset), "trispectrum", "cumulant" or "roots".
        sampling_rate: In Hz. It gives units to the window, the tables and the figures.
        window: The start and end of the part that the wavelet is estimated from, in seconds from
            the first sample, or in samples without a rate. The whole traces are deconvolved.
        model: For the likelihood: "exact", a moving average without noise; "band-limited", a long
            wavelet in noise; or "auto", to choose.
        phase: "minimum" or "zero", if the source's is known. It implies the band-limited model.
        reflectivity: A well's reflection coefficients at the traces' rate, or their file. Their
            colour is taken out of a band-limited wavelet, and their thin beds out of its phase.
            "white" vouches for independent innovations. By default the data must show that.
        inverse: "frequency" (the default), regularised; or "laurent", a series from the roots,
            which is the default of the paper's preset.
        draws: Of the wavelet, from each of 4 chains, for the likelihood. By default 150, and more
            until the diagnostics pass. With 0, a normal approximation replaces the chains.
        preset: "default", or "paper" for the segments, smoothing and inverse of Lii and
            Rosenblatt (1982).
        seed: The same seed on the same machine gives the same result.
        progress: Whether to show, on stderr, how far the fit is.
        device: "cpu", "gpu" or "tpu" for all of that kind, or one as "gpu:0". By default JAX's.
        precision: 64 bits, or 32, which is the default on a TPU.
        checkpoint: A folder in which the fit keeps its progress, and from which it carries on.

    Returns:
        The wavelet, with its uncertainty, and the innovations.

    Raises:
        InputError: The data or an option cannot be used.
    """
    options = _options.checked(
        order=order,
        method=method,
        model=model,
        phase=phase,
        reflectivity=reflectivity,
        inverse=inverse,
        draws=draws,
        preset=preset,
        seed=seed,
        progress=progress,
    )
    problem = prepare(
        data, sampling_rate, window, options.order, None if options.white else reflectivity
    )
    if options.progress:
        count, length = problem.scaled.shape
        print(f"estimating the wavelet from {count} × {length} samples", file=sys.stderr)
    run = _default.run if options.method == "likelihood" else _paper.run
    posterior, innovations = _inverse.deconvolved(problem, run(problem, options), options)
    tree = _tree.build(problem, posterior, innovations)
    return Result(tree, _summary.summary(problem, posterior, innovations, options))
