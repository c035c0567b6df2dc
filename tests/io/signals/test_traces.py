import io
import wave

import numpy as np
import obspy
import pytest
from scipy.io import wavfile

from jaxdecon import InputError
from jaxdecon.io.signals._traces import read_traces

VALUES = np.random.default_rng(0).integers(-900, 900, (3, 50)).astype(float)


def rewritten(path, change, column=None):
    """The file as read, and the path of a copy with its values changed."""
    file = read_traces(path, column)
    copy = path.with_name("copy" + file.suffix)
    copy.write_bytes(file.encode(change(file.values)))
    return file, copy


def stream(kind=np.float32):
    header = {"sampling_rate": 250, "network": "XX", "starttime": obspy.UTCDateTime(2020, 1, 2)}
    return obspy.Stream(
        [
            obspy.Trace(row.astype(kind), header | {"station": f"S{n}"})
            for n, row in enumerate(VALUES)
        ]
    )


def test_a_table_keeps_its_other_columns_and_its_decimal_commas(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text("time_s;a;b;note\n0,0;1,5;4;x\n0,5;;5;y\n1,5;3;6;z\n")
    file, copy = rewritten(path, lambda values: values / 2, "a")
    assert file.rate == 2
    np.testing.assert_array_equal(
        read_traces(path).values, [[1.5, np.nan, np.nan, 3], [4, 5, np.nan, 6]]
    )
    assert copy.read_text() == "time_s;a;b;note\n0,0;0,75;4;x\n0,5;NaN;5;y\n1,5;1,5;6;z\n"
    with pytest.raises(InputError, match="no column 'c'"):
        read_traces(path, "c")


def test_a_single_column_keeps_its_gap(tmp_path):
    (tmp_path / "in.txt").write_text("x\n1\n2\n\n4\n5\n")
    copy = rewritten(tmp_path / "in.txt", np.negative)[1]
    np.testing.assert_array_equal(read_traces(copy).values, [[-1, -2, np.nan, -4, -5]])


def test_numpy_files_keep_their_shape_and_other_arrays(tmp_path):
    np.save(tmp_path / "in.npy", VALUES[0].astype(np.int16))
    copy = rewritten(tmp_path / "in.npy", lambda values: values / 4)[1]
    np.testing.assert_array_equal(np.load(copy), VALUES[0] / 4)
    np.savez(tmp_path / "in.npz", traces=VALUES, fs=20, names=["a", "b", "c"])
    file, copy = rewritten(tmp_path / "in.npz", np.negative, "b")
    assert file.rate == np.load(copy)["fs"] == 20
    np.testing.assert_array_equal(np.load(copy)["traces"], VALUES * [[1], [-1], [1]])


@pytest.mark.parametrize("width", [1, 2, 3, 4, "float"])
def test_a_wav_file_keeps_every_byte_but_its_samples(tmp_path, width):
    path = tmp_path / "in.wav"
    if width == "float":
        wavfile.write(path, 8000, (VALUES[:2].T / 1000).astype(np.float32))
    else:
        with wave.open(str(path), "wb") as file:
            file.setparams((2, width, 8000, 0, "NONE", ""))
            file.writeframes(np.random.default_rng(0).bytes(100 * width))
    file, copy = rewritten(path, lambda values: values)
    assert file.values.shape == (2, 50) and copy.read_bytes() == path.read_bytes()
    copy = rewritten(path, lambda values: values[::-1])[1]
    np.testing.assert_array_equal(wavfile.read(copy)[1], wavfile.read(path)[1][:, ::-1])


def test_whole_samples_are_scaled_down_and_never_clipped(tmp_path):
    wavfile.write(tmp_path / "in.wav", 8000, VALUES[0].astype(np.int16))
    with pytest.warns(UserWarning, match="to fit 16-bit"):
        copy = rewritten(tmp_path / "in.wav", lambda values: values * 1000)[1]
    assert np.corrcoef(wavfile.read(copy)[1], VALUES[0])[0, 1] > 1 - 1e-8


@pytest.mark.parametrize(("kind", "options"), [("MSEED", {}), ("SAC", {"byteorder": ">"})])
def test_seismic_files_keep_their_headers(tmp_path, kind, options):
    original = stream(np.int32)[: 1 if kind == "SAC" else 3]
    original[-1].data = original[-1].data[:40]
    original.write(str(tmp_path / "in"), format=kind, **options)
    file, copy = rewritten(tmp_path / "in", lambda values: values / 8)
    assert file.rate == 250
    for old, new in zip(original, obspy.read(copy, format=kind), strict=True):
        assert (new.id, new.stats.starttime) == (old.id, old.stats.starttime)
        np.testing.assert_array_equal(new.data, old.data / 8)


@pytest.mark.filterwarnings("ignore:CREATING TRACE HEADER")
@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize(("code", "kind"), [(1, "f4"), (2, "i4"), (3, "i2"), (5, "f4")])
def test_segy_keeps_every_byte_but_its_samples(tmp_path, code, kind, endian):
    expected, negated = io.BytesIO(), stream(kind)
    stream(kind).write(tmp_path / "in.sgy", format="SEGY", data_encoding=code, byteorder=endian)
    for trace in negated:
        trace.data = -trace.data
    negated.write(expected, format="SEGY", data_encoding=code, byteorder=endian)
    assert rewritten(tmp_path / "in.sgy", np.negative)[1].read_bytes() == expected.getvalue()


def test_files_that_cannot_be_used(tmp_path):
    (tmp_path / "junk").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="seems to be binary data"):
        read_traces(tmp_path / "junk")
    mixed = stream()
    mixed[0].stats.sampling_rate = 100
    mixed.write(tmp_path / "mixed", format="MSEED")
    with pytest.raises(InputError, match="mixed: The traces are sampled at 100 and 250 Hz"):
        read_traces(tmp_path / "mixed")


def test_a_table_is_written_back_without_formulas(tmp_path):
    (tmp_path / "in.csv").write_text("=cmd|x,b,note\n1,-2,@A1\n3,-,+B2\n")
    copy = rewritten(tmp_path / "in.csv", np.negative, "1")[1]
    assert copy.read_text() == "'=cmd|x,b,note\n-1.0,-2,'@A1\n-3.0,-,'+B2\n"
