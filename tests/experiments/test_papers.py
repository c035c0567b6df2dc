"""The quick mode of `scripts/papers`, and the table of `scripts/benchmarks`."""

import pytest

from experiments.benchmarks import __main__ as benchmarks
from experiments.benchmarks.common import state
from experiments.papers import __main__ as papers

PRINTED = {
    "array": "Our run of the default preset",
    "blind": "bispectrum, paper preset",
    "slip": "total slip",
    "chirp": "paper, printed start",
    "pulses": "published",
}


BRIEF = {"array": pytest.param("array", marks=pytest.mark.unoptimised)}


@pytest.mark.parametrize("analysis", [BRIEF.get(each, each) for each in papers.EXPERIMENTS])
def test_a_papers_experiment_runs(analysis, tmp_path):
    assert papers.main([analysis, "--quick", "--out", str(tmp_path)]) == 0
    assert PRINTED[analysis] in (tmp_path / f"{analysis}.txt").read_text("utf-8")
    assert any(tmp_path.rglob("*.png")) == bool(papers.EXPERIMENTS[analysis].figures)


def test_the_table_of_benchmarks_hides_neither_a_miss_nor_a_crash(capsys):
    code = state([("fast", True), ("slow", False), ("so", None)])
    printed = capsys.readouterr().out
    assert [row[2] for row in benchmarks.rows("a", printed, code)] == ["met", "**missed**", ""]
    crash = printed + "Traceback (most recent call last):\nValueError: no\n"
    assert benchmarks.rows("a", crash, 1)[-1] == ("a", "ValueError: no", "**failed**")
