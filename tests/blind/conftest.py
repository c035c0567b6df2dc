import jaxtyping
import pytest


@pytest.fixture
def chains():
    """For tests that run chains: the runner annotates as int a count that `jit` makes an array."""
    jaxtyping.config.update("jaxtyping_disable", True)
    yield
    jaxtyping.config.update("jaxtyping_disable", False)
