import re
from pathlib import Path

from tests.released import surface

RECORDED = Path(__file__).with_name("surface.txt").read_text().splitlines()


def parts(line):
    """A name, and its arguments or flags in order."""
    name, *rest = re.split(r"\(|, |\)| (?=-)", line)
    return name, [each for each in rest if each]


def test_every_public_name_argument_and_flag_is_on_record():
    assert [line for line in surface.lines() if line not in RECORDED] == []


def test_what_is_on_record_is_still_there():
    """It has been released. It may gain, but must never lose or change."""
    now = dict(map(parts, surface.lines()))
    for name, released in map(parts, RECORDED):
        assert name in now
        assert [each for each in now[name] if each in released] == released, name
