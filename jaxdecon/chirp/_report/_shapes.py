"""Chirps of free shape, in the user's units. Without a rate, a sample stands for a second."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxdecon.chirp._infer._posterior import Shape
from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._prepare._options import Options
from jaxdecon.chirp._prepare._problem import Problem


def quantities(problem: Problem, shapes: Sequence[Shape], options: Options) -> dict[str, NDArray]:
    """(chain, draw, component) arrays."""
    each = [_quantities(problem, shape, options.sampling_rate) for shape in shapes]
    return {
        name: np.stack([one[name] for one in each], -1).reshape(options.chains, options.draws, -1)
        for name in (each[0] if each else ())
    }


def curves(problem: Problem, shapes: Sequence[Shape], options: Options) -> dict[str, NDArray]:
    """(component, time) arrays. Where a chirp is silent, it has no frequency."""
    frequency, sd = np.full((2, len(shapes), problem.observed.shape[1]), np.nan)
    envelope, hertz = np.zeros(sd.shape), (options.sampling_rate or 1.0) / (2 * np.pi)
    for index, shape in enumerate(shapes):
        frequency[index, shape.heard] = shape.frequency * hertz
        sd[index, shape.heard] = shape.frequency_sd * hertz
        envelope[index, shape.span] = shape.envelope * problem.scale
    return {"frequency": frequency, "frequency_sd": sd, "envelope": envelope}


def _quantities(problem: Problem, shape: Shape, rate: float | None) -> dict[str, NDArray]:
    points = _aliases.recentre(shape.nearest, -shape.middle - 1)
    # Folded as a whole, so that draws on the edge of the range are not cut in two.
    middle, sign = _aliases.fold(points.mean(axis=0), problem.parts)
    alpha, beta = (middle + sign * (points - points.mean(axis=0))).T
    start, end = (shape.ends.T + problem.skipped) / (rate or 1.0)
    found = {"alpha": alpha, "beta": beta, "amplitude": shape.amplitude * problem.scale}
    found |= {"start_s": start, "end_s": end}
    if rate is not None:
        found["start_hz"], found["end_hz"] = shape.end_frequencies.T * rate / (2 * np.pi)
        found["sweep_hz_per_s"] = shape.nearest[:, 1] * rate**2 / np.pi
    return found
