"""The summary of a fit, with the warnings that its draws call for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdecon._estimates import angle_estimate, estimate
from jaxdecon.array._infer._posterior import Posterior, direction
from jaxdecon.array._prepare._beam import Beam
from jaxdecon.array._prepare._options import Options
from jaxdecon.array._prepare._recording import Recording
from jaxdecon.inference._diagnostics import diagnose

_LIKELY = 0.5
_WIDE_DEG = 90.0
_WEAK_F = 2.0
_STRONG = 1.0
_UNCONFIRMED = (
    "The searches for echoes ended in modes of different density. The answer is from the highest, "
    "which only one of them found, so there may be a higher one. Try another seed."
)
_FAULTS = {
    "reversed": "The polarity of {} is reversed, and has been allowed for.",
    "timing": "The clock of {} seems wrong, so the direction is that of the other sensors.",
    "noisy": "There is far more noise on {} than on the other sensors, which count for more.",
}


def summary(
    recording: Recording, posterior: Posterior, beam: Beam, options: Options
) -> dict[str, Any]:
    """All but the keys that every analysis has."""
    draws, observed = posterior.draws, recording.observed
    sources = [_source(recording, posterior, index) for index in range(options.sources)]
    # Scaled first, as squares of very small or very large data would leave the floating range.
    size = np.nanmax(np.abs(observed))
    left = np.nansum(((observed - posterior.fitted) / size) ** 2)
    centred = observed - np.nanmean(observed, axis=1, keepdims=True)
    steered = {}
    if beam.slowness is not None and "slowness_vector" in draws:
        steered = direction(beam.slowness[None, None])
    found = {
        "preset": options.preset,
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
        "chains": options.chains,
        "draws": draws["ar"].shape[1],
        "sensor_faults": [
            *({"sensor": recording.sensors[index]} | fault for index, fault in faults(posterior)),
            *({"sensor": name, "kind": kind} for name, kind in recording.faults),
        ],
    }
    if posterior.faults:
        found["fault_probabilities"] = {kind: posterior.faults[kind] for kind in _FAULTS}
    if posterior.assumed:
        found["assumed"] = posterior.assumed
    remedy = (
        "Try more draws, or the default preset."
        if options.preset == "paper"
        else "Try a larger max_draws, a shorter window, a narrower band, or another seed."
    )
    found |= posterior.diagnostics.summary(
        *recording.warnings,
        *_model_warnings(recording, posterior, found),
        advice=f"They stopped at {posterior.sweeps} draws each.{_about_direction(posterior)} "
        + remedy,
    )
    if not posterior.confirmed:
        found["converged"] = False
        found["warnings"].insert(0, _UNCONFIRMED)
    return found


def order_scores(summary: Mapping[str, Any]) -> tuple[str, dict[int, float], dict[int, float]]:
    """What chose the order; and by order its value, and the error of a difference.

    The paper's preset keeps its DIC, which is also all that a result of the first release has.
    """
    orders = {each["order"]: each for each in summary["orders"]}
    if summary.get("preset") == "paper" or "log_evidence" not in summary["orders"][0]:
        name, pairs = (
            "−DIC/2",
            [(-each["dic"] / 2, each["dic_error"] / 2) for each in orders.values()],
        )
    else:
        name = "log evidence"
        pairs = [
            (
                each["log_evidence"],
                max(each["log_evidence_error"] ** 2 - each["shared_error"] ** 2, 0) ** 0.5,
            )
            for each in orders.values()
        ]
    scores, errors = (dict(zip(orders, each, strict=True)) for each in zip(*pairs, strict=True))
    return name, scores, errors


def faults(posterior: Posterior) -> list[tuple[int, dict[str, Any]]]:
    """Each fault that is likelier than not, with its sensor's index."""
    chances = posterior.faults or {}
    return [
        (index, {"kind": kind} | ({"size_s": late} if kind == "timing" else {}))
        for index, late in enumerate(chances.get("size_s", ()))
        for kind in _FAULTS
        if chances[kind][index] > _LIKELY
    ]


def _about_direction(posterior: Posterior) -> str:
    """Echoes close behind a direct arrival slow its delay down, and seldom the direction."""
    names = [name for name in ("back_azimuth_deg", "slowness_s_per_km") if name in posterior.draws]
    if posterior.diagnostics.converged or not names:
        return ""
    if diagnose({name: posterior.draws[name] for name in names}).converged:
        return " The direction on its own has converged."
    return ""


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
            *posterior.arrivals.at(index, sensor), posterior.arrivals.step
        )
    ]
    if posterior.scattering is not None:
        found["scattering"] = posterior.scattering[index]
    for name in ("back_azimuth_deg", "slowness_s_per_km", "velocity_km_s"):
        summarise = angle_estimate if name == "back_azimuth_deg" else estimate
        found[name] = summarise(draws[name][:, :, index]) if name in draws else None
    return found


def _arrivals(
    lags: NDArray, amplitudes: NDArray, exact_lags: NDArray, step: int
) -> list[tuple[float, float, float]]:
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
            columns = np.flatnonzero(free & (np.abs(lags - lags[peak]) <= step))
        there = present[:, columns].any(axis=1)
        if there.mean() >= _LIKELY:
            free[columns] = False
            lag = np.median(exact_lags[:, columns][present[:, columns]])
            size = np.median(amplitudes[there][:, columns].sum(axis=1))
            found.append((float(lag), float(size), float(there.mean())))
    return sorted(found)


def _model_warnings(recording: Recording, posterior: Posterior, found: dict[str, Any]) -> list[str]:
    warnings, names = [], np.array(recording.sensors)
    if not posterior.found:
        return [
            "No wave was found: the sensors have no more in common than noise would by chance, so "
            "there is no direction, and the delays and the source mean nothing. Check the window, "
            "the band and the coordinates."
        ]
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
    if posterior.scattering is not None and posterior.scattering.max() > _STRONG:
        warnings.append(
            "The sensors scatter more energy than reaches them directly, and no few echoes explain "
            "it. The direct arrivals are then hard to tell, and the source may be less sure than "
            "its band says."
        )
    if "gains" in posterior.draws:
        for kind, text in _FAULTS.items():
            if odd := [each["sensor"] for each in found["sensor_faults"] if each["kind"] == kind]:
                warnings.append(text.format(", ".join(odd)))
        delays = posterior.draws["delays_s"].mean(axis=(0, 1)) * recording.rate
        edge = ((delays < posterior.lags[0] - 0.5) | (delays > posterior.lags[-1] + 0.5)).any(
            axis=0
        )
        if edge[1:].any():
            warnings.append(
                f"The direct arrival at {', '.join(names[1:][edge[1:]])} lies outside the lags "
                f"({posterior.lags[0]} to {posterior.lags[-1]}). Widen them to see it."
            )
    elif not 1 <= np.nanstd(recording.observed) <= 1e5:
        warnings.append("The paper's priors suit counts of size 100 to 1,000; these data are not.")
    return warnings
