import json

import numpy as np
import obspy
import pytest

import jaxdecon as jd
from jaxdecon.cli._main import main


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr("jaxdecon.blind._report._plot.figures", lambda *_: [])


def test_the_example_prints_only_json_on_stdout(capsys):
    assert main(["blind", "--example", "--json", "--draws", "0"]) == 0
    out, err = capsys.readouterr()
    true = [float(each) for each in err.split("True wavelet:")[1].split(",")]
    np.testing.assert_allclose(json.loads(out)["wavelet"], true, atol=0.05)


def test_real_segy_comes_back_deconvolved_under_its_own_headers(shared_data, tmp_path):
    source = shared_data / "traces" / "penobscot_xl1155_il1140-1239.sgy"
    options = ["--window", "0.5", "3", "--draws", "0", "--out", str(tmp_path)]
    assert main(["blind", str(source), *options]) == 0
    old, new = (np.fromfile(path, np.uint8) for path in (source, tmp_path / "deconvolved.sgy"))
    np.testing.assert_array_equal(new[:3600], old[:3600])
    np.testing.assert_array_equal(*(x[3600:].reshape(100, -1)[:, :240] for x in (new, old)))
    written = [trace.data for trace in obspy.read(tmp_path / "deconvolved.sgy")]
    np.testing.assert_allclose(written, jd.load(tmp_path).innovations, rtol=2e-6)


def test_each_file_is_written_back_and_only_earlier_output_is_replaced(tmp_path):
    for name, trace in zip("ab", jd.blind.simulate(traces=2).data, strict=True):
        np.save(tmp_path / f"{name}.npy", trace)
    out = tmp_path / "out"
    out.mkdir()
    (out / "deconvolved.npy").write_text("mine")
    command = ["blind", "--preset", "paper", "--out", str(out), str(tmp_path / "a.npy")]
    assert main([*command, str(tmp_path / "b.npy")]) == 0
    np.testing.assert_array_equal(np.load(out / "deconvolved-b.npy"), jd.load(out).innovations[1])
    assert main([*command, "--overwrite"]) == 0
    assert {path.name for path in out.glob("*.npy")} == {"deconvolved.npy", "deconvolved-2.npy"}
    assert (out / "deconvolved.npy").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x\n" + "1\n" * 50, [], "in.csv: The trace is constant"),
        ("x\n" + "1\n2\n" * 25, ["--order", "30"], "in.csv: A trace of 50 samples is too short"),
        ("x\n1\n2\n", ["--column", "y"], "no column 'y'"),
        ("x\n1\n2\n", ["--method", "roots", "--draws", "5"], "--draws is for the likelihood"),
    ],
)
def test_bad_input_exits_with_one_message(tmp_path, capsys, text, options, cause):
    (tmp_path / "in.csv").write_text(text)
    assert main(["blind", str(tmp_path / "in.csv"), *options]) == 2
    out, err = capsys.readouterr()
    assert not out and cause in err and err.count("\n") == 1
