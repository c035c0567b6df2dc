"""The array command up to its call of `fit`, and from the result onward."""

import json
import shlex

import numpy as np
import obspy
import pytest

import jaxdecon as jd
from jaxdecon.array._simulate import simulate
from jaxdecon.cli._main import main
from tests.fakes import FakeResult, fake_result

VALUES = np.random.default_rng(0).normal(size=(2, 200))


@pytest.fixture(autouse=True)
def workplace(fake_analysis, tmp_path, monkeypatch):
    fake_analysis.simulate = simulate
    monkeypatch.setattr(FakeResult, "_figures", lambda self: [])
    monkeypatch.chdir(tmp_path)
    traces = [
        obspy.Trace(row, {"station": name, "channel": "BHZ", "sampling_rate": 20})
        for name, row in zip("AB", VALUES, strict=True)
    ]
    obspy.Stream(traces).write("a.mseed")
    np.savetxt("a.csv", VALUES.T, delimiter=",", header="A,B", comments="")
    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nA,60,10\nB,60.1,10\n")


def run(line):
    return main(["array", *shlex.split(line)])


def test_only_the_options_that_were_given_reach_the_fit(fake_analysis, tmp_path):
    before = set(tmp_path.iterdir())
    assert run("a.mseed") == 0
    [(stream, options)] = fake_analysis.calls
    assert [trace.stats.station for trace in stream] == ["A", "B"]
    assert options == {"progress": True}
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--onset 2012-08-14T03:07:52", {"onset": "2012-08-14T03:07:52"}),
        ("--onset 0 --duration 30", {"onset": 0, "duration": 30}),
        ("--band 0.5 3 --channel BHZ", {"band": (0.5, 3), "channel": "BHZ"}),
        ("--no-filter", {"band": False}),
        ("--order 3 --lags -20 40", {"order": 3, "lags": (-20, 40)}),
        ("--order 1-3", {"order": (1, 2, 3)}),
        ("--order 5,1-2,2", {"order": (1, 2, 5)}),
        ("--sources 2 --preset paper", {"sources": 2, "preset": "paper"}),
        ("--noise-sd 62 --decay 0", {"noise_sd": 62, "decay": 0}),
        ("--chains 2 --draws 10 --warmup 0", {"chains": 2, "draws": 10, "warmup": 0}),
        ("--max-draws 50 --seed 0 --quiet", {"max_draws": 50, "seed": 0, "progress": False}),
    ],
)
def test_options_become_keywords(fake_analysis, line, expected):
    assert run(f"a.mseed {line}") == 0
    assert fake_analysis.calls[0][1] == {"progress": True} | expected


def test_a_table_brings_its_names_and_takes_a_rate_and_stations(fake_analysis):
    assert run("a.csv --rate 20 --stations stations.csv") == 0
    [(values, options)] = fake_analysis.calls
    np.testing.assert_allclose(values, VALUES)
    assert set(options) == {"sensors", "sampling_rate", "inventory", "progress"}
    assert (list(options["sensors"]), options["sampling_rate"]) == (["A", "B"], 20)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "no input files"),
        ("absent.mseed", "absent.mseed"),
        ("a.mseed --stations absent.xml", "absent.xml"),
        ("a.csv", "--rate"),
        ("a.csv --rate 0", "--rate"),
        ("a.mseed --example", "--example"),
        ("--example --rate 5", "--rate"),
        ("a.mseed --order 6-1", "--order"),
        ("a.mseed --order 1-", "--order"),
        ("a.mseed --band 1 nan", "--band"),
        ("a.mseed --band 1 2 --no-filter", "not allowed with"),
        ("a.mseed --seed -1", "--seed"),
        ("a.mseed --chains 0", "--chains"),
        ("a.mseed --out ''", "--out"),
        ("a.mseed --out a.csv", "a.csv: is not a folder"),
    ],
)
def test_bad_input_is_refused_before_the_fit(fake_analysis, capsys, line, cause):
    assert run(line) == 2
    out, error = capsys.readouterr()
    assert (out, fake_analysis.calls) == ("", [])
    assert cause in error and error.count("\n") == 1


def test_an_error_from_the_fit_names_the_files_and_leaves_no_folder(
    fake_analysis, capsys, tmp_path
):
    def fit(data, **options):
        raise jd.InputError("B has no coordinates. Try band=False.")

    fake_analysis.fit = fit
    assert run("a.mseed --stations stations.csv --out out") == 2
    assert capsys.readouterr().err == (
        "jaxdecon: error: a.mseed with stations.csv: B has no coordinates. Try --no-filter.\n"
    )
    assert not (tmp_path / "out").exists()


def test_an_earlier_result_stops_the_run_before_the_fit(fake_analysis, capsys):
    assert run("a.mseed --out out") == 0
    assert "report.html" in capsys.readouterr().err
    fake_analysis.result = fake_result(seed=7)
    assert run("a.mseed --out out") == 2
    assert (len(fake_analysis.calls), jd.load("out").summary()["seed"]) == (1, 0)
    assert run("a.mseed --out out --overwrite") == 0
    assert jd.load("out").summary()["seed"] == 7


def test_json_has_stdout_to_itself(fake_analysis, capsys, tmp_path):
    def fit(data, **options):
        print("a stray line")
        return fake_result(warnings=["B is dead."])

    fake_analysis.fit = fit
    assert run("--example --json --out out") == 0
    out, error = capsys.readouterr()
    assert json.loads(out)["warnings"] == ["B is dead."]
    assert out == (tmp_path / "out" / "summary.json").read_text()
    assert "warning: B is dead." in error and "True direction" in error


@pytest.mark.parametrize("sources", [1, 2])
def test_the_example_follows_the_seed_and_shows_the_truth(fake_analysis, capsys, sources):
    assert run(f"--example --seed 4 --sources {sources}") == 0
    simulation = simulate(seed=4, sources=sources)
    [(data, options)] = fake_analysis.calls
    np.testing.assert_array_equal(data, simulation.data)
    np.testing.assert_array_equal(options["coordinates"], simulation.options["coordinates"])
    out = capsys.readouterr().out
    for angle in np.atleast_1d(simulation.truth["back_azimuth_deg"]):
        assert f"True direction: back-azimuth {angle:.1f}°" in out
