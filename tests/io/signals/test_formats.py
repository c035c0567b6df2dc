"""Each binary format, as its own library or its specification writes it."""

import gzip
import json
import struct
import tarfile

import h5py
import numpy as np
import pytest
import segyio
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from jaxdecon import InputError
from jaxdecon.io.signals._samples import read_series
from jaxdecon.io.signals._traces import read_traces
from jaxdecon.io.signals._waveforms import read_waveforms

VALUES = np.random.default_rng(0).integers(-100, 100, (4, 200)).astype(float)
CHIRP = 0.5 * np.exp(1j * np.pi * (0.2 * np.arange(512) ** 2 / 512 - 0.2 * np.arange(512)))
KINDS = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}


def segy(rows=VALUES, *, code=5, endian=">", file=(), trace=(), text=1):
    """`file` and `trace` put other 16-bit numbers in the headers, by their offsets."""

    def header(size, start, fields):
        octets = bytearray(size)
        for offset, value in fields.items():
            struct.pack_into(endian + "H", octets, offset - start, value)
        return bytes(octets)

    fields = {3216: 4000, 3220: len(rows[0]), 3224: code, 3504: text - 1} | dict(file)
    card = "C 1 A SURVEY".ljust(3200).encode("cp037")
    traces = (
        header(240, 0, {0: number, 114: len(row), 116: 4000} | dict(trace))
        + row.astype(endian + KINDS.get(code, "f4")).tobytes()
        for number, row in enumerate(rows)
    )
    return card + header(400, 3200, fields) + card * (text - 1) + b"".join(traces)


def saved(tmp_path, content, name="in"):
    (tmp_path / name).write_bytes(content)
    return tmp_path / name


@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize(
    "form",
    [
        *({"code": code} for code in KINDS),
        {"trace": {116: 0}},
        {"trace": {114: 0}},
        {"trace": {114: 1501}},
        {"trace": {114: 0, 116: 0}},
        {"trace": {156: 2020, 158: 400}},
        {"file": {3216: 0}},
        {"file": {3220: 0}},
        {"file": {3500: 0x0200}},
        {"file": {3500: 100}},
        {"file": {3504: 17}},
        {"text": 2},
    ],
    ids=str,
)
def test_segy_is_read_and_keeps_every_header(tmp_path, form, endian):
    file = read_traces(saved(tmp_path, segy(endian=endian, **form)))
    assert (file.rate, file.suffix) == (250, ".sgy")
    assert_array_equal(file.values, VALUES)
    assert file.encode(-file.values) == segy(-VALUES, endian=endian, **form)


@pytest.mark.parametrize("lengths", [(40_000,), (200, 100, 300)])
def test_segy_traces_of_any_length(tmp_path, lengths):
    rows = [np.arange(1.0, length + 1) for length in lengths]
    file = read_traces(saved(tmp_path, segy(rows)))
    assert np.isfinite(file.values).sum(axis=1).tolist() == list(lengths)
    assert file.encode(-file.values) == segy([-row for row in rows])


@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize("length", [200, 257])  # 257 is the same in either byte order.
def test_seismic_unix(tmp_path, endian, length):
    rows = np.random.default_rng(0).normal(size=(4, length)).astype("f4").astype(float)
    file = read_traces(saved(tmp_path, segy(rows, endian=endian)[3600:]))
    assert (file.rate, file.suffix) == (250, ".su")
    assert_array_equal(file.values, rows)
    assert file.encode(-file.values) == segy(-rows, endian=endian)[3600:]


def test_what_segyio_writes_serves_every_command(tmp_path):
    segyio.tools.from_array2D(str(tmp_path / "in"), VALUES.astype("f4"), dt=4000)
    path = saved(tmp_path, gzip.compress((tmp_path / "in").read_bytes()))
    stream = read_waveforms(path)
    assert_array_equal([trace.data for trace in stream], VALUES)
    assert_array_equal(read_series(path, "3").values, VALUES[2])
    assert stream[0].stats.sampling_rate == read_traces(path).rate == 250


def test_segy_that_leaves_its_rate_in_doubt(tmp_path):
    assert read_traces(saved(tmp_path, segy(file={3216: 0}, trace={116: 0}))).rate is None
    with pytest.warns(UserWarning, match="250 Hz, which is used.*500 Hz"):
        read_traces(saved(tmp_path, segy(file={3216: 2000})))


@pytest.mark.parametrize(
    ("kind", "subtype"),
    [
        *(("WAVEX", "PCM_24"), ("WAV", "FLOAT"), ("RF64", "PCM_32"), ("W64", "DOUBLE")),
        *(("FLAC", "PCM_16"), ("AIFF", "PCM_24"), ("CAF", "PCM_16")),
    ],
)
def test_sound_of_four_channels(tmp_path, kind, subtype):
    path, values = tmp_path / "in", VALUES / 128
    soundfile.write(path, values.T, 16_000, subtype, format=kind)
    table, file = read_waveforms(path), read_traces(path)
    assert table.rate == file.rate == 16_000
    assert_array_equal([table.values, file.values], [values, values])
    copy = saved(tmp_path, file.encode(-values), "copy")
    assert (soundfile.info(copy).format, soundfile.info(copy).subtype) == (kind, subtype)
    assert_array_equal(soundfile.read(copy)[0].T, -values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "faults", [{4: 9999}, {4: 2**32 - 1, 40: 2**32 - 1}, {32: 4 + (16 << 16)}], ids=str
)
def test_wav_headers_as_recorders_leave_them(tmp_path, faults):
    soundfile.write(tmp_path / "in.wav", VALUES[0] / 128, 8000, "PCM_16")
    content = bytearray((tmp_path / "in.wav").read_bytes())
    for offset, value in faults.items():
        struct.pack_into("<I", content, offset, value)
    assert_array_equal(read_series(saved(tmp_path, content)).values, VALUES[0] / 128)


@pytest.mark.parametrize(
    ("name", "kind", "scale", "zero", "rate"),
    [
        ("a.cf32", "<f4", 1, 0, None),
        ("a.CS16", "<i2", 2**15, 0, None),
        ("a.cs8", "i1", 128, 0, None),
        ("g001_433.92M_250k.cu8", "u1", 127.5, 127.5, 250e3),
        ("gqrx_20200101_120000_868100000_1000000_fc.raw", "<f4", 1, 0, 1e6),
    ],
)
def test_raw_iq(tmp_path, name, kind, scale, zero, rate):
    parts = CHIRP.view(float) * scale + zero
    series = read_series(
        saved(tmp_path, (parts if scale == 1 else parts.round()).astype(kind).tobytes(), name)
    )
    assert_allclose(series.values, CHIRP, atol=1e-7 if scale == 1 else 0.71 / scale)
    assert series.rate == rate


def test_sigmf_by_either_file_or_its_archive(tmp_path):
    stated = {"core:datatype": "ci16_be", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    meta = {"global": stated, "captures": [{"core:sample_start": 0}], "annotations": []}
    paths = [
        saved(tmp_path, json.dumps(meta).encode(), "a.1.sigmf-meta"),
        saved(tmp_path, (CHIRP.view(float) * 2**15).astype(">i2").tobytes(), "a.1.sigmf-data"),
    ]
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for path in paths:
            archive.add(path, f"a/{path.name}")
    for path in (*paths, tmp_path / "b.sigmf"):
        assert_allclose(read_series(path).values, CHIRP, atol=1e-4)
        assert read_series(path).rate == 1e6
    paths[1].unlink()
    with pytest.raises(InputError, match=r"needs its .sigmf-meta and .sigmf-data"):
        read_series(paths[0])


@pytest.mark.parametrize(
    "spell",
    [
        lambda z: f"{z.real:.5f}{z.imag:+.5f}i",
        lambda z: f"  {z.real:.5f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.5f}i",
        lambda z: f" ({z.real:.6e}+{z.imag:.6e}j)",
        lambda z: f"{z.real:.5f}{z.imag:+.5f}i".replace(".", ","),
        lambda z: str(complex(z)),
    ],
)
@pytest.mark.parametrize("header", ["", "x\n", "time_s;x\n"])
def test_complex_numbers_as_text(tmp_path, spell, header):
    times = [f"{n};" if ";" in header else "" for n in range(40)]
    text = header + "".join(f"{time}{spell(z)}\n" for time, z in zip(times, CHIRP, strict=False))
    assert_allclose(read_series(saved(tmp_path, text.encode())).values, CHIRP[:40], atol=1e-5)
    with pytest.raises(InputError, match="complex, which only chirp fits"):
        read_traces(tmp_path / "in")


def test_matlab_files(tmp_path):
    path = tmp_path / "in.mat"
    savemat(path, {"x": CHIRP, "Fs": 1e6, "note": "a chirp"})
    assert_array_equal(read_series(path).values, CHIRP)
    assert read_series(path).rate == 1e6
    savemat(
        path, {"shot": {"gather": VALUES.T, "t": np.arange(200) / 250}, "offsets": [1, 2, 3, 4]}
    )
    with pytest.raises(InputError, match=r"among shot.gather, offsets"):
        read_traces(path)
    file = read_traces(path, "gather")
    assert file.rate == 250
    assert_array_equal(file.values, VALUES)
    assert_array_equal(read_series(path, "gather:2").values, VALUES[1])
    copy = loadmat(saved(tmp_path, file.encode(-VALUES)), simplify_cells=True)
    assert_array_equal(copy["shot"]["gather"], -VALUES.T)
    assert_array_equal(copy["offsets"], [1, 2, 3, 4])


def test_hdf5_files(tmp_path):
    path = tmp_path / "in"
    with h5py.File(path, "w") as file:  # As gravitational-wave strain is published.
        file["strain/Strain"], file["quality/simple/DQmask"] = VALUES[0], np.ones(32)
        file["strain/Strain"].attrs["Xspacing"] = 1 / 4096
    traces = read_traces(path)
    assert traces.rate == 4096
    with h5py.File(saved(tmp_path, traces.encode(-traces.values), "copy")) as file:
        assert_array_equal(file["strain/Strain"], -VALUES[0])
        assert_array_equal(file["quality/simple/DQmask"], 1)
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = 20
        file.update(dict(zip("abcd", VALUES, strict=True)))
    assert read_waveforms(path)[1:] == (list("abcd"), 20)
    with h5py.File(path, "w", userblock_size=512) as file:  # As MATLAB saves with -v7.3.
        file["x"], file["fs"] = CHIRP[None].view([("real", "f8"), ("imag", "f8")]), [[1e6]]
    series = read_series(saved(tmp_path, b"MATLAB 7.3" + path.read_bytes()[10:]))
    assert_array_equal(series.values, CHIRP)
    assert series.rate == 1e6


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"PAR1" + bytes(99), "seems to be a Parquet table. Give"),
        ("a.sgy", b"<!DOCTYPE html><html>404", "a web page"),
        ("a.json", b'{"x": [1, 2]}', "seems to be JSON"),
        ("a.iq", CHIRP.astype("c8").tobytes(), r"no header that we know.*\.cf32"),
        ("a.cf32", (CHIRP.view(float) * 9999).astype("i2").tobytes(), "not 32-bit floats"),
        ("a.sgy", segy(code=7), "SEG-Y with samples in 3-byte integers"),
        ("a.sgy", segy()[:-10], "cut short or damaged"),
        ("a.csv", b"time_s\n0.000\n0.125\n0.250", "no column of samples"),
        ("a.csv", "\n".join(map(str, range(40))).encode(), "no column of samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_only_a_damaged_file_is_called_so(tmp_path, name, content, cause):
    for read in (read_series, read_traces):
        with pytest.raises(InputError, match=cause) as refusal:
            read(saved(tmp_path, content, name))
        assert ("damaged" in str(refusal.value).partition(": ")[2]) == ("damaged" in cause)
