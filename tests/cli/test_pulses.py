import json

import numpy as np
import pandas as pd
import pytest

from jaxdecon import pulses
from jaxdecon.cli._main import main
from jaxdecon.pulses._prepare._read import read
from jaxdecon.pulses._prepare._train import prepare


def test_a_column_of_intervals_to_json_and_a_folder(tmp_path, capsys):
    intervals = np.diff(pulses.simulate(jitter_sd=10.0).data)
    pd.DataFrame({"power": 1.0, "gap": intervals}).to_csv(tmp_path / "train.csv", index=False)
    options = "--column gap --intervals --periods 1,3,6 --draws 50 --forecast 2 --json --quiet"
    out = tmp_path / "out"
    assert main(["pulses", str(tmp_path / "train.csv"), *options.split(), "--out", str(out)]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["period"], list(summary["log_evidence"])) == (3, ["1", "3", "6"])
    assert pd.read_csv(out / "repaired.csv")["kind"].value_counts()["missing"] == 8
    assert len(pd.read_csv(out / "forecast.csv")) == 2
    assert (out / "report.html").read_text("utf-8").count("<img") == 3


def test_the_example_states_its_truth(capsys):
    assert main(["pulses", "--example", "--periods", "1,3,6", "--draws", "50", "--quiet"]) == 0
    assert capsys.readouterr().out.count("intervals 11, 17, 44, 53, 64, 70, 79") == 2


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n0\n1\n\n3\n2\n4\n5\n", "", "train.csv, row 6, column 't': the time 2 is earlier"),
        ("t\n5\n3\n2\n5\n3\n", "", "say so with --intervals"),
        ("t\n0\n1\n1\n2\n4\n5\n", "", "row 4, column 't': the time 1 repeats"),
        (
            "pri\n1\n1\n-1\n2\n4\n",
            "--intervals",
            "row 4, column 'pri': the interval -1 is negative",
        ),
        ("t\n0\n1\n2\n", "", "row 4, column 't': the train ends here"),
        ("t\n0\n1\nx2\n3\n4\n5\n", "", "row 4, column 't': 'x2' is not a number"),
        ("a,b\n0,1\n1,2\n", "", "choose a column with --column"),
        ("a,b\n0,1\n1,2\n", "--column c", "no column 'c'. Its columns are 'a', 'b'"),
        ("t\n0\n1\n2\n3\n4\n", "--periods 1-65", "--periods must be whole numbers from 1 to 64"),
    ],
)
def test_bad_input_exits_with_the_file_the_row_and_the_cause(
    tmp_path, capsys, text, options, message
):
    (tmp_path / "train.csv").write_text(text)
    assert main(["pulses", str(tmp_path / "train.csv"), *options.split()]) == 2
    captured = capsys.readouterr()
    assert captured.out == "" and message in captured.err and "train.csv" in captured.err


@pytest.mark.parametrize("second", ["1700000000", "2023-11-14T22:13:20", "2023-11-14 22:13:20"])
def test_a_file_keeps_its_nanoseconds(tmp_path, second):
    ticks = np.array([0, 1_000_001, 2_000_003, 3_000_006, 4_000_010])
    rows = [f"{index},{second}.{tick:09}" for index, tick in enumerate(ticks)]
    (tmp_path / "train.csv").write_text("\n".join(["number,Time (s)", *rows]))
    found = prepare(read(tmp_path / "train.csv"), None).intervals
    np.testing.assert_allclose(found, np.diff(ticks) * 1e-9, rtol=1e-14)
