import re
from pathlib import Path

import jaxdecon as jd

PAGE = (Path(__file__).parents[2] / "docs" / "array.md").read_text("utf-8")


def test_the_example_runs_and_finds_the_direction():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    found = names["result"].summary()["back_azimuth_deg"]
    assert abs(found["mean"] - names["sim"].truth["back_azimuth_deg"]) < 4 * found["sd"]


def test_every_key_and_prior_is_documented(result):
    common = {"analysis", "version", "seed", "seconds", "precision", "converged", "warnings"}
    common.add("device")
    names = {*result.summary(), *jd.array.Priors._fields} - common
    assert [name for name in names if f"`{name}`" not in PAGE] == []
