"""Fault slip from end to end: check, scale, fit the baseline, filter, summarise."""

import os
from typing import Any

import numpy as np

from jaxdecon import _limits
from jaxdecon._errors import InputError, require_count
from jaxdecon.inference import _devices, _fitting
from jaxdecon.inference._runner import progress_bar
from jaxdecon.io.geodesy._gnss import Network
from jaxdecon.slip._infer import _baseline, _mixture, _posterior
from jaxdecon.slip._prepare import _record, _setup
from jaxdecon.slip._report import _events, _summary, _tree
from jaxdecon.slip._report._result import Result

_PAPER_LAG = 20
_MOST_PARTICLES, _MOST_SERIES, _MOST_PATCHES = 1_000_000, 10_000, 100_000


@_fitting.analysis("slip")
def fit(
    displacements: Any,
    *,
    green: Any = None,
    fault: Any = None,
    times: Any = None,
    noise_sd: Any = None,
    noise_cov: Any = None,
    start: Any = None,
    end: Any = None,
    station_terms: bool | None = None,
    seasonal: bool | None = None,
    particles: int = 1000,
    histories: int | None = None,
    lag: int | None = None,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    precision: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Estimate slip and its rate on every patch, and catalogue slow and sudden events.

    Args:
        displacements: A `Network`, or an array (time, observation) with NaN in gaps.
        green: For an array, (observation, patch). Patches are neighbours in their order.
        fault: For a network, its `Fault`.
        times: For an array, increasing numbers or dates. By default 0, 1, 2 and so on.
        noise_sd: For an array: one number, (observation) or (time, observation). By default it is
            estimated.
        noise_cov: In place of `noise_sd`, the covariance (observation, observation).
        start, end: The first and last time to fit.
        station_terms: Whether each series has an offset, a velocity, wander and equipment steps.
            By default a network's have, and an array's have not.
        seasonal: Whether station terms include annual and semi-annual ones, with the same default.
            Times that are numbers then count days.
        particles: In each of four independent filters.
        histories: How many are smoothed and averaged: by default 64, or 32 with station terms.
        lag: Fix each regime so many epochs after its time, as the paper does with 20. By default
            whole histories are drawn.
        preset: "default", or "paper" for the model and filter of Higuchi and Fukuda.
        seed: The same seed on the same machine gives the same result.
        progress: Whether to show, on stderr, how far the fit is.
        device: "cpu", "gpu" or "tpu" for all of that kind, or one as "gpu:0". By default JAX's.
        precision: 64 bits, or 32, which is the default on a TPU.
        checkpoint: A folder in which the fit keeps its progress, and from which it carries on.

    Raises:
        InputError: The data or an option cannot be used.
    """
    if preset not in ("default", "paper"):
        raise InputError(f"preset must be 'default' or 'paper', not {preset!r}.")
    if isinstance(displacements, Network):
        given = {"green": green, "times": times, "noise_sd": noise_sd, "noise_cov": noise_cov}
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"{name} goes with an array of displacements, not with a network.")
        record = _record.from_network(displacements, fault)
    elif fault is not None:
        raise InputError("a fault goes with a network from read_network. An array takes green.")
    else:
        record = _record.from_arrays(displacements, green, times, noise_sd, noise_cov)
    if station_terms is None:
        station_terms = bool(seasonal) or fault is not None
    if seasonal and not station_terms:
        raise InputError("seasonal terms are station terms, so they need station_terms=True.")
    seasonal = fault is not None if seasonal is None else seasonal
    histories = (32 if station_terms else 64) if histories is None else histories
    lag = _PAPER_LAG if lag is None and preset == "paper" else lag
    require_count(2, particles=particles, histories=histories)
    require_count(0, seed=seed, lag=0 if lag is None else lag)
    options = _mixture.Options(preset, int(particles), lag and int(lag), int(histories))

    record = _record.window(record, start, end)
    _check_size(record, bool(station_terms), options.particles)
    bar = progress_bar(progress, desc="preparing", bar_format="{desc}: step {n_fmt} [{elapsed}]")

    def tick(stage: str) -> None:
        bar.set_description_str(stage, refresh=False)
        bar.update()

    with bar:
        problem = _setup.prepare(
            record,
            station_terms=bool(station_terms),
            seasonal=bool(seasonal),
            clean=preset != "paper",
        )
        random, areas = np.random.default_rng(seed), _events.areas(record)
        space = _baseline.space(problem)
        baseline = _baseline.fit(problem, space, areas, random, lambda: tick("baseline"))
        mixture = _mixture.fit(problem, space, baseline, areas, options, random, tick)
    if not np.isfinite(mixture.log_likelihood + baseline.log_likelihood):
        raise _posterior.not_definite()

    active = mixture.histories > 0
    if preset == "paper":
        active = _events.unusual_rate(mixture.posterior, problem.series.intervals)
    events = _events.catalogue(record, mixture.posterior, active, problem.slip_unit)
    tree = _tree.build(record, problem, baseline.posterior, mixture, active, preset)
    summary = _summary.summary(record, problem, baseline, mixture, events, options)
    return Result(tree, summary)


def _check_size(record: _record.Record, station_terms: bool, particles: int) -> None:
    """Refuse a fit whose stored gains, draws and genealogies would not fit in memory."""
    (epochs, width), patches = record.values.shape, record.green.shape[1]
    _limits.require_at_most(_MOST_PARTICLES, particles, "particles", "Ask for fewer.")
    _limits.require_at_most(_MOST_SERIES, width, "observations", "Leave out far stations.")
    _limits.require_at_most(_MOST_PATCHES, patches, "patches", "Use larger ones.")
    state = 2 * min(width, patches, 60) + width * station_terms
    each_epoch = 16 * width * (width + state) + 1500 * (width + patches) + 128 * particles
    if station_terms and _devices.current().precision == 32:
        each_epoch += 48 * width**2  # The regression's rows are kept, for its square root.
    _limits.require_memory(
        epochs * each_epoch + 1e5 * particles * station_terms + 8 * _baseline.LENGTHS * patches**2,
        f"{epochs} epochs of {width} observations, {patches} patches and {particles:,} particles",
        "Fit a shorter span, or fewer stations, patches or particles.",
    )
