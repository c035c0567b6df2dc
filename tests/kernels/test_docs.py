import re
from inspect import ismodule
from pathlib import Path

import numpy as np
import pytest

import jaxdecon_kernels
from tests.kernels.oracles import jit

PAGE = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text("utf-8")
CHECKED = ["smoothed", "signal", "paths", "score", "inclusion", "states", "regimes", "level"]
CHECKED += ["posterior", "truth"]


def test_the_examples_run_and_do_what_they_say():
    @jit  # As one program, since each operation would otherwise be compiled alone.
    def run():
        names = {}
        exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
        return {name: names[name] for name in CHECKED}

    names = run()
    smoothed = names["smoothed"]
    np.testing.assert_allclose(names["signal"][1:], smoothed.means[:, 0], atol=1e-5)
    standard_errors = np.sqrt(np.einsum("tii->ti", smoothed.covs) / len(names["paths"]))
    assert (np.abs(names["paths"].mean(axis=0) - smoothed.means) < 4.5 * standard_errors).all()
    assert all(np.isfinite(each).all() for each in names["score"])
    np.testing.assert_allclose(names["inclusion"], [0, 1, 0, 0, 1, 0], atol=0.05)
    np.testing.assert_array_equal(names["states"], [0, 0, 0, 0, 1, 1, 1])
    np.testing.assert_array_equal(np.median(names["regimes"][:, [15, 40]], axis=0), [1, 2])
    np.testing.assert_allclose(names["level"][[15, 50], 0], [0, 4], atol=0.3)
    for name, draws in names["posterior"].items():
        # The priors' standard deviations are 0.6 and 1, so the data have had their say.
        assert abs(draws.mean() - names["truth"][name]) < 4 * draws.std() < 0.6


MODULES = [each for each in jaxdecon_kernels.__all__ if ismodule(getattr(jaxdecon_kernels, each))]


def test_every_name_beside_the_modules_is_on_the_page():
    assert [name for name in jaxdecon_kernels.__all__ if name not in PAGE] == []


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_is_in_its_modules_section(module):
    section = PAGE.split(f"\n## {module}\n")[1].split("\n## ")[0]
    public = getattr(jaxdecon_kernels, module).__all__
    assert [name for name in public if not re.search(f"`{name}[`(]", section)] == []
