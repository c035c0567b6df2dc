import pytest

import jaxdecon as jd
from tests.sweep import trains


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    return trains.write(tmp_path_factory.mktemp("trains"))


@pytest.fixture(scope="session")
def swept(files, tmp_path_factory):
    """The table of a sweep in this process, and its folder."""
    out = tmp_path_factory.mktemp("swept")
    return jd.sweep("pulses", files, over=trains.OVER, out=out, **trains.OPTIONS), out
