"""Array deconvolution from end to end: check, scale, infer, summarise."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from jaxdecon.array._infer import _default
from jaxdecon.array._model._priors import Priors
from jaxdecon.array._paper import _preset as _paper
from jaxdecon.array._prepare import _problem
from jaxdecon.array._prepare._options import Options, Reading
from jaxdecon.array._report import _result
from jaxdecon.array._report._result import Result
from jaxdecon.inference import _fitting


@_fitting.analysis("array")
def fit(
    data: Any,
    *,
    sampling_rate: float | None = None,
    coordinates: Any = None,
    inventory: Any = None,
    sensors: Any = None,
    channel: str | None = None,
    select: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    onset: Any = None,
    duration: float | None = None,
    band: Any = None,
    order: int | Iterable[int] = 3,
    lags: tuple[int, int] | None = None,
    sources: int = 1,
    phases: float | None = None,
    depth: bool | None = None,
    distance: float | None = None,
    max_echoes: int | None = None,
    priors: Priors | Mapping[str, Any] | None = None,
    noise_sd: float | None = None,
    decay: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
    device: Any = None,
    precision: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Find the source waveform, each sensor's echoes and the direction of a wave on an array.

    Args:
        data: An ObsPy `Stream`, or a (sensor, time) array with NaN in gaps. The first live sensor
            is the reference, to which delays, amplitudes and the source are relative.
        sampling_rate: In Hz, for an array.
        coordinates: (sensor, 2), km east and north. Without them or an `inventory` there are
            delays, but no direction.
        inventory: An ObsPy `Inventory`, or the path of a StationXML or CSV file.
        sensors: Names for the rows of an array.
        channel: Which channel of a `Stream` to fit; by default the vertical.
        select: Patterns of `NET.STA.LOC.CHA`, such as "*.*.00.BH?", or of a station's or a
            row's name. Only the traces that match one are used.
        exclude: Patterns of the traces to leave out.
        onset: Of the arrival, as a UTC time, or in seconds from the start of the record.
        duration: Of the window, in seconds.
        band: Corners of the band-pass filter in Hz, or False for none. For a `Stream`, onset,
            duration and band are chosen from the data; an array is taken whole and unfiltered.
        order: Of the source's autoregression, or several among which the evidence chooses. The
            paper preset chooses by DIC.
        lags: The first and last lag of an arrival, in samples. By default they follow the data.
        sources: How many waves overlap.
        phases: How many seconds past the first arrival to look for later ones that all sensors
            share. By default only the window is searched, and with 0 nothing is.
        depth: Whether to read those phases as a teleseism's pP and sP, and find its depth.
        distance: Of that teleseism, in degrees. By default it follows from the slowness.
        max_echoes: For each sensor and source; 8 by default. Default preset only.
        priors: NumPyro distributions by name, as a dict or a `Priors`, in the place of those in
            `result.model.priors`.
        noise_sd: The paper preset's noise level; by default measured from the recording.
        decay: The paper preset's decay of the source per sample; by default measured.
        chains: 4 by default, and 2 for the paper preset.
        warmup: Sweeps that are dropped first: 50, and 400 for the paper preset.
        draws: Kept from each chain. By default 250, or 1,000 for the paper preset, and more until
            the diagnostics pass.
        max_draws: Where unconverged chains stop. It is `draws` if that is given, and else 4,000.
        preset: "default", or "paper" for the model and sampler of Lin et al. (2016).
        seed: The same seed on the same machine gives the same result.
        progress: Whether to show, on stderr, what was chosen and how far the chains are.
        device: "cpu", "gpu" or "tpu" for all of that kind, or one as "gpu:0". By default JAX's.
        precision: 64 bits, or 32, which is the default on a TPU.
        checkpoint: A folder in which the fit keeps its progress, and from which it carries on.

    Returns:
        The `Result`: the source as `signal` (time), and the direction, delays and arrivals in its
        `summary()`.

    Raises:
        InputError: The data or an option cannot be used.
    """
    reading = Reading(
        sampling_rate, coordinates, inventory, sensors, channel,
        select, exclude, onset, duration, band,
    )  # fmt: skip
    options = Options(
        preset, order, lags, sources, max_echoes, priors, noise_sd, decay,
        chains, warmup, draws, max_draws, seed, progress, phases, depth, distance,
    )  # fmt: skip
    problem = _problem.prepare(data, reading, options)
    posterior = _paper.run(problem) if preset == "paper" else _default.run(problem)
    return _result.build(problem, posterior)
