"""The mode: align, fit dense scattering, and add sparse echoes only where they win on evidence."""

import numpy as np
from numpy.typing import NDArray

from jaxdecon.array._infer._mode import _dense, _echoes, _sparse
from jaxdecon.array._infer._mode._climb import Climber, Room
from jaxdecon.array._infer._mode._dense import Mode
from jaxdecon.array._infer._mode._estimate import Estimate
from jaxdecon.array._prepare import _alignment, _beam, _waves
from jaxdecon.array._prepare._alignment import Alignment
from jaxdecon.array._prepare._problem import Problem

_ODD_GAIN, _LEAST_GAIN = 2.5, 0.05
_STRONG = 0.4
"""Where `Frame.unexplained` is above this, a few echoes are tried in the place of scattering."""
_CHANCE = 3.0
"""The log evidence by which a lone echo must stand out, where there is one sensor."""


def find(problem: Problem) -> Mode:
    scaled, count = problem.scaled, problem.options.sources
    observed, sensors = scaled.observed, len(scaled.observed)
    alignment = _alignment.align(observed, scaled.offsets, scaled.rate, problem.beam.peaks)
    slowness, delays, rivals = alignment.slowness, alignment.delays[None], list[NDArray]()
    if count > 1:
        slowness, delays, rivals = _waves.several(observed, scaled.offsets, problem.beam, count)
        alignment = Alignment(delays[0], np.ones(sensors), np.zeros(sensors, bool), slowness)
    delays = delays - delays[:, :1]
    design = _alignment.front(scaled.offsets, scaled.rate, slowness, sensors)
    room = Room(design, ~alignment.mistimed, _span(problem, delays), problem.options.max_echoes)
    factors = alignment.signs / (_odd_gains(observed, alignment) if count == 1 else 1)
    if not alignment.found:
        factors, room = np.ones(sensors), room._replace(timely=np.ones(sensors, bool))
    frame, estimate = _dense.fit(observed * factors[:, None], delays, room)
    mode = Mode(frame, estimate, factors, room, alignment.found)
    if not mode.found:
        return mode
    if count > 1 or frame.unexplained(estimate) > _STRONG:
        mode = _sparse.fit(observed, mode, rivals) or mode
    if len(mode.estimate.arrivals.lag) == delays.size:
        mode = mode._replace(estimate=_with_lone_echoes(Climber(frame, room), estimate))
    if count > 1:
        return mode
    late = _alignment.off_the_front(design, mode.estimate.arrivals.lag[:sensors], frame.period)
    return mode._replace(room=room._replace(timely=~late))


def _span(problem: Problem, delays: NDArray) -> float:
    """How long after its direct arrival an echo may come: by default two or three periods."""
    if problem.options.lags is not None:
        return max(problem.options.lags[1] - delays.min(), 6.0)
    time, period = problem.scaled.observed.shape[1], _beam.dominant_period(problem.scaled.observed)
    return min(max(3 * period, 64.0), time / 5 + 6)


def _odd_gains(observed: NDArray, alignment: Alignment) -> NDArray:
    """Each trace's share of the common wave where that is far from the others', and else 1."""
    aligned = _beam.shift(np.nan_to_num(observed), alignment.delays.mean() - alignment.delays)
    aligned *= alignment.signs[:, None]
    others = aligned.sum(axis=0) - aligned
    gains = np.sum(aligned * others, axis=1) / np.sum(others**2 * (aligned != 0), axis=1)
    gains = np.maximum(gains / max(np.median(gains), 1e-9), _LEAST_GAIN)
    return np.where(np.abs(np.log(gains)) > np.log(_ODD_GAIN), gains, 1.0)


def _with_lone_echoes(climber: Climber, dense: Estimate) -> Estimate:
    """Echoes inflate the scattering that hides them, so they are let in easily and then judged."""
    frame, inflation = climber.frame, climber.frame.inflation(dense)
    estimate = dense
    # Among more sensors, one is likelier to show an echo by chance.
    strict = _CHANCE + np.log(frame.shape[1])
    for margin in (strict - 3, strict, strict):
        arrivals = _echoes.amid_scattering(climber, estimate, inflation, margin)
        if len(arrivals.lag) == climber.direct:
            return dense
        estimate = frame.settled(estimate._replace(arrivals=arrivals), 1, inflation)
    return estimate
