import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

from jaxdecon._errors import InputError
from jaxdecon.array._prepare._recording import prepare
from jaxdecon.io.signals._waveforms import read_waveforms
from tests.array.streams import as_array, as_stream

VALUES = np.random.default_rng(0).normal(size=(3, 400)).astype(np.float32).astype(float)
FRAME = pd.DataFrame(VALUES.T, columns=list("abc"))


@pytest.mark.parametrize("kind", ["MSEED", "SAC", "SLIST"])
def test_seismic_files_with_odd_names(tmp_path, kind):
    paths = [tmp_path / name for name in ("a[1].csv", "a1.csv", "é b")]
    for trace, path in zip(as_stream(VALUES), paths, strict=True):
        trace.write(str(path), kind)
    paths[2].write_bytes(gzip.compress(paths[2].read_bytes()))
    np.testing.assert_allclose(as_array(read_waveforms(paths)), VALUES, rtol=1e-6)


def test_a_truncated_miniseed_file_is_reported(tmp_path):
    path = tmp_path / "cut.mseed"
    as_stream(VALUES).write(str(path), "MSEED")
    path.write_bytes(path.read_bytes()[:-1000])
    assert "cut.mseed may be damaged" in prepare(read_waveforms([path])).warnings[0]


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("time", np.arange(400) / 20, 20),
        ("Time (ms)", np.arange(400) * 10, 100),
        ("time_s", np.round(5 + np.arange(400) / 30, 2), 30),
        ("Zeit", 1.6e9 + np.arange(400) / 40, 40),
        ("when", pd.date_range("2020-01-01", periods=400, freq="20ms"), 50),
        ("time", np.arange(400), None),
        ("sample", np.arange(400), None),
    ],
)
@pytest.mark.parametrize("index", [False, True])
def test_a_time_column_gives_the_rate(tmp_path, name, times, rate, index):
    pd.DataFrame({name: times}).join(FRAME).to_csv(tmp_path / "w", index=index)
    table = read_waveforms([tmp_path / "w"])
    assert (table.names, table.rate) == (["a", "b", "c"], rate)
    np.testing.assert_array_equal(table.values, VALUES)


def test_missing_and_empty_rows_are_gaps(tmp_path):
    FRAME.assign(t=np.arange(400) / 20, remark="checked").drop([7, 8]).to_csv(
        tmp_path / "timed", index=False
    )
    blanked = FRAME.copy()
    blanked.loc[[7, 8]] = np.nan
    blanked.to_csv(tmp_path / "plain", index=False)
    for name in ("timed", "plain"):
        np.testing.assert_array_equal(read_waveforms([tmp_path / name]).values, blanked.T)


def test_numpy_files_and_a_file_a_sensor(tmp_path):
    np.savez(tmp_path / "all.npz", data=VALUES, sampling_rate=20, sensors=list("abc"))
    for name, row in zip("abc", VALUES, strict=True):
        np.save(tmp_path / f"{name}.npy", row)
    whole, parts = (
        read_waveforms([tmp_path / "all.npz"]),
        read_waveforms(sorted(tmp_path.glob("*.npy"))),
    )
    assert (whole.names, whole.rate, parts.names) == (["a", "b", "c"], 20, ["a", "b", "c"])
    np.testing.assert_array_equal([whole.values, parts.values], [VALUES, VALUES])


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    as_stream(VALUES).write(str(tmp_path / "stream"), "PICKLE")
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    loads = []
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *given, **_: loads.append(given))
    for name, message in (("stream", "a Python pickle"), ("objects.npy", "Python objects")):
        with pytest.raises(InputError, match=message):
            read_waveforms([tmp_path / name])
    assert loads == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (bytes(range(256)) * 20, "seems to be binary data"),
        (b"\x93NUMPY\x01", "cannot be read as NumPy"),
        (b"<?xml version='1.0'?><FDSNStationXML/>", "--stations"),
        (b"station,latitude,longitude\nA,1,2", "table of stations"),
        (b"a,a\n1.5,2\n3,4", "shares the name 'a'"),
        (b"t,a\n0.0,1\n0.1,2\n0.1,3", "row 4, column 't'.*no later"),
        (b"t,a\n0.0,1\n,2\n0.2,3", "row 3.*time is missing"),
        (b"t,a\n0,1\n1,1\n2,1\n3,1\n4.5,1\n7,1\n8,1\n9,1\n10.5,1\n13,1", "even spacing"),
        (b"1.5," * 50 + b"2", "a column a sensor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, message):
    if content is not None:
        (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.*{message}"):
        read_waveforms([tmp_path / "bad"])


def test_files_that_do_not_belong_together(tmp_path):
    FRAME.to_csv(tmp_path / "long")
    FRAME[:100].to_csv(tmp_path / "short")
    as_stream(VALUES).write(str(tmp_path / "seed"), "MSEED")
    with pytest.raises(InputError, match="short: its number of samples is 100"):
        read_waveforms([tmp_path / "long", tmp_path / "short"])
    with pytest.raises(InputError, match="share no clock"):
        read_waveforms([tmp_path / "long", tmp_path / "seed"])
