import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from jaxdecon import InputError, pulses
from jaxdecon.pulses._prepare._read import read
from jaxdecon.pulses._prepare._train import prepare

GOOD = np.arange(30.0)
NANOSECONDS = np.array([0, 1_000_001, 2_000_003, 3_000_006, 4_000_010])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arrivals": [0, 1, 3, 2, 4, 5]}, "arrivals[3]: the time 2 is earlier"),
        ({"arrivals": np.array([0, 1, 3, 2, 4, 5], np.uint8)}, "arrivals[3]"),
        ({"arrivals": [0, np.nan, 1, 1, 4, 5]}, "arrivals[3]: the time 1.0 repeats"),
        ({"arrivals": [0, 1, 2, np.inf, 4, 5]}, "arrivals[3]: the value is infinite"),
        ({"arrivals": [0, 1, 2]}, "arrivals[2]: the train ends here, after 2 usable"),
        ({"arrivals": [np.nan] * 9}, "after 0 usable"),
        ({"arrivals": []}, "shape (0,)"),
        ({"arrivals": np.ones((5, 2))}, "shape (5, 2)"),
        ({"arrivals": GOOD * 1j}, "real numbers"),
        ({"arrivals": ["2020-01-01", "soon"]}, "arrivals[1]: 'soon' is not a time"),
        ({"intervals": [1, 1, -2, 1, 1]}, "intervals[2]: the interval -2 is negative"),
        ({"intervals": [1, 0, 2, 1, 1]}, "intervals[1]: the interval 0 is zero"),
        ({}, "either arrivals or intervals"),
        ({"arrivals": GOOD, "intervals": GOOD}, "not both"),
        ({"arrivals": GOOD, "periods": [1, 65]}, "from 1 to 64, not 65"),
        ({"arrivals": GOOD, "periods": 0}, "not 0"),
        ({"arrivals": GOOD, "periods": []}, "periods is empty"),
        ({"arrivals": GOOD, "periods": 20}, "needs at least 40 intervals"),
        ({"arrivals": GOOD, "pattern": "sine"}, "pattern must be"),
        ({"arrivals": GOOD, "pattern": "stagger", "periods": 1}, "None of the periods"),
        ({"arrivals": GOOD, "pattern": "dwell"}, "no sign of a dwell"),
        ({"arrivals": GOOD, "emitters": 0}, "emitters must be"),
        ({"arrivals": GOOD, "emitters": 2, "preset": "paper"}, "of one emitter"),
        ({"arrivals": GOOD // 2, "emitters": 2}, "arrivals[1]: the time repeats"),
        ({"intervals": [1, 1, np.nan, 1, 1], "emitters": 2}, "an interval that is NaN"),
        ({"arrivals": GOOD, "features": {"rf": GOOD[1:]}}, "'rf' has shape (29,)"),
        ({"arrivals": GOOD, "features": ["rf"]}, "features has shape (1,)"),
        ({"arrivals": GOOD, "features": GOOD + np.inf}, "infinite at pulse 0"),
        ({"arrivals": GOOD, "noise": "white"}, "noise must be"),
        ({"arrivals": GOOD, "preset": "best"}, "preset must be"),
        ({"arrivals": GOOD, "draws": 2}, "draws must be"),
        ({"arrivals": GOOD, "preset": "paper", "noise": "arrival"}, "no noise on arrivals"),
        ({"intervals": [1, 1, np.nan, 1, 1], "preset": "paper"}, "Interval 2 is NaN"),
        ({"intervals": np.ones(3000), "preset": "paper"}, "at most 2,000"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        pulses.fit(**arguments)


@pytest.mark.parametrize(
    ("arrivals", "unit"),
    [
        (1_700_000_000 * 10**9 + NANOSECONDS, 1),
        ([Decimal(f"1700000000.{each:09}") for each in NANOSECONDS], 1e-9),
        (np.datetime64("2024-01-01", "ns") + NANOSECONDS, 1e-9),
        ([f"2024-01-01T02:00:00.{each:09}+02:00" for each in NANOSECONDS], 1e-9),
        (pd.Series(pd.to_datetime(1_700_000_000 * 10**9 + NANOSECONDS, utc=True)), 1e-9),
    ],
)
def test_large_times_keep_their_nanoseconds(arrivals, unit):
    found = prepare(arrivals, None).intervals
    np.testing.assert_allclose(found, np.diff(NANOSECONDS) * unit, rtol=1e-14)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time", "Aug 14, 2012 3:07:52.{:09} PM"),
        ("time", "15:07:52.{:09}"),
        ("time", "20120814150752.{:09}"),
        ("date;clock", "14.08.2012;15:07:52,{:09}"),
    ],
)
def test_a_file_keeps_its_nanoseconds_in_any_spelling(tmp_path, header, row):
    (tmp_path / "a.csv").write_text("\n".join([header, *map(row.format, NANOSECONDS)]))
    values = read(tmp_path / "a.csv")
    assert values.dtype.kind in "Mm"
    found = prepare(values, None).intervals
    np.testing.assert_allclose(found, np.diff(NANOSECONDS) * 1e-9, rtol=1e-14)


def test_a_blank_line_among_intervals_is_skipped_with_a_warning(tmp_path):
    (tmp_path / "a.csv").write_text("pri\n1\n2\n\n3\n4\n")
    with pytest.warns(UserWarning, match="blank line above row 5 is skipped"):
        assert read(tmp_path / "a.csv", intervals=True).tolist() == [1, 2, 3, 4]


def test_the_noise_floor_is_the_clocks_tick_and_not_a_staggers_step():
    ticks = np.random.default_rng(0).normal(250, 10, 200).round()
    train = prepare(np.round(np.cumsum(ticks) / 360, 6), None)
    assert train.floor() * train.unit == pytest.approx(1 / 360 / 6**0.5, rel=0.01)
    assert prepare(pulses.simulate(jitter_sd=0).data, None).floor() < 1e-7


def test_the_default_simulation_is_the_papers_example():
    simulation = pulses.simulate(jitter_sd=0)
    intervals = np.diff(simulation.data)
    assert len(intervals) == 90 and intervals[:3].tolist() == [500, 300, 200]
    missing = {each["index"] + 1: each["count"] for each in simulation.truth["missing"]}
    assert missing == {12: 1, 18: 1, 45: 2, 54: 1, 65: 1, 71: 1, 80: 1}
    assert intervals[44] == 1000
