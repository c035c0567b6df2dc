import re

from jaxdecon.inference import _progress


def test_the_bar_never_runs_backwards_over_stages_and_samplers(capsys):
    stages = [("cooling", 40), ("searching", 0), ("sampling", 4000), ("sampling", 20)]
    with _progress.one_fit():
        for _ in range(2):
            with _progress.showing(True) as bar:
                for stage, sweeps in stages:
                    bar.begin(stage, sweeps)
                    bar.advance(sweeps // 2)
                    bar.advance(sweeps)
    shown = [int(each) for each in re.findall(r"(\d+)%", capsys.readouterr().err)]
    assert shown == sorted(shown)
    assert shown[0] == 0
    assert len(set(shown)) >= 5
