import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from jaxdecon import InputError
from jaxdecon.io.geodesy._gnss import read_network
from jaxdecon.io.signals._samples import read_series
from jaxdecon.io.signals._traces import read_traces
from jaxdecon.io.signals._waveforms import read_waveforms
from jaxdecon.io.tables._table import read_table

SERIES = [["y"], [1.5], [2], [3]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def with_results(path, results):
    """Give the formulas of a workbook the values that a spreadsheet program would save."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    values = iter(results)
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            filled = re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(values), part)
            archive.writestr(name, filled)
    return path


def test_date_cells_a_title_a_margin_and_an_empty_cell(tmp_path):
    start, step = datetime.datetime(2012, 8, 14), datetime.timedelta(milliseconds=50)
    rows = [[None, start + n * step, n / 3, None if n == 1 else -n] for n in range(4)]
    path = workbook(
        tmp_path / "a.xlsx", data=[[None, "Run 7"], [], [None, "time", "a", "b"], *rows]
    )
    table = read_waveforms([path])
    assert (table.names, table.rate) == (["a", "b"], 20)
    np.testing.assert_allclose(table.values, [np.arange(4) / 3, [0, np.nan, -2, -3]], rtol=1e-15)
    assert read_table(path).lines.tolist() == [4, 5, 6, 7]
    file = read_traces(path, "b")
    assert file.suffix == ".csv"
    assert file.encode(file.values).startswith(b"time,a,b\n2012-08-14T00:00:00,0,0.0\n")


def test_notes_and_hidden_sheets_are_passed_over_and_two_tables_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], hidden=[[7], [8]], one=SERIES)
    assert_array_equal(read_series(path).values, [1.5, 2, 3])
    workbook(path, one=SERIES, Two=[[7], [8]])
    with pytest.raises(InputError, match=r"sheets 'one', 'Two'.*--sheet"):
        read_series(path)
    assert_array_equal(read_series(path, sheet="two").values, [7, 8])
    with pytest.raises(InputError, match="no sheet 'three'"):
        read_series(path, sheet="three")


def test_one_workbook_holds_positions_and_stations(tmp_path):
    positions = [["site", "date", "east_mm", "north_mm"]]
    positions += [[101, datetime.date(2020, 1, day), day, 0] for day in (2, 3)]
    path = workbook(
        tmp_path / "a.xlsx", daily=positions, Stations=[["site", "lat", "lon"], [101, 48.5, -124]]
    )
    network = read_network(path, stations=path, sheet="daily")
    assert (network.stations, network.coordinates.tolist()) == (["101"], [[48.5, -124]])
    assert network.times[0] == np.datetime64("2020-01-02")


def test_csv_that_was_pasted_into_one_column(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["i,q"], ["1.5,2"], ["3,4"]])
    assert_array_equal(read_series(path).values, [1.5 + 2j, 3 + 4j])


def test_formulas_need_their_values(tmp_path):
    rows = [*SERIES, ["=A4+1"], ["=A5+1"]]
    path = tmp_path / "a.xlsx"
    with pytest.raises(InputError, match="cell A5: its formula has no saved value"):
        read_series(workbook(path, data=rows))
    with pytest.raises(InputError, match="cell A5: its formula has no saved value"):
        read_series(with_results(workbook(path, data=rows), [0, 0]))
    calculated = with_results(workbook(path, data=rows), [4, 5])
    assert_array_equal(read_series(calculated).values, [1.5, 2, 3, 4, 5])


@pytest.mark.parametrize("read", [read_table, read_series, read_traces, read_waveforms])
def test_other_spreadsheets_are_named(tmp_path, read):
    path = tmp_path / "a"
    path.write_bytes(workbook(tmp_path / "a.xlsx", data=SERIES).read_bytes()[:-200])
    with pytest.raises(InputError, match="workbook is damaged"):
        read(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500))
    with pytest.raises(InputError, match=r"\(\.xls\).*Save it as \.xlsx"):
        read(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "<a/>")
    with pytest.raises(InputError, match=r"\(\.ods\).*Save it as \.xlsx"):
        read(path)
