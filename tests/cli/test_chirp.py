import json

import numpy as np
import pytest
from scipy.io import wavfile

import jaxdecon as jd
from jaxdecon.cli._main import main
from tests.chirp.records import one_real_chirp
from tests.fakes import fake_result


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each call of `fit`, which then does no work."""
    made = []

    def fit(data, **options):
        made.append((data, options))
        return fake_result()

    monkeypatch.setattr(jd.chirp, "fit", fit)
    return made


def test_a_wav_file_gives_frequencies_in_hz(tmp_path, capsys):
    wavfile.write(tmp_path / "a.wav", 8000, (8000 * one_real_chirp().data).astype(np.int16))
    assert main(["chirp", str(tmp_path / "a.wav"), "--json", "--forecast", "2"]) == 0
    summary = json.loads(capsys.readouterr().out)
    start = summary["components"][0]["start_hz"]
    assert abs(start["mean"] - 1.94 * 8000 / (2 * np.pi)) < 4 * start["sd"] < 0.1 * start["mean"]
    assert len(summary["forecast"]) == 2


def test_options_reach_the_fit(tmp_path, calls):
    (tmp_path / "a.csv").write_text("time_s,a,b\n0,1,2\n0.5,3,4\n")
    flags = "--column b --rate 50 --components auto --noise exponential --seed 3 --quiet"
    assert main(["chirp", str(tmp_path / "a.csv"), *flags.split()]) == 0
    ((data, options),) = calls
    assert data.tolist() == [2, 4]
    assert options == {
        "sampling_rate": 50,
        "components": "auto",
        "noise": "exponential",
        "seed": 3,
        "progress": False,
    }


@pytest.mark.parametrize(("flags", "chirps"), [("", 1), ("--components auto", 2)])
def test_the_example_prints_its_truth(calls, capsys, flags, chirps):
    assert main(["chirp", "--example", *flags.split()]) == 0
    assert capsys.readouterr().out.count("True chirp") == chirps
    assert len(calls[0][0]) == 256


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("y\n1\n2\n3\n", "", "a.csv: Too few samples"),
        ("y\n" + "4\n" * 20, "", "a.csv: The samples are constant"),
        ("y\n1\n2\nabc\n" + "4\n" * 20, "", "a.csv, row 4, column 'y': 'abc' is not a number"),
        ("y\n1\n2\n", "--components two", "neither a whole number nor auto"),
        ("y\n1\n2\n", "--prior-variance 2", "--prior-variance belongs to the paper preset"),
    ],
)
def test_bad_input_exits_2_with_one_message(tmp_path, capsys, text, flags, cause):
    (tmp_path / "a.csv").write_text(text)
    assert main(["chirp", str(tmp_path / "a.csv"), *flags.split()]) == 2
    out, error = capsys.readouterr()
    assert not out and cause in error and error.count("\n") == 1
