"""Simulations of two shapes, so that the tests share two compiled samplers."""

import numpy as np

from jaxdecon import chirp

GAPS = [0, 11, 12, 13, 25, 39]


def one_real_chirp(**changes):
    options = {"samples": 20, "alpha": 2.0, "beta": -0.03, "phase": 1.0, "noise_sd": 0.2}
    return chirp.simulate(**options | changes)


def two_complex_chirps():
    """In correlated noise, with an offset of 3 − i, and with gaps at both ends and within."""
    data, options, truth = chirp.simulate(
        samples=40, alpha=[-2, 1], beta=[0.03, -0.9], amplitude=[3, 5], rho=0.5, iq=True
    )
    data[GAPS] = np.nan
    return chirp._simulate.Simulation(data + (3 - 1j), options, truth)
