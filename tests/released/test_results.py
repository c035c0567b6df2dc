"""Result files in format 1 open whole.

Those in format_1/ were written by the first release, from tiny simulations. Never replace them.
"""

import json
from pathlib import Path

import h5netcdf
import numpy as np
import pytest

import jaxdecon as jd

FOLDER = Path(__file__).with_name("format_1")
ATTRIBUTES = {
    "array": "times observed signal signal_sd lags amplitudes fitted",
    "blind": "wavelet innovations",
    "chirp": "observed fitted",
    "pulses": "repaired",
    "slip": "times slip slip_sd rate total_slip total_slip_sd",
}


def groups(group):
    yield group
    for each in group.groups.values():
        yield from groups(each)


@pytest.mark.parametrize("analysis", ATTRIBUTES)
def test_a_released_file_keeps_every_number_and_makes_its_report(analysis, tmp_path):
    result = jd.load(FOLDER / f"{analysis}.nc")
    with h5netcdf.File(FOLDER / f"{analysis}.nc") as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["summary"]).items() <= result.summary().items()
        for group in groups(file):
            for name, variable in group.variables.items():
                loaded = result.tree[group.name].variables[name]
                if variable.dtype == float:
                    np.testing.assert_array_equal(loaded, variable[...])
    assert all(len(getattr(result, name)) for name in ATTRIBUTES[analysis].split())
    assert analysis in str(result)
    result.save_folder(tmp_path)
    assert "<img" in (tmp_path / "report.html").read_text("utf-8")


def test_a_file_built_from_the_description_of_format_1_opens(tmp_path):
    summary = {"analysis": "blind", "version": "0.1.0", "seed": 0, "seconds": 1.0}
    summary |= {"converged": True, "warnings": []}
    with h5netcdf.File(tmp_path / "built.nc", "w") as file:
        file.attrs.update(format="jaxdecon", format_version=1, summary=json.dumps(summary))
        file.attrs["tables"] = "[]"
        posterior = file.create_group("posterior")
        posterior.dimensions = {"chain": 1, "draw": 2}
        posterior.create_variable("x", ("chain", "draw"), data=np.array([[0.5, 1.5]]))
    result = jd.load(tmp_path / "built.nc")
    assert summary.items() <= result.summary().items()
    assert result.tree["posterior"]["x"].values.tolist() == [[0.5, 1.5]]
