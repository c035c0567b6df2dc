"""However a table is saved, it reads as the clean one does or is refused. It is never misread."""

import contextlib
import csv
import datetime
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from jaxdecon import InputError
from jaxdecon.io.geodesy._gnss import read_network
from jaxdecon.io.geodesy._stations import read_stations
from jaxdecon.io.results import _netcdf
from jaxdecon.io.signals._samples import read_series
from jaxdecon.io.signals._traces import read_traces
from jaxdecon.io.signals._waveforms import read_waveforms
from jaxdecon.io.tables._table import parse_table, read_table
from jaxdecon.pulses._prepare._read import read as read_pulses
from jaxdecon.slip import read_fault

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NUMBERS = st.integers(-(10**8), 10**8).map(lambda n: n / 100)
MOMENTS = st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2068, 1, 1)).map(
    lambda moment: moment.replace(microsecond=0)
)
CLEAR_DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y"]
STYLES = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "xlsx"]
        ),
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "case": st.sampled_from([str, str.upper, str.title]),
        "missing": st.sampled_from(["NaN", "NA", "n/a", "NULL", "#N/A", "-"]),
        "day": st.sampled_from(CLEAR_DAYS),
        "above": st.sampled_from([[], [["Field notes"], []], [["# made 2020-01-01"]]]),
        "gap": st.booleans(),
    }
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table"


def save(path, header, rows, style):
    delimiter, point = style["marks"]
    body = [*rows[:1], *[[]] * (style["gap"] and len(header) > 1), *rows[1:]]
    rows = [*style["above"], list(map(style["case"], header)), *body]
    if style["encoding"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([style["missing"] if cell != cell else cell for cell in row])
        book.save(path)
        return path

    def spell(cell):
        if isinstance(cell, datetime.date):
            return cell.strftime(style["day"])
        if isinstance(cell, float):
            return style["missing"] if np.isnan(cell) else f"{cell:.2f}".replace(".", point)
        return cell

    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator=style["ending"], quoting=style["quoting"]
    )
    writer.writerows([list(map(spell, row)) for row in rows])
    path.write_bytes(text.getvalue().encode(style["encoding"]))
    return path


@given(arrays(float, (2, 6), elements=NUMBERS | st.just(np.nan)), STYLES)
def test_samples_with_a_time_column(path, values, style):
    save(path, ["time_s", "süd", "b"], [[n / 4, *row] for n, row in enumerate(values.T)], style)
    table, traces, series = read_waveforms([path]), read_traces(path), read_series(path, "SÜD")
    assert [name.lower() for name in table.names] == ["süd", "b"]
    assert table.rate == traces.rate == series.rate == 4
    assert_array_equal([table.values, traces.values], [values, values])
    assert_array_equal(series.values, values[0])


@given(st.lists(NUMBERS.map(lambda n: abs(n) + 1), min_size=5, max_size=9), STYLES)
def test_one_column(path, values, style):
    values = np.round(values, 2)
    save(path, ["interval"], [[value] for value in values], style)
    assert_array_equal(read_series(path).values, values)
    assert_array_equal(read_pulses(path, intervals=True).astype(float), values)


@given(arrays(float, (3, 2), elements=NUMBERS.map(lambda n: round(n % 900, 2))), MOMENTS, STYLES)
def test_positions_and_stations(path, values, start, style):
    days = [start.date() + datetime.timedelta(n) for n in range(3)]
    rows = [["Añé1", day, *row] for day, row in zip(days, values, strict=True)]
    stations = path.with_name("stations")
    save(path, ["station", "date", "east_mm", "north_mm"], rows, style)
    save(stations, ["station", "lat", "lon"], [["Añé1", 48.25, -124.5], ["NA", 1.0, 2.0]], style)
    network = read_network(path, stations=stations)
    assert (network.stations, network.coordinates.tolist()) == (["Añé1"], [[48.25, -124.5]])
    assert_array_equal(network.times, np.array(days, "datetime64[D]"))
    assert_array_equal(network.positions[:, 0, :2], values - values[0])


@given(st.permutations(range(8)), STYLES)
def test_a_fault_with_its_columns_in_any_order(path, order, style):
    patch = {"latitude": 48.5, "longitude": -123.0, "depth_km": 30.25, "strike_deg": 340.0}
    patch |= {"dip_deg": 12.0, "length_km": 40.0, "width_km": 20.0, "rake_deg": 90.0}
    names = [list(patch)[index] for index in order]
    fault = read_fault(save(path, names, [[patch[name] for name in names]], style))
    assert {name: value.item() for name, value in vars(fault).items()} == patch


@settings(max_examples=60)
@given(
    st.lists(MOMENTS, min_size=1, max_size=3),
    st.sampled_from(["dmy", "mdy"]),
    st.sampled_from("/.-"),
    st.sampled_from("yY"),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p"]),
)
def test_day_and_month_are_never_swapped(moments, order, mark, year, clock):
    form = mark.join(f"%{letter}" for letter in order.replace("y", year)) + f" {clock}"
    text = "\n".join(["time", *(moment.strftime(form) for moment in moments)])
    assert parse_table(text, "f", date_order=order).dates(0).tolist() == moments
    try:
        found = parse_table(text, "f").dates(0).tolist()
    except InputError as error:
        assert "--date-order" in str(error)
        assert year == "y" or all(moment.day <= 12 for moment in moments)
    else:
        assert found == moments


@given(
    st.lists(st.integers(1, 10**13), min_size=5, max_size=8),
    st.sampled_from(CLEAR_DAYS),
    st.integers(-11 * 4, 12 * 4),
    st.sampled_from(".,"),
)
def test_pulse_times_keep_every_nanosecond(path, steps, day, quarters, point):
    ticks = (1_700_000_000 * 10**9 + np.cumsum(steps)).tolist()
    zone = datetime.timezone(datetime.timedelta(minutes=15 * quarters))
    parts = [divmod(tick, 10**9) for tick in ticks]
    stamps = [
        datetime.datetime.fromtimestamp(whole, zone).strftime(f"{day} %H:%M:%S{point}{rest:09}%z")
        for whole, rest in parts
    ]
    path.write_text("\n".join(["time;power", *(f"{stamp};1" for stamp in stamps)]))
    assert read_pulses(path).astype("datetime64[ns]").astype(int).tolist() == ticks
    path.write_text("\n".join(["toa", *(f"{whole}{point}{rest:09}" for whole, rest in parts)]))
    assert read_pulses(path).tolist() == [Decimal(tick).scaleb(-9) for tick in ticks]


PIECES = [*'\n\n\n,,;\t "#-.|', "1", "2.5", "0,5", "1,234", "t", "a", "NA", "1/2/2020", "3:04:05"]
PIECES += ["Total", "2020-01-02", "sep=", "\n1,2", "\n3,4", "é", "1e999", "\n\n", "----"]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(PIECES), min_size=3, max_size=14).map("".join))
def test_any_file_is_read_or_refused_without_a_crash(path, text):
    path.write_bytes(text.encode())
    readers = [read_table, read_series, read_traces, read_pulses, read_network, read_fault]
    for read in [*readers, read_stations, read_waveforms]:
        with contextlib.suppress(InputError):
            read(path)


TEXT = st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=8)
JSON = st.recursive(
    st.none() | st.booleans() | st.floats(allow_nan=False, allow_infinity=False) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=5,
)


@st.composite
def trees(draw):
    sensors = draw(st.lists(TEXT, min_size=1, max_size=3, unique=True))
    ticks = np.cumsum(draw(st.lists(st.integers(1, 10**14), min_size=1, max_size=3)))
    coordinates = {"sensor": sensors, "time": np.datetime64("2012-08-14", "ns") + ticks}
    groups = {}
    for group in ("posterior", "observed_data"):
        kind = draw(st.sampled_from(["f8", "f4", "i8", "i4", "?"]))
        values = draw(arrays(kind, (len(sensors), len(ticks))))
        variables = {"x": (("sensor", "time"), values), "scalar": values.flat[0]}
        groups[group] = xr.Dataset(variables, coordinates)
    return xr.DataTree.from_dict(groups)


@settings(max_examples=6)
@given(trees(), JSON)
def test_a_result_file_gives_back_what_was_saved(path, tree, findings):
    summary = {"analysis": "array", "version": "1", "converged": True, "warnings": []}
    _netcdf.write(path, tree, summary | {"findings": findings})
    loaded, found = _netcdf.read(path)
    xr.testing.assert_identical(loaded, tree)
    assert loaded["posterior"]["x"].dtype == tree["posterior"]["x"].dtype
    assert found == summary | {"findings": findings}
