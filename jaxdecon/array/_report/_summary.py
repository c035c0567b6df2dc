"""The summary of a fit, with the warnings that its draws call for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._estimates import angle_estimate, estimate
from jaxdecon.array._infer._posterior import Posterior, direction
from jaxdecon.array._prepare._beam import Beam
from jaxdecon.array._prepare._recording import Recording
from jaxdecon.array._prepare._settings import Settings

_LIKELY = 0.5
_WIDE_DEG = 90.0
_WEAK_F = 2.0
_LEAST_SEARCHES = 2


def summary(
    recording: Recording, posterior: Posterior, beam: Beam, settings: Settings
) -> dict[str, Any]:
    """All but the keys that every analysis has."""
    draws, observed = posterior.draws, recording.observed
    sources = [_source(recording, posterior, index) for index in range(settings.sources)]
    # Scaled first, as squares of very small or very large data would leave the floating range.
    size = np.nanmax(np.abs(observed))
    left = np.nansum(((observed - posterior.fitted) / size) ** 2)
    centred = observed - np.nanmean(observed, axis=1, keepdims=True)
    steered = {}
    if beam.slowness is not None and "slowness_vector" in draws:
        steered = direction(beam.slowness[None, None])
    found = {
        "preset": settings.preset,
        "sensors": recording.sensors,
        "reference_sensor": recording.sensors[0],
        "sampling_rate_hz": recording.rate,
        "window": recording.window,
        "onset": recording.onset,
        "band_hz": recording.band,
        "lags": posterior.lags[[0, -1]],
        "order": draws["ar"].shape[-1],
        **({"orders": list(posterior.orders)} if posterior.orders else {}),
        **sources[0],
        "sources": sources,
        "variance_reduction": 1 - left / np.nansum((centred / size) ** 2),
        "beam": {
            **{
                name: steered[name].item() if steered else None
                for name in ("back_azimuth_deg", "slowness_s_per_km")
            },
            "variance_reduction": beam.variance_reduction,
            "f_statistic": beam.f_statistic,
        },
        "chains": settings.chains,
        "draws": draws["ar"].shape[1],
        "max_r_hat": posterior.diagnostics.max_r_hat,
        "min_ess": posterior.diagnostics.min_ess,
    }
    if settings.preset == "paper":
        found["assumed"] = {"noise_sd": settings.noise_sd, "decay": settings.decay}
    confirmed = posterior.searches is None or posterior.searches >= min(
        _LEAST_SEARCHES, settings.chains
    )
    found["converged"] = posterior.diagnostics.converged and confirmed
    found["warnings"] = [
        *recording.warnings,
        *_convergence_warnings(posterior, settings, confirmed),
        *_model_warnings(recording, posterior, found, settings),
    ]
    return found


def _source(recording: Recording, posterior: Posterior, index: int) -> dict[str, Any]:
    draws = posterior.draws
    found: dict[str, Any] = {
        name: [estimate(each) for each in np.moveaxis(draws[name][:, :, index], -1, 0)]
        for name in ("ar", "delays_s")
    }
    found["arrivals"] = [
        {"sensor": name, "lag_s": lag / recording.rate, "amplitude": size, "probability": chance}
        for sensor, name in enumerate(recording.sensors)
        for lag, size, chance in _arrivals(
            posterior.amplitudes[:, index, sensor], posterior.exact_lags[:, index, sensor]
        )
    ]
    for name in ("back_azimuth_deg", "slowness_s_per_km", "velocity_km_s"):
        summarise = angle_estimate if name == "back_azimuth_deg" else estimate
        found[name] = summarise(draws[name][:, :, index]) if name in draws else None
    return found


def _arrivals(amplitudes: NDArray, exact_lags: NDArray) -> list[tuple[float, float, float]]:
    """Lag, amplitude and probability of each likely arrival, from (draw, lag) arrays.

    An arrival that the draws spread over neighbouring lags is counted once, over those lags.
    """
    present = amplitudes != 0
    share = present.mean(axis=0)
    free, found = share < _LIKELY, []
    for peak in np.argsort(-share, kind="stable"):
        columns = np.array([peak])
        if share[peak] < _LIKELY:
            if not free[peak]:
                continue
            columns = np.flatnonzero(free & (np.abs(np.arange(len(share)) - peak) <= 1))
        there = present[:, columns].any(axis=1)
        if there.mean() >= _LIKELY:
            free[columns] = False
            lag = np.median(exact_lags[:, columns][present[:, columns]])
            size = np.median(amplitudes[there][:, columns].sum(axis=1))
            found.append((float(lag), float(size), float(there.mean())))
    return sorted(found)


def _convergence_warnings(posterior: Posterior, settings: Settings, confirmed: bool) -> list[str]:
    warnings = []
    if not posterior.diagnostics.converged:
        remedy = (
            "The paper's sampler often sticks in a poor mode; try the default preset."
            if settings.preset == "paper"
            else "Try a larger max_draws, a shorter window, a narrower band, or another seed."
        )
        warnings.append(
            f"{posterior.diagnostics.complaint()} They stopped at the cap of {posterior.sweeps} "
            f"draws each. {remedy}"
        )
    if posterior.searches is not None and posterior.searches < settings.chains:
        doubt = "" if confirmed else " A better one may exist: try more chains, or a longer warmup."
        warnings.append(
            f"{posterior.searches} of {settings.chains} chains found the best mode on their own, "
            f"and the others were restarted from it.{doubt}"
        )
    return warnings


def _model_warnings(
    recording: Recording, posterior: Posterior, found: dict[str, Any], settings: Settings
) -> list[str]:
    warnings, names = [], np.array(recording.sensors)
    if recording.coordinates is None:
        warnings.append("There is no direction or velocity, as the sensors have no coordinates.")
    elif found["back_azimuth_deg"] is None:
        warnings.append("There is no direction or velocity, as the sensors lie on one line.")
    elif any(
        each["back_azimuth_deg"]["upper"] - each["back_azimuth_deg"]["lower"] > _WIDE_DEG
        for each in found["sources"]
    ):
        warnings.append(
            "The direction is poorly determined: the delays across the array are no larger than "
            "their scatter. The array is small for this wave, or the wave comes from below."
        )
    if found["beam"]["f_statistic"] < _WEAK_F and found["variance_reduction"] < 2 / len(names):
        warnings.append(
            "The sensors have little in common, so the source and direction may be those of noise. "
            "Check the window, the band and the coordinates."
        )
    if "gains" in posterior.draws:
        signs = np.median(posterior.draws["gains"][:, :, 0], axis=(0, 1)) < 0
        if signs.any():
            odd = ", ".join(names[signs if signs.mean() <= 0.5 else ~signs])
            warnings.append(f"The polarity of {odd} is reversed, and has been allowed for.")
        delays = posterior.draws["delays_s"].mean(axis=(0, 1)) * recording.rate
        edge = ((delays < posterior.lags[0] + 0.5) | (delays > posterior.lags[-1] - 3)).any(axis=0)
        if edge[1:].any():
            warnings.append(
                f"The direct arrival at {', '.join(names[1:][edge[1:]])} is at the end of the lags "
                f"({posterior.lags[0]} to {posterior.lags[-1]}), and may lie beyond. Widen them."
            )
    elif not 1 <= np.nanstd(recording.observed) <= 1e5:
        warnings.append("The paper's priors suit counts of size 100 to 1,000; these data are not.")
    return warnings
