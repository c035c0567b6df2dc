"""One small problem for the tests of whole fits, which then share a compilation."""

import jaxdecon as jd

SIMULATION = {
    "seed": 0,
    "sensors": 6,
    "samples": 400,
    "echoes": 1,
    "whole_lags": True,
    "ar": (1.6, -1.1, 0.25),
    "innovation_sd": 100.0,
    "noise_sd": 40.0,
    "velocity": 10.0,
}
OPTIONS = {"lags": (-12, 40), "chains": 2, "draws": 40, "progress": False}


def fit(simulation, data=None, **options):
    data = simulation.data if data is None else data
    return jd.array.fit(data, **(simulation.options | OPTIONS | options))
