"""Checkpoints: their format, damage to them, and the command's --resume."""

import json

import numpy as np
import pytest

import jaxdecon as jd
from jaxdecon.cli._main import main
from jaxdecon.inference import _checkpoint
from jaxdecon.io.results._journal import Journal
from tests.interrupt import interrupted

REQUEST = {"analysis": "chirp", "seed": 0}
FOLDER = "6b74674f2b53cdc5"
"""The first 16 digits of the SHA-256 of the request, as JSON with sorted keys."""


def write_format_1(parent, version=1):
    """Without any of jaxdecon's code. Never edit this: released checkpoints look so."""
    folder = parent / FOLDER
    folder.mkdir()
    header = {"format": "jaxdecon checkpoint", "format_version": version, "version": "0.1.0"}
    (folder / "request.json").write_text(json.dumps(header | {"request": REQUEST}))
    for chunk in range(3):
        notes = json.dumps({"label": f"chunk {chunk}", "random": None})
        np.savez(folder / f"{chunk:07d}.npz", notes=notes, **{"0": np.full((1, 2), 10.0 + chunk)})
    return folder


def replay(parent):
    """A chunk that is read holds 10 or more, and one that is computed 0."""
    with _checkpoint.using(Journal(parent, REQUEST)):
        chunks = [
            _checkpoint.cached(f"chunk {chunk}", lambda: [np.zeros(2)], lambda: np.zeros(2))
            for chunk in range(4)
        ]
    return [chunk[0][0] for chunk in chunks]


def test_a_checkpoint_in_format_1_is_continued(tmp_path):
    write_format_1(tmp_path)
    assert replay(tmp_path) == [10, 11, 12, 0]


@pytest.mark.parametrize("damage", ["cut short", "objects"])
def test_a_damaged_chunk_is_computed_again_and_nothing_is_unpickled(tmp_path, damage):
    path = write_format_1(tmp_path) / "0000001.npz"
    path.write_bytes(path.read_bytes()[:300])
    if damage == "objects":
        notes = json.dumps({"label": "chunk 1", "random": None})
        np.savez(path, notes=notes, **{"0": np.full((1, 2), 11.0, object)})
    with pytest.warns(UserWarning, match="0000001.npz: is damaged"):
        assert replay(tmp_path) == [10, 0, 0, 0]


def test_a_newer_format_and_a_damaged_header_are_refused(tmp_path):
    folder = write_format_1(tmp_path, version=2)
    with pytest.raises(jd.InputError, match=r"format 2.*Upgrade jaxdecon"):
        replay(tmp_path)
    (folder / "request.json").write_text("{")
    with pytest.raises(jd.InputError, match="checkpoint is damaged"):
        replay(tmp_path)


def test_the_command_resumes_only_the_fit_that_was_begun(tmp_path, capsys):
    def run(folder, *more):
        words = ["pulses", "--example", "--periods", "1,3,6", "--draws", "25", "--json", *more]
        code, printed = main([*words, "--out", str(tmp_path / folder)]), capsys.readouterr()
        return code, json.loads(printed.out or "{}") | {"seconds": 0}, printed.err

    _, whole, _ = run("whole")
    with interrupted(after=3):
        code, _, message = run("broken")
    assert code == 130 and "Add --resume" in message
    code, _, message = run("broken", "--resume", "--seed", "1")
    assert code == 2 and "differs in: " in message and "seed" in message
    code, resumed, message = run("broken", "--resume")
    assert (code, resumed) == (0, whole) and "resuming after 3 chunks" in message
    assert not (tmp_path / "broken" / "checkpoint").exists()
    code, again, message = run("broken", "--resume")
    assert (code, again) == (0, whole) and "had finished" in message
