import re
from pathlib import Path

import numpy as np

from jaxdecon_kernels import banded, kalman, spike_slab

PAGE = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text("utf-8")


def test_the_examples_run_and_do_what_they_say():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    smoothed = names["smoothed"]
    np.testing.assert_allclose(names["signal"][1:], smoothed.means[:, 0], atol=1e-5)
    standard_errors = np.sqrt(np.einsum("tii->ti", smoothed.covs) / len(names["paths"]))
    assert (np.abs(names["paths"].mean(axis=0) - smoothed.means) < 4.5 * standard_errors).all()
    assert all(np.isfinite(each).all() for each in names["score"])
    np.testing.assert_allclose(names["inclusion"], [0, 1, 0, 0, 1, 0], atol=0.05)


def test_every_public_name_is_documented():
    public = [*banded.__all__, *kalman.__all__, *spike_slab.__all__]
    assert [name for name in public if not re.search(f"`{name}[`(]", PAGE)] == []
