import wave

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from jaxdecon import InputError
from jaxdecon.io.signals._samples import read_series

NAN = np.nan


def table(tmp_path, text):
    path = tmp_path / "series.csv"
    path.write_bytes(text.encode())
    return path


@pytest.mark.parametrize(
    ("text", "column", "values", "rate"),
    [
        ("1.5\n-2\n3\n", None, [1.5, -2, 3], None),
        ("sample\n1.5\n-2\n3\n", None, [1.5, -2, 3], None),
        ('y\n1\n\n3\n""\nNaN\n6\n# remark\n7\n\n', None, [1, NAN, 3, NAN, NAN, 6, 7], None),
        ("y\r\r\n1\r\r\n2\r\r\n3\r\r\n", None, [1, 2, 3], None),
        ("I,Q\n1,2\n3,-4\n", None, [1 + 2j, 3 - 4j], None),
        ("q,i\n1,2\n3,-4\n", None, [2 + 1j, -4 + 3j], None),
        ("i,q\n1,2\n3,-4\n", "q", [2, -4], None),
        ("a,b,c\n1,2,3\n4,5,6\n", "C,1", [3 + 1j, 6 + 4j], None),
        ("time_s,y,note\n0,5,ok\n0.1,4,ok\n0.2,6,ok\n0.4,7,ok\n", None, [5, 4, 6, NAN, 7], 10),
    ],
)
def test_tables(tmp_path, text, column, values, rate):
    series = read_series(table(tmp_path, text), column)
    assert_array_equal(series.values, values)
    assert series.rate == rate


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("y\n1\n2\noops\n4\n", None, "row 4, column 'y': 'oops' is not a number"),
        ("a,b\n1,2\n3,4\n", None, r"2 series \(a, b\).*--column"),
        ("a,b\n1,2\n3,4\n", "c", "no column 'c'. Choose among a, b"),
        ("a,a\n1,2\n3,4\n", "a", "two columns are named"),
        ("\x00\x01\x02\x03\x04\x05\x06", None, "seems to be binary data"),
        ("RIFFsomeWAVEnonsense", None, "sound file cannot be read"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, column, cause):
    with pytest.raises(InputError, match=f"series.csv.*{cause}"):
        read_series(table(tmp_path, text), column)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_samples_are_fractions_of_full_scale(tmp_path, width):
    values = [0.0, 0.5, -1.0, -0.25]
    levels = [int((value + (width == 1)) * 2 ** (8 * width - 1)) for value in values]
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, width, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(n.to_bytes(width, "little", signed=width > 1) for n in levels))
    series = read_series(tmp_path / "a.wav")
    assert_array_equal(series.values, values)
    assert series.rate == 8000


def test_stereo_needs_a_choice_and_a_cut_file_is_reported(tmp_path):
    path, values = tmp_path / "a.wav", np.random.default_rng(0).random((50, 2), np.float32)
    wavfile.write(path, 100, values)
    assert_array_equal(read_series(path, "2").values, values[:, 1])
    assert_allclose(read_series(path, "1,2").values, values @ [1, 1j])
    with pytest.raises(InputError, match=r"2 series.*--column 1,2"):
        read_series(path)
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.warns(UserWarning, match="cut short: it holds 80%"):
        assert_array_equal(read_series(path, "1").values, values[:40, 0])


def test_numpy_files(tmp_path):
    values = np.arange(6) * (1 + 2j)
    np.save(tmp_path / "a.npy", values[:, None])
    assert_array_equal(read_series(tmp_path / "a.npy").values, values)
    np.save(tmp_path / "a.npy", [values.real, values.imag])
    assert_array_equal(read_series(tmp_path / "a.npy", "2").values, values.imag)
    np.savez(tmp_path / "a.npz", i=values.real, q=values.imag, fs=50)
    series = read_series(tmp_path / "a.npz")
    assert_array_equal(series.values, values)
    assert series.rate == 50


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"y": np.array([{}, {}])}, "Python objects"),
        ({"y": np.array(["a", "b"])}, "Save one series of numbers"),
        ({"y": np.ones((3, 3, 3))}, r"shape \(3, 3, 3\)"),
        ({"y": np.ones(5), "rate": -1}, "sampling rate is -1"),
        ({"i": np.ones(5), "q": np.ones(4)}, "of one length"),
        ({"rate": 1}, "no series"),
    ],
)
def test_bad_numpy_files(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        read_series(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("time,y\nms,V\n0,5\n0.5,4\n1,6", 2000),
        ("time (min),y\n0,5\n0.5,4\n1,6", 1 / 30),
        ("Time (ms) y\n0 5\n0.5 4\n1 6", 2000),
        ("time,y\n10:00:59.5,5\n10:01:00.0,4\n10:01:00.5,6", 2),
        ("date time y\n13/08/2012 23:59:59 5\n14/08/2012 00:00:00 4\n14/08/2012 00:00:01 6", 1),
        ("time,y\n01/02/2020 10:00:00,5\n01/02/2020 10:00:02,4\n01/02/2020 10:00:04,6", 0.5),
        ("date,y\n20120830,5\n20120831,4\n20120901,6", 1 / 86400),
        ("y,when\n5,2020-01-01T00:00:00\n4,2020-01-01T00:00:01\n6,2020-01-01T00:00:02", 1),
        ("y,checked\n5,Aug 14 2012\n4,Aug 14 2012\n6,Aug 14 2012", None),
    ],
)
def test_times_in_any_form_give_the_rate(tmp_path, text, rate):
    series = read_series(table(tmp_path, text))
    assert_array_equal(series.values, [5, 4, 6])
    assert series.rate == pytest.approx(rate)


def test_times_that_could_be_misread_are_refused(tmp_path):
    path = table(tmp_path, "date,y\n01/02/2020,5\n02/02/2020,4\n03/02/2020,6")
    with pytest.raises(InputError, match="--date-order"):
        read_series(path)
    assert read_series(path, date_order="dmy").rate == pytest.approx(1 / 86400)
    days = "".join(f"{41135 + n / 86400:.10f},1\n" for n in range(20))
    with pytest.raises(InputError, match="serial day"):
        read_series(table(tmp_path, "time,y\n" + days))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("y\n1\n\n3\n4", [1, NAN, 3, 4]),
        ('y\n""\n3\n4', [NAN, 3, 4]),
        ("y\tnote\n1\tok\n\t\n3\tok", [1, NAN, 3]),
    ],
)
def test_an_empty_row_without_times_is_a_gap_and_says_so(tmp_path, text, values):
    with pytest.warns(UserWarning, match="is read as a missing value"):
        assert_array_equal(read_series(table(tmp_path, text)).values, values)
