"""Settings for every test: strict broadcasting, checked annotations, and no files left at home."""

import gc
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).resolve().parents[1]

# Set in the environment, and before JAX is imported, so that subprocesses follow too.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(ROOT / ".pytest_cache" / "jax")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Idle threads spin, on the other worker's core.

# A fit's own compiler options, for every program. XLA aborts on a flag that it has retired.
_QUICK = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
    "--xla_cpu_parallel_codegen_split_count=1"
)
if _QUICK not in (_flags := os.environ.get("XLA_FLAGS", "")):
    _wanted = {"XLA_FLAGS": f"{_flags} {_QUICK}".strip()}
    _probe = [sys.executable, "-c", "from jaxlib import xla_client; xla_client.CompileOptions()"]
    if not subprocess.run(_probe, env=os.environ | _wanted, capture_output=True).returncode:
        os.environ.update(_wanted)

# Tracing makes millions of objects, and by default they are searched for cycles every 700.
gc.set_threshold(100_000, 20, 20)

import jax
import pytest
from hypothesis import settings

from tests import typechecks

typechecks.install(["jaxdecon", "jaxdecon_kernels"])

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")

GROUPS = {
    "array": "array|scan|phases|README",
    "pulses": "pulses|^tests/sweep/|results.md|sweeps.md",
    "chirp": "chirp|devices.md",
    "slip": "slip",
    "blind": "blind",
}
"""Tests that share compiled programs, by a pattern in their names. The longest come first."""


def group(item):
    found = [
        (match.start(), name)
        for name, pattern in GROUPS.items()
        if (match := re.search(pattern, item.nodeid))
    ]
    apart = ("tests/io/", "tests/kernels/", "tests/inference/", "tests/array/infer/")
    alone = not found or item.nodeid.startswith(apart)
    return item.nodeid.split("::")[0] if alone else min(found)[1]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a whole group. The many short files come last, so that all end together."""
    order = {name: place for place, name in enumerate(GROUPS)}

    def place(item):
        # Within a group the marked tests come last, and reuse what the others have optimised.
        shares = group(item) in order and item.path.parent.name == "tests"
        late = shares + (shares and bool(item.get_closest_marker("unoptimised")))
        return order.get(group(item), len(order) + ("/io/" in item.nodeid)), late

    items.sort(key=place)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A program stays as it was first compiled, so mark no test whose programs others run long."""
    plain = bool(item.get_closest_marker("unoptimised")) or item.nodeid.startswith("tests/kernels/")
    jax.config.update("jax_disable_most_optimizations", plain)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(plain)


def pytest_sessionfinish():
    """Or pytest's last searches for cycles would pass through every traced program."""
    gc.freeze()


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
