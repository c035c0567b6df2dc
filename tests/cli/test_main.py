import json
import os
import subprocess
import sys
import warnings

import pytest

import jaxdecon as jd
from jaxdecon.cli._main import main
from tests.fakes import fake_result


@pytest.fixture
def saved(tmp_path, fake_analysis):
    fake_result(warnings=["B is dead."]).save(tmp_path / "a.nc")
    return str(tmp_path / "a.nc")


def show_fake(saved, **streams):
    """Run `show` in a process of its own, where the streams are real."""
    code = (
        "import sys, tests.fakes as fakes; from jaxdecon.cli._main import main\n"
        "fakes.Result = fakes.FakeResult; sys.modules['jaxdecon.array._report._result'] = fakes\n"
        "sys.exit(main(['show', sys.argv[1]]))"
    )
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    return subprocess.run([sys.executable, "-c", code, saved], cwd=root, text=True, **streams)


@pytest.mark.parametrize("command", [[], ["sweep", "array"], ["devices"], ["array"]], ids=str)
def test_help_answers_without_importing_jax_or_numpy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxdecon", *command, "--help"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert done.stdout.startswith(" ".join(["usage: jaxdecon", *command]))
    imported = {line.rsplit("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "numpy"}


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"jaxdecon {jd.__version__}\n"


def test_show_prints_the_table_with_warnings_on_stderr(saved, capsys):
    assert main(["show", saved]) == 0
    assert capsys.readouterr() == (f"{jd.load(saved)}\n", "warning: B is dead.\n")


def test_show_prints_nothing_but_the_summary_as_json(saved, capsys):
    assert main(["show", saved, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == jd.load(saved).summary()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], "COMMAND"), (["tides"], "tides"), (["show"], "RESULT.nc"), (["show", "no.nc"], "no.nc")],
)
def test_bad_input_gets_one_line_and_exit_2(arguments, cause, capsys):
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert out == ""
    assert error.startswith("jaxdecon: error: ") and cause in error and error.count("\n") == 1


@pytest.mark.parametrize(
    ("raised", "code", "message"),
    [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "out of memory")],
)
def test_an_interruption_has_no_traceback(raised, code, message, monkeypatch, capsys):
    def load(path):
        raise raised

    monkeypatch.setitem(vars(jd), "load", load)
    assert main(["show", "a.nc"]) == code
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_a_python_warning_is_one_plain_line(monkeypatch, capsys):
    def load(path):
        warnings.warn("The last record is cut short.", stacklevel=1)
        return fake_result()

    monkeypatch.setitem(vars(jd), "load", load)
    assert main(["show", "a.nc"]) == 0
    assert capsys.readouterr().err == "warning: The last record is cut short.\n"


def test_a_closed_pipe_is_quiet(saved):
    reader, writer = os.pipe()
    os.close(reader)
    done = show_fake(saved, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "warning: B is dead.\n")


def test_one_ascii_screen_shows_the_table_and_each_warning_once(saved, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = show_fake(saved, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert done.returncode == 0
    assert "307.0? (95%" in done.stdout
    assert done.stdout.count("B is dead.") == 1
