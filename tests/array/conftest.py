import pytest

import jaxdecon as jd
from tests.array.small import SIMULATION, fit


@pytest.fixture(scope="session")
def simulation():
    return jd.array.simulate(**SIMULATION)


@pytest.fixture(scope="session")
def result(simulation):
    return fit(simulation, draws=None)
