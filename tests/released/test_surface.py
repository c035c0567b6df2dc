from pathlib import Path

from tests.released import surface


def test_the_public_names_arguments_and_flags_are_those_on_record():
    """What is on record has been released. It may gain, but must never lose or change."""
    assert surface.lines() == Path(__file__).with_name("surface.txt").read_text().splitlines()
