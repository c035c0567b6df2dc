"""What the tests of whole fits share."""

import numpy as np

from jaxdecon import pulses


def fit(*data, **options):
    return pulses.fit(*data, **{"draws": 100, "chains": 2, "progress": False} | options)


def means(estimates):
    return np.array([each["mean"] for each in estimates])


def assert_near(estimates, truth):
    sds = np.array([each["sd"] for each in estimates])
    assert (np.abs(means(estimates) - truth) < 4 * sds).all()


def losses(entries):
    return {each["index"]: each["count"] for each in entries}


def recording(shared_data, name):
    return np.loadtxt(shared_data / "pulses" / name / "toa.csv", skiprows=1)
