"""A schedule with its path, fitted and scored; and the drift that is no pattern at all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from jaxdecon.pulses._infer import _evidence
from jaxdecon.pulses._infer._modulated import _paths
from jaxdecon.pulses._model import _regression, _schedules
from jaxdecon.pulses._model._intervals import Data
from jaxdecon.pulses._model._regression import Numbering, Regression
from jaxdecon.pulses._model._schedules import Schedule

FEWEST_GAPS = 12
_DRIFT_ORDER = 3


class Candidate(NamedTuple):
    schedule: Schedule
    path: Numbering
    fit: Regression
    accumulates: bool
    log_evidence: float

    def levels(self, coefficients: NDArray | None = None) -> NDArray:
        """The interval after each slot, to a little beyond the last."""
        slots = np.arange(self.path.slot[-1] + 2 * _paths.LONGEST_GAP)
        return self.schedule.basis(slots) @ (
            self.fit.coefficients if coefficients is None else coefficients
        )

    def scale(self, data: Data) -> float:
        return float(np.hypot(np.exp(self.fit.log_scale), data.floor))


def scored(schedule: Schedule, path: Numbering, data: Data, noise: str) -> Candidate | None:
    """None if the path leaves too little to fit, or the modulation is a mere ripple."""
    count, floor = path.count[path.spans()[1]], float(data.floor)
    if len(count) < FEWEST_GAPS:
        return None
    design, gaps = path.design(schedule), path.gaps(data)
    accumulates = noise != "arrival"
    fit = _regression.regress(design, gaps, count**accumulates, floor)
    if noise == "auto" and _evidence.errs_on_arrival(fit.residuals / floor):
        accumulates, fit = False, _regression.regress(design, gaps, np.ones(len(gaps)), floor)
    total = fit.log_evidence + _regression.log_faults(path.count, data)
    total += schedule.log_prior(fit.coefficients, path.stretches)
    found = Candidate(schedule, path, fit, accumulates, total)
    levels = design @ fit.coefficients / count
    least = _evidence.least_step(levels.mean(), found.scale(data), fit.tail)
    ripple = schedule.pattern != "jitter" and np.ptp(levels) / 2 < least
    return found if np.isfinite(total) and found.levels().min() > 0 and not ripple else None


def polished(candidate: Candidate, data: Data, noise: str) -> Candidate:
    """With the best path near its own."""
    path = _paths.nearby(
        data._replace(accumulates=np.bool_(candidate.accumulates)),
        candidate.path,
        candidate.levels(),
        candidate.scale(data) ** 2,
        candidate.fit.tail,
        0,
    )[0]
    return best(candidate, scored(candidate.schedule, path, data, noise)) or candidate


def best(*candidates: Candidate | None) -> Candidate | None:
    return max(filter(None, candidates), key=lambda each: each.log_evidence, default=None)


def log_drift(path: Numbering, data: Data) -> float:
    """The evidence for a rate that wanders, like a heart's: each level regressed on the last few.

    Without this rival, any drift would be better explained as a dwell or a wobble than as jitter.
    """
    count, gaps = path.count[path.spans()[1]], path.gaps(data)
    centre = np.median(gaps / count)
    offsets = np.r_[np.zeros(_DRIFT_ORDER), gaps / count - centre]
    earlier = np.lib.stride_tricks.sliding_window_view(offsets[:-1], _DRIFT_ORDER)
    design = count[:, None] * np.column_stack([np.ones(len(gaps)), earlier])
    fit = _regression.regress(design, gaps, count, float(data.floor))
    prior = _schedules.log_level_prior(centre[None]) + stats.norm.logpdf(fit.coefficients[1:]).sum()
    return fit.log_evidence + prior + _regression.log_faults(path.count, data)
