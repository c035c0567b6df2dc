"""Settings for every test: strict broadcasting, checked annotations, and no files left at home."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).resolve().parents[1]

# Set in the environment, and before JAX is imported, so that subprocesses follow too.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(ROOT / ".pytest_cache" / "jax")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"

import jax
import pytest
from hypothesis import settings
from jaxtyping import install_import_hook

# With the numeric tower an int passes for a float, as it does for mypy.
install_import_hook(
    ["jaxdecon", "jaxdecon_kernels"],
    "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))",
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The readers' and kernels' many short files come last, so that the workers end together."""
    items.sort(key=lambda item: item.path.parent.name in ("io", "kernels"))


@pytest.fixture
def x64():
    """Double precision, for one test."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, which lies beside the repository."""
    path = ROOT.parent / "shared" / "data"
    if not path.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return path


@pytest.fixture
def fake_analysis(monkeypatch):
    """Put a small stand-in in the place of `jaxdecon.array`, and return it.

    Its `fit` records its arguments in `calls`, and returns `result`.
    """
    import jaxdecon
    from tests.fakes import FakeResult, fake_result

    def fit(data, **options):
        analysis.calls.append((data, options))
        return analysis.result

    analysis = SimpleNamespace(fit=fit, calls=[], result=fake_result())
    monkeypatch.setitem(vars(jaxdecon), "array", analysis)
    monkeypatch.setitem(
        sys.modules, "jaxdecon.array._report._result", SimpleNamespace(Result=FakeResult)
    )
    return analysis


@pytest.fixture(autouse=True)
def own_cache_settings(monkeypatch):
    """The command would change them for the whole process."""
    from jaxdecon.cli import _cache

    monkeypatch.setattr(_cache, "enable", lambda: None)
