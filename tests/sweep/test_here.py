"""Sweeps in one process: the table, what is repeated, and what is refused."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import jaxdecon as jd
from jaxdecon.cli._commands import _array
from jaxdecon.cli._main import main
from jaxdecon.cli._manifest import Options
from tests.sweep import trains

QUICK = trains.OPTIONS | {"progress": False}


def test_the_true_periods_win_and_every_run_is_a_result(files, swept):
    table, out = swept
    summary = json.loads((out / "summary.json").read_text())
    assert summary["best"] == {files[0]: {"periods": 2}, files[1]: {"periods": 3}}
    assert table.query("best")["periods"].tolist() == [2, 3]
    assert (table["status"] == "done").all()
    for row in table.itertuples():
        assert jd.load(row.result).summary()["log_evidence"] == {str(row.periods): row.score}
    pd.testing.assert_series_equal(pd.read_csv(out / "sweep.csv")["score"], table["score"])
    assert (out / "report.html").read_text("utf-8").count("<img") == 1


def test_only_what_is_missing_damaged_or_changed_is_run_again(files, swept, tmp_path):
    out = shutil.copytree(swept[1], tmp_path / "out")
    moved = [shutil.copy(file, tmp_path) for file in files]

    def again(**options):
        before = trains.stored(out)
        table = jd.sweep("pulses", moved, out=out, **({"over": trains.OVER} | QUICK | options))
        return len(trains.stored(out).items() - before.items()), table["score"].tolist()

    assert again() == (0, swept[0]["score"].tolist())
    lost, damaged, *_ = sorted((out / "runs").iterdir())
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:2000])
    assert again() == (2, swept[0]["score"].tolist())
    assert again(over={"periods": [2]}, draws=11)[0] == 2
    lines = Path(moved[0]).read_text().splitlines()
    Path(moved[0]).write_text("\n".join(lines[:-1]))
    assert again(over={"periods": [2]})[0] == 1


def test_a_bad_file_fails_alone_and_its_name_stays_text(files, swept, tmp_path, capsys):
    (tmp_path / "bad.csv").write_text("toa\n1\n3\n2\n4\n5\n6\n")
    (tmp_path / "list.csv").write_text(f"file,name\nbad.csv,=<b>$x\n{files[0]},good\n")
    out = shutil.copytree(swept[1], tmp_path / "out")
    assert main([*trains.command([], out), "--manifest", str(tmp_path / "list.csv")]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert [run["status"] for run in summary["runs"]] == ["failed"] * 4 + ["done"] * 4
    assert "bad.csv, row 4" in summary["runs"][0]["reason"]
    assert summary["best"] == {"good": {"periods": 2}}
    assert pd.read_csv(out / "sweep.csv")["file"][0] == "'=<b>$x"
    assert "=<b>" not in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("analysis", "size", "over", "options", "best"),
    [
        ("blind", {}, {"order": [1, 2]}, {"draws": 0, "batch": 2}, 2),
        ("chirp", {"samples": 40}, {"components": [0, 1]}, {"draws": 20, "batch": 2}, 1),
    ],
)
def test_other_analyses_find_their_true_model(analysis, size, over, options, best):
    data, given, _ = getattr(jd, analysis).simulate(**size)
    given = {name: value for name, value in given.items() if name not in over}
    table = jd.sweep(analysis, data, over=over, **(given | options | {"progress": False}))
    assert table["reason"].isna().all(), table["reason"].tolist()
    assert table.query("best")[next(iter(over))].tolist() == [best]
    assert table["score"].notna().all()


def test_a_manifest_gives_each_recording_its_files_and_options(tmp_path):
    for name in ("x 1.sac", "x 2.sac"):
        (tmp_path / name).touch()
    path = tmp_path / "list.csv"
    path.write_text("File;Stations;onset;band\nx *.sac;s.xml;2012-08-14T03:07:51;0.5 3\nb;;;\n")
    first, second = Options(_array).manifest(path)
    assert first == {
        "name": "x *.sac",
        "file": [tmp_path / "x 1.sac", tmp_path / "x 2.sac"],
        "stations": tmp_path / "s.xml",
        "onset": "2012-08-14T03:07:51",
        "band": (0.5, 3.0),
    }
    assert second == {"name": "b", "file": [tmp_path / "b"]}
    for text in ("file\nx 1.sac\nx 2.sac\n", "file\nmy event.mseed\nb.mseed\n", "file\na\nb\n"):
        path.write_text(text)
        assert [each["name"] for each in Options(_array).manifest(path)] == text.splitlines()[1:]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("array a --over ordre=1-3", "there is no option 'ordre'"),
        ("array a --over order", "write a name and its values"),
        ("array a --over duration=10,20", "scored on different"),
        ("array a --over order=1-3 --order 2", "is swept"),
        ("array --over order=1-3", "either the recordings' files or a --manifest"),
        ("array a --over order=1-3", "every run failed"),
        ("pulses a --over periods=1-3 --device tpu", "sees no TPU"),
    ],
)
def test_a_sweep_that_cannot_run_says_why(words, cause, tmp_path, capsys):
    assert main(["sweep", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
