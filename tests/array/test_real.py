"""Short fits of the real recordings. experiments/studies/array_real.py has the full ones."""

import json

import pytest

from experiments.studies.array_real import hidden_errors
from jaxdecon.cli._main import main

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "angle", "within", "slowness"),
    [
        ("yka_2012_okhotsk", 306.8, 2, (0.0572, 0.0672)),
        ("grf_1991_kuril", 28.2, 3, (0.038, 0.052)),
    ],
)
def test_the_command_points_at_the_source(
    shared_data, name, angle, within, slowness, capsys, tmp_path
):
    folder = shared_data / "array" / name
    files = [str(folder / "waveforms.mseed"), "--stations", str(folder / "stations.xml")]
    short = ["--chains", "2", "--draws", "150", "--warmup", "45"]
    assert main(["array", *files, *short, "--json", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert abs(found["back_azimuth_deg"]["mean"] - angle) < within
    assert found["back_azimuth_deg"]["upper"] - found["back_azimuth_deg"]["lower"] < 12
    assert slowness[0] < found["slowness_s_per_km"]["mean"] < slowness[1]
    assert all(word in printed.err for word in ("onset", "band", "lags"))
    assert (tmp_path / "report.html").read_text().count("<img") == 8


def test_hidden_samples_are_predicted_as_well_as_by_a_beam(shared_data):
    folder = shared_data / "array" / "ktk_1988_semipalatinsk"
    ours, beam = hidden_errors(folder, 0, chains=2, draws=100, progress=False)
    assert ours < 1.05 * beam
