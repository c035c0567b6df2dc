"""Slip with a known answer, on an infinitely long strike-slip fault."""

import numpy as np
from scipy.special import expit

from jaxdecon._errors import InputError, require_choice, require_count
from jaxdecon._simulation import Simulation
from jaxdecon.slip._prepare._green import strike_slip_green

_PEAK_SLIP_MM = {"slow": 80.0, "step": 80.0, "weak": 16.0, "noise": 0.0}


def simulate(
    *,
    seed: int = 0,
    case: str = "slow",
    epochs: int = 400,
    stations: int = 41,
    patches: int = 20,
    noise_sd: float = 3.0,
    gaps: float = 0.0,
) -> Simulation:
    """Simulate one event halfway through a record, in mm.

    The final slip is a bell in depth: 80 mm at 8 km, and 1/e of that 4 km either side.

    Args:
        seed: Of the noise and the gaps.
        case: "slow" (a logistic curve with a time constant of 3 epochs), "step" (at once), "weak"
            (slow, a fifth of the size, so that no station moves by 3 mm) or "noise" (no slip).
        epochs: How many.
        stations: How many, evenly over ±50 km.
        patches: How many, from 0.5 to 20.5 km deep.
        noise_sd: Of white noise.
        gaps: The share of values left out.

    Returns:
        `data` (time, station), the `options` for `fit`, and the `truth`: `slip` and `rate` (time,
        patch), `total_slip`, `peak` (the epoch) and the noise-free `clean`.
    """
    require_count(0, seed=seed)
    require_count(2, epochs=epochs, stations=stations)
    require_count(1, patches=patches)
    require_choice(_PEAK_SLIP_MM, case=case)
    if not (0 < noise_sd < np.inf and 0 <= gaps < 1):
        raise InputError("noise_sd must be above zero, and gaps at least 0 and below 1.")
    edges = np.linspace(0.5, 20.5, patches + 1)
    green = strike_slip_green(np.linspace(-50, 50, stations), edges)
    final = _PEAK_SLIP_MM[case] * np.exp(-((((edges[1:] + edges[:-1]) / 2 - 8) / 4) ** 2))
    since = np.arange(epochs) - epochs // 2
    slip = np.outer(since >= 0 if case == "step" else expit(since / 3), final)
    clean = slip @ green.T
    random = np.random.default_rng(seed)
    data = clean + random.normal(0, noise_sd, clean.shape)
    data[random.random(data.shape) < gaps] = np.nan
    truth = {
        "slip": slip,
        "rate": np.diff(slip, axis=0, prepend=slip[:1]),
        "total_slip": slip.sum(axis=1),
        "peak": None if case == "noise" else epochs // 2,
        "clean": clean,
    }
    return Simulation(data, {"green": green, "noise_sd": noise_sd}, truth)
