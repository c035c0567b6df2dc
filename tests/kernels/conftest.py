import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def quick_compilation():
    """These programs are many and tiny, so optimising them takes longer than running them."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def accelerator(monkeypatch):
    """Make the kernels choose the forms that they would on a GPU."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
