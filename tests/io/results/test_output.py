import errno
import json
import os
import tempfile

import pandas as pd
import pytest

import jaxdecon as jd
from jaxdecon.io.report import _report
from jaxdecon.io.results import _output
from tests.fakes import FakeResult, fake_result

pytestmark = pytest.mark.usefixtures("fake_analysis")

ALWAYS = {"result.nc", "summary.json", "report.html"}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(FakeResult, "_figures", lambda self: [])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fail_with(code):
    def fail(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    return fail


def test_save_replaces_a_file_unless_told_not_to(tmp_path):
    path = tmp_path / "new" / "a.nc"
    fake_result(seed=1).save(path)
    fake_result(seed=2).save(path)
    with pytest.raises(jd.InputError, match="already exists"):
        fake_result(seed=3).save(path, overwrite=False)
    assert jd.load(path).summary()["seed"] == 2


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "a.nc").write_bytes(b"old")
    with (
        pytest.raises(KeyboardInterrupt),
        _output.whole_file(tmp_path / "a.nc", overwrite=True) as draft,
    ):
        draft.write_bytes(b"half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a.nc": b"old"}


def test_save_gives_ordinary_permissions_and_writes_through_a_link(tmp_path):
    (tmp_path / "plain").touch()
    (tmp_path / "link.nc").symlink_to("target.nc")
    fake_result().save(tmp_path / "link.nc")
    assert (tmp_path / "link.nc").is_symlink()
    assert (tmp_path / "target.nc").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(("make", "message"), [(os.mkdir, "a folder"), (os.mkfifo, "pipe")])
def test_save_replaces_nothing_but_a_file(tmp_path, make, message):
    make(tmp_path / "a.nc")
    with pytest.raises(jd.InputError, match=message):
        fake_result().save(tmp_path / "a.nc")


def test_a_folder_gets_the_result_its_summary_tables_and_report(tmp_path):
    result, folder = fake_result(), tmp_path / "runs" / "first"
    result.save_folder(folder)
    assert set(contents(folder)) == ALWAYS | {"gains.csv"}
    assert json.loads((folder / "summary.json").read_text()) == result.summary()
    assert jd.load(folder).summary() == result.summary()
    pd.testing.assert_frame_equal(pd.read_csv(folder / "gains.csv"), result._tables()["gains"])


@pytest.mark.parametrize("name", sorted(ALWAYS))
def test_any_part_of_an_earlier_result_needs_overwrite(tmp_path, name):
    (tmp_path / name).write_bytes(b"old")
    with pytest.raises(jd.InputError, match="--overwrite"):
        fake_result().save_folder(tmp_path)
    assert contents(tmp_path) == {name: b"old"}
    fake_result().save_folder(tmp_path, overwrite=True)
    assert contents(tmp_path)[name] != b"old"


def test_overwrite_removes_stale_tables_and_keeps_the_users_files(tmp_path):
    fake_result(tables=("gains", "orders")).save_folder(tmp_path)
    (tmp_path / "picks.csv").write_bytes(b"mine")
    fake_result(seed=5).save_folder(tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == ALWAYS | {"gains.csv", "picks.csv"}
    assert jd.load(tmp_path).summary()["seed"] == 5


def test_a_table_steps_aside_for_a_users_file_of_the_same_name(tmp_path):
    (tmp_path / "gains.csv").write_bytes(b"mine")
    for overwrite in (False, True):
        fake_result().save_folder(tmp_path, overwrite=overwrite)
        assert set(contents(tmp_path)) == ALWAYS | {"gains.csv", "gains-2.csv"}
        assert contents(tmp_path)["gains.csv"] == b"mine"


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    fake_result(tables=("orders",)).save_folder(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(_report, "write_csv", fail_with(errno.ENOSPC))
    with pytest.raises(jd.InputError, match="No space left"):
        fake_result(seed=5).save_folder(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_checking_a_folder_creates_nothing(tmp_path):
    _output.check_folder(tmp_path / "a" / "b", overwrite=False)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("file", "not a folder"),
        ("file/below", "not a folder"),
        ("dangling", "not a folder"),
        ("taken", "report.html: is a folder"),
        pytest.param("x" * 300, "too long", id="long"),
    ],
)
def test_an_impossible_folder_is_refused(tmp_path, folder, message):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to("nowhere")
    (tmp_path / "taken" / "report.html").mkdir(parents=True)
    with pytest.raises(jd.InputError, match=message):
        _output.check_folder(tmp_path / folder, overwrite=True)


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "mkdtemp", fail_with(errno.EACCES))  # chmod does not stop root.
    with pytest.raises(jd.InputError, match="out: cannot be written: Permission denied"):
        _output.check_folder(tmp_path / "out", overwrite=False)
