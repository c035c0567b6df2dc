"""Array deconvolution from end to end: check, scale, infer, summarise."""

import sys
import time
from collections.abc import Iterable
from typing import Any

from jaxdecon._version import __version__
from jaxdecon.array import _beam, _default, _paper, _settings, _setup, _summary, _tree, _waves
from jaxdecon.array._priors import Priors
from jaxdecon.array._recording import prepare
from jaxdecon.array._result import Result


def fit(
    data: Any,
    *,
    sampling_rate: float | None = None,
    coordinates: Any = None,
    inventory: Any = None,
    sensors: Any = None,
    channel: str | None = None,
    onset: Any = None,
    duration: float | None = None,
    band: Any = None,
    order: int | Iterable[int] = 3,
    lags: tuple[int, int] | None = None,
    sources: int = 1,
    max_echoes: int | None = None,
    priors: Priors | None = None,
    noise_sd: float | None = None,
    decay: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    preset: str = "default",
    seed: int = 0,
    progress: bool = True,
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
        onset: Of the arrival, as a UTC time, or in seconds from the start of the record.
        duration: Of the window, in seconds.
        band: Corners of the band-pass filter in Hz, or False for none. For a `Stream`, onset,
            duration and band are chosen from the data; an array is taken whole and unfiltered.
        order: Of the source's autoregression, or several among which DIC chooses.
        lags: The first and last lag of an arrival, in samples. By default they follow the beam.
        sources: How many waves overlap.
        max_echoes: For each sensor and source; 8 by default. Default preset only.
        priors: Replacements for the default preset's priors.
        noise_sd: The paper preset's noise level; by default measured from the recording.
        decay: The paper preset's decay of the source per sample; by default measured.
        chains: 4 by default, and 2 for the paper preset.
        warmup: Sweeps of cooling before the search for the mode (120), or the paper's burn-in
            (5,000).
        draws: Kept from each chain. By default 500, and more until the diagnostics pass; 10,000
            for the paper preset.
        max_draws: Where unconverged chains stop. It is `draws` if that is given, and else 4,000.
        preset: "default", or "paper" for the model and sampler of Lin et al. (2016).
        seed: The same seed on the same machine gives the same result.
        progress: Whether to show, on stderr, what was chosen and how far the chains are.

    Raises:
        InputError: The data or an option cannot be used.
    """
    started = time.perf_counter()
    settings = _settings.checked(
        preset=preset,
        order=order,
        lags=lags,
        sources=sources,
        max_echoes=max_echoes,
        priors=priors,
        noise_sd=noise_sd,
        decay=decay,
        chains=chains,
        warmup=warmup,
        draws=draws,
        max_draws=max_draws,
        seed=seed,
        progress=progress,
    )
    recording = prepare(
        data,
        sampling_rate=sampling_rate,
        coordinates=coordinates,
        inventory=inventory,
        sensors=sensors,
        channel=channel,
        onset=onset,
        duration=duration,
        band=band,
    )
    scaled = _setup.scale(recording)
    beam, chosen = _beam.form(scaled.observed, scaled.offsets), list(recording.chosen)
    waves = _waves.several(scaled.observed, scaled.offsets, beam, settings.sources)
    if preset == "paper":
        lags = settings.lags or _paper.default_lags(beam)
        given, settings = settings, _paper.measured(recording, beam, scaled, settings)
        chosen += [
            f"{name} {getattr(settings, name):.4g} (measured from the data)"
            for name in ("noise_sd", "decay")
            if getattr(given, name) is None
        ]
    else:
        lags = settings.lags or _setup.default_lags(scaled.observed, waves)
    if settings.lags is None:
        chosen.append(f"lags {lags[0]} to {lags[1]} samples (chosen from the data)")
    _settings.check_size(settings, scaled.observed.shape, lags)
    if progress:
        print(*chosen, sep="\n", end="\n" if chosen else "", file=sys.stderr)

    if preset == "paper":
        posterior = _paper.run(recording, scaled, beam, lags, settings)
    else:
        posterior = _default.run(scaled, waves, lags, settings)
    tree = _tree.build(recording, posterior, beam, float(scaled.scales[0]))
    summary = _summary.summary(recording, posterior, beam, settings)
    common = {"analysis": "array", "version": __version__, "seed": settings.seed}
    return Result(tree, common | {"seconds": time.perf_counter() - started} | summary)
