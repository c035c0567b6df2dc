"""Every example in the manual is run, on simulated files with the names that it uses."""

import glob
import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station
from scipy.io import wavfile

import jaxdecon as jd
from jaxdecon._result import Result
from jaxdecon.cli._main import main
from jaxdecon.pulses._infer._cyclic import _search
from tests.array import small
from tests.slip import support

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
RUN_ELSEWHERE = ("array.md", "blind.md", "chirp.md", "pulses.md", "kernels.md", "engine.md")
"""Their Python is run, and its answers checked, among their own analysis's tests."""
BRIEFLY = {
    "array": "--chains 1 --warmup 0 --draws 8 --lags -12 40",
    "chirp": "--draws 20",
    "pulses": "--draws 10 --chains 2",
    "slip": "--particles 60 --histories 4",
}
"""Added to each command, which otherwise runs as it is printed."""


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    words = [shlex.split(line.removeprefix(".venv/bin/"), comments=True) for line in lines]
    return [each[1:] for each in words if each[:1] == ["jaxdecon"]]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Result, "_save_folder", without_figures(Result._save_folder))
    monkeypatch.setattr(_search, "_SCREEN", 1)
    monkeypatch.setattr(_search, "_MAXIMISE", 3)
    write_array()
    support.write_files("positions.csv", "stations.csv", "fault.csv")
    trace = jd.blind.simulate().data
    pd.DataFrame({"x": trace, "y": trace[::-1]}).to_csv("record.csv", index=False)
    obspy.Trace(trace.astype("f4"), {"delta": 0.004}).write("line.sgy", "SEGY")
    chirp = jd.chirp.simulate().data
    wavfile.write("call.wav", 8000, chirp.astype("f4"))
    np.savetxt("pulse.csv", chirp)
    times = jd.pulses.simulate().data
    np.savetxt("toa.csv", times)
    np.savetxt("other.csv", jd.pulses.simulate(seed=1).data)
    pd.DataFrame({"rr": np.diff(times), "lead": 1}).to_csv("beats.csv", index=False)


def without_figures(save):
    """They take longer than these fits, and other tests draw them."""

    def saved(result, *arguments):
        result._figures = list
        return save(result, *arguments)

    return saved


def write_array():
    data, options, _ = jd.array.simulate(**small.SIMULATION | {"echoes": 0})
    names, (east, north) = [f"S{index}" for index in range(6)], options["coordinates"].T
    header = {"network": "XX", "channel": "BHZ", "sampling_rate": 20.0}
    header["starttime"] = obspy.UTCDateTime("2012-08-14T03:07:49")
    stream, stations = obspy.Stream(), []
    for name, values, place in zip(names, data, np.c_[north, east] / 111.2, strict=True):
        stream += obspy.Trace(values.astype("f4"), header | {"station": name})
        stream[-1].write(f"{name}.sac", "SAC")
        stations.append(Station(name, *place, 0, [Channel("BHZ", "", *place, 0, 0)]))
    stream.write("event.mseed")
    Inventory([Network("XX", stations)]).write("stations.xml", "STATIONXML")
    Path("agfa.mseed").symlink_to("event.mseed")
    Path("agfainventory.xml").symlink_to("stations.xml")
    pd.DataFrame(data.T, columns=names).to_csv("traces.csv", index=False)
    places = pd.DataFrame({"station": names, "east_km": east, "north_km": north})
    places.to_csv("sensors.csv", index=False)
    Path("events.csv").write_text(blocks("sweeps.md", "csv")[0])


def marked(page):
    """Slip's filter and the array's search run for long even at their briefest."""
    return pytest.param(
        page, marks=[] if page in ("slip.md", "array.md") else pytest.mark.unoptimised
    )


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if commands(page)])
def test_the_commands_run(page, files, capsys):
    for words in commands(page):
        words = [each for word in words for each in sorted(glob.glob(word)) or [word]]
        brief = BRIEFLY.get(words[words[0] == "sweep"], "").split()
        assert main([*words, *brief]) == 0, words
        printed = capsys.readouterr()
        assert printed.out and "failed" not in printed.out


@pytest.mark.parametrize(
    "page", [marked(page) for page in PAGES if blocks(page, "python") and page not in RUN_ELSEWHERE]
)
def test_the_python_runs(page, files, capsys, monkeypatch):
    monkeypatch.setattr(jd.slip, "fit", partial(jd.slip.fit, particles=60, histories=4))
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES)
def test_no_example_escapes_for_want_of_a_language_and_every_link_leads_somewhere(page):
    text = PAGES[page].read_text("utf-8")
    assert set(re.findall(r"```(\w*)\n.*?```", text, re.DOTALL)) <= {"sh", "python", "csv", "text"}
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = PAGES[page].parent / (file or page)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
