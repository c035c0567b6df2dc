import json

import numpy as np
import pandas as pd
import pytest

import jaxdecon as jd
from jaxdecon.cli._main import main
from tests.slip import support
from tests.slip.support import START


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    support.write_files("p.csv", "s.csv", "f.csv")
    return ["slip", "p.csv", "--stations", "s.csv", "--fault", "f.csv"]


def test_a_flawed_network_gives_its_two_events_and_its_equipment_step(files, tmp_path, capsys):
    (tmp_path / "steps.csv").write_text(f"station,date\nS4,{START + support.STEP_DAY}\n")
    options = ["--particles", "60", "--histories", "12", "--steps", "steps.csv"]
    assert main([*files, *options, "--json", "--out", "out"]) == 0
    summary = json.loads(capsys.readouterr().out)
    slow, quake = summary["events"]
    assert (slow["kind"], quake["kind"]) == ("slow", "sudden")
    assert abs(np.datetime64(slow["peak"]) - START - support.SLOW_DAY) <= 3
    assert quake["peak"] == str(START + support.QUAKE_DAY)
    for event, slip in ((slow, support.SLOW_MM), (quake, support.QUAKE_MM)):
        assert abs(event["mean_slip"]["mean"] - slip.mean()) < 4 * event["mean_slip"]["sd"]
        moment = 30e9 * 28e3 * 30e3 * slip.sum() / 1e3
        assert event["magnitude"] == pytest.approx((np.log10(moment) - 9.1) / 1.5, abs=0.05)
        centre = np.average(support.FAULT.latitude, weights=slip)
        assert (event["latitude"], event["depth_km"]) == pytest.approx((centre, 15), abs=0.06)
    (step,) = summary["steps"]
    assert (step["station"], step["time"]) == ("S4", str(START + support.STEP_DAY))
    assert step["known"]
    assert step["size"]["east"] == pytest.approx(12, abs=2.5)
    assert summary["log_likelihood"] > summary["baseline"]["log_likelihood"]
    result, total = jd.load("out"), 30e9 * 28e3 * 30 * (support.SLOW_MM + support.QUAKE_MM).sum()
    assert result.slip.shape == (support.DAYS, 3)
    assert (result.moment[0], result.moment[-1]) == pytest.approx((0, total), rel=0.1)
    assert result.baseline.moment[-1] > 0.5 * total
    assert list(pd.read_csv("out/slip.csv")["latitude"][:3]) == list(support.FAULT.latitude)
    assert list(pd.read_csv("out/events.csv")["kind"]) == ["slow", "sudden"]
    assert "Maps of the events" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["p.csv", "--stations", "s.csv"], "--fault FILE"),
        (["p.csv", "--fault", "f.csv"], "p.csv, row 2: station S0 has no coordinates"),
        (["p.csv", "--fault", "s.csv"], "s.csv: there is no column depth_km"),
        (["--example", "--fault", "f.csv"], "--example takes no"),
        (["p.csv", "--stations", "s.csv", "--fault", "f.csv", "--start", "May"], "--start must be"),
        (
            ["p.csv", "--stations", "s.csv", "--fault", "f.csv", "--end", "2019-01-01"],
            "runs from 2020",
        ),
    ],
)
def test_bad_input_exits_with_one_message(files, capsys, arguments, message):
    assert main(["slip", *arguments]) == 2
    assert message in capsys.readouterr().err
