"""What earlier releases left of an array's fits: their checkpoints, and a sweep's runs."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxdecon as jd
from tests.array import small
from tests.interrupt import interrupted

RELEASED = Path(__file__).parents[1] / "released" / "format_1" / "array.nc"


def test_a_checkpoint_of_a_sampler_that_is_gone_is_run_again_with_a_note(simulation, tmp_path):
    with interrupted(after=1), pytest.raises(KeyboardInterrupt):
        small.fit(simulation, checkpoint=tmp_path)
    [chunk] = tmp_path.glob("*/0000000.npz")
    notes = json.dumps({"label": "2 × 25 sweeps from [1, 2]", "random": None})
    np.savez(chunk, notes=notes, **{"0": np.zeros((2, 1, 6)), "1": np.zeros((2, 25))})
    with pytest.warns(UserWarning, match="after an upgrade"):
        resumed = small.fit(simulation, checkpoint=tmp_path)
    xr.testing.assert_equal(resumed.tree, small.fit(simulation).tree)


def test_a_sweep_ranks_by_evidence_and_never_against_a_stored_dic(simulation, tmp_path):
    def sweep(orders):
        options = simulation.options | small.OPTIONS | {"chains": 1, "warmup": 0, "draws": 8}
        return jd.sweep("array", simulation.data, over={"order": orders}, out=tmp_path, **options)

    table = sweep([1, 3])
    assert table["best"].tolist() == [False, True]
    assert table["score"][1] == jd.load(table["result"][1]).summary()["orders"][0]["log_evidence"]
    assert not any("within two" in each for each in table.attrs["summary"]["warnings"])

    old = jd.load(RELEASED)
    old._summary |= {"order": 1, "orders": [{"order": 1, "dic": -1e6, "dic_error": 1.0}]}
    old.save(table["result"][0])
    alone = sweep([1])
    assert alone["score"].tolist() == [5e5]
    assert "whose score is −DIC/2" in alone.attrs["summary"]["warnings"][-1]

    again = sweep([1, 3])
    assert again["score"].tolist() == table["score"].tolist()
    assert "were run again" in again.attrs["summary"]["warnings"][-1]
    [kept] = (tmp_path / "runs" / "earlier").iterdir()
    assert jd.load(kept).summary() == old.summary()
