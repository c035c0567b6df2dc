import json

import h5py
import numpy as np
import pytest
import xarray as xr

import jaxdecon as jd
from tests.fakes import FakeResult, fake_result

pytestmark = pytest.mark.usefixtures("fake_analysis")


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "événement 1.nc"
    fake_result().save(path)
    return path


def test_load_restores_the_class_the_tree_and_the_summary(saved):
    original, loaded = fake_result(), jd.load(saved)
    assert type(loaded) is FakeResult
    xr.testing.assert_identical(loaded.tree, original.tree)
    assert loaded.tree["sample_stats"]["diverging"].dtype == bool
    assert loaded.summary() == original.summary()
    assert str(loaded) == str(original)


def test_saving_leaves_the_result_unchanged(tmp_path):
    result = fake_result()
    result.save(tmp_path / "a.nc")
    xr.testing.assert_identical(result.tree, fake_result().tree)


def test_a_loaded_result_outlives_its_file_and_saves_again(saved):
    loaded = jd.load(str(saved))
    saved.write_bytes(b"")
    loaded.save(saved)
    xr.testing.assert_identical(jd.load(saved).tree, fake_result().tree)


def test_a_summary_may_exceed_the_size_of_an_hdf5_header(tmp_path):
    result = fake_result(arrivals=np.arange(50_000))
    result.save(tmp_path / "a.nc")
    assert jd.load(tmp_path / "a.nc").summary() == result.summary()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_the_file_with_named_sensors(saved, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # Importing ArviZ writes a file there.
    import arviz

    opened = arviz.from_netcdf(saved)
    expected = fake_result().tree["posterior"]["gain"].sel(sensor="松代")
    np.testing.assert_array_equal(opened.posterior["gain"].sel(sensor="松代"), expected)
    assert opened.attrs["format_version"] == 1


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(jd.InputError, match=r"absent\.nc: cannot be read: No such file"):
        jd.load(tmp_path / "absent.nc")


@pytest.mark.parametrize("contents", [b"", b"time,x\n1,2\n", b"CDF\x01" + bytes(100)])
def test_another_kind_of_file_is_refused(saved, contents):
    saved.write_bytes(contents)
    with pytest.raises(jd.InputError, match="not a jaxdecon result file"):
        jd.load(saved)


def test_a_netcdf_file_from_another_program_is_refused(saved):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(jd.InputError, match="not a jaxdecon result file"):
        jd.load(saved)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, share):
    contents = saved.read_bytes()
    saved.write_bytes(contents[: int(share * len(contents))])
    with pytest.raises(jd.InputError, match="damaged"):
        jd.load(saved)


def test_one_changed_bit_in_a_draw_is_noticed(saved):
    contents = bytearray(saved.read_bytes())
    contents[contents.index(fake_result().tree["posterior"]["gain"].values[0, 0].tobytes())] ^= 1
    saved.write_bytes(contents)
    with pytest.raises(jd.InputError, match="damaged"):
        jd.load(saved)


def test_one_changed_bit_in_the_summary_is_noticed(saved):
    fake_result(depth=1234.5).save(saved)
    saved.write_bytes(saved.read_bytes().replace(b"1234.5", b"1235.5"))
    with pytest.raises(jd.InputError, match=r"damaged.*checksum"):
        jd.load(saved)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("format_version", 2, "format 2.*Upgrade jaxdecon"),
        ("summary", "{", "damaged"),
        ("summary", "[]", "damaged"),
        ("summary", json.dumps({"analysis": "array"}), "damaged.*'version'"),
    ],
)
def test_a_newer_format_or_a_broken_summary_is_refused(saved, attribute, value, message):
    with h5py.File(saved, "r+") as file:
        file.attrs[attribute] = value
        del file.attrs["summary_crc32"]  # As in a file of the first release.
    with pytest.raises(jd.InputError, match=message):
        jd.load(saved)


def test_an_unknown_analysis_is_refused(saved):
    fake_result(analysis="tides", version="9.0").save(saved)
    with pytest.raises(jd.InputError, match=r"'tides'.*version 9\.0"):
        jd.load(saved)
