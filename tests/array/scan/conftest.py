import pytest

import jaxdecon as jd
from jaxdecon.array._scan._simulate import continuous


@pytest.fixture(scope="session")
def hour():
    """Three blocks of windows on six sensors, with four events."""
    return continuous(sensors=6, aperture=0.3, snr_db=6.0)


@pytest.fixture(scope="session")
def scanned(hour):
    return jd.array.scan(hour.data, **hour.options, progress=False)
