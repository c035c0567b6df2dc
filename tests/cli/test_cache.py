"""Each case runs in its own process, since JAX opens its cache once."""

import os
import subprocess
import sys

import pytest

from jaxdecon.cli import _cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")

PROGRAM = """
from jaxdecon.cli import _cache
_cache.enable()
import jax
print(jax.jit(lambda x: 2 * x)(21))
"""


def compile_something(**variables):
    environment = dict(os.environ, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    del environment["JAX_COMPILATION_CACHE_DIR"]
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "42\n", "")


def test_programs_are_kept_in_the_user_cache_and_a_damaged_one_is_replaced(tmp_path):
    compile_something(XDG_CACHE_HOME=tmp_path)
    entries = list((tmp_path / "jaxdecon" / "jax").iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(b"half")
    compile_something(XDG_CACHE_HOME=tmp_path)
    assert all(entry.stat().st_size > 100 for entry in entries)


def test_trimming_keeps_what_was_used_last(tmp_path):
    for name, used in {"a-cache": 3, "b-cache": 1, "c-cache": 2, "notes": 0}.items():
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (used, 0))
    _cache.trim(tmp_path, 25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "c-cache", "notes"]


def test_jaxs_own_variable_moves_the_cache(tmp_path):
    compile_something(XDG_CACHE_HOME=tmp_path / "home", JAX_COMPILATION_CACHE_DIR=tmp_path / "own")
    assert [path.name for path in tmp_path.iterdir()] == ["own"]
    assert list((tmp_path / "own").iterdir())


def test_an_empty_variable_turns_the_cache_off(tmp_path):
    compile_something(XDG_CACHE_HOME=tmp_path, JAX_COMPILATION_CACHE_DIR="")
    assert not list(tmp_path.iterdir())


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").write_text("mine")
    compile_something(XDG_CACHE_HOME=tmp_path / "file")
    assert (tmp_path / "file").read_text() == "mine"
