"""Real signals, as far as the best fit. Sampling them would only add two compilations."""

from itertools import islice

import numpy as np
import pytest

from jaxdecon.chirp._infer import _count
from jaxdecon.chirp._model import _aliases
from jaxdecon.chirp._prepare import _problem
from jaxdecon.chirp._report import _misfit
from jaxdecon.io.signals._samples import read_series


def solutions(shared_data, name, most):
    problem = _problem.prepare(read_series(shared_data / "chirp" / name / f"{name}.csv").values)
    return problem, list(islice(_count.solutions(problem, False), most + 1))


def reported(problem, mode):
    return _aliases.fold(_aliases.recentre(mode.peaks, -problem.centre), problem.parts)[0]


def test_the_radar_pulse_has_its_commanded_rate(shared_data):
    problem, (_, one) = solutions(shared_data, "sentinel1", 1)
    assert reported(problem, one.mode)[0, 1] == pytest.approx(9.489189e-4, rel=1e-4)


def test_the_bat_has_two_falling_harmonics_and_does_not_fit(shared_data):
    problem, tried = solutions(shared_data, "bat", 4)
    mode = max(tried, key=lambda each: each.log_posterior).mode
    strongest = reported(problem, mode)[np.argsort(-np.abs(mode.amplitudes))[:4]]
    for harmonic in ([1.577, -0.00181], [2.767, -0.00246]):
        assert (np.abs(strongest / harmonic - 1) < [0.1, 0.25]).all(axis=1).any()
    assert "Misfit" in _misfit.warnings(problem, mode.residual, mode.peaks, False)[0]
