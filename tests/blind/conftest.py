import pytest

from jaxdecon.blind._report import _gaussianity


@pytest.fixture(autouse=True)
def few_surrogates(monkeypatch):
    """A rank test is exact for any number of them, and 66 give its level. They cost much."""
    monkeypatch.setattr(_gaussianity, "_SURROGATES", 66)
