import numpy as np
import pytest

from jaxdecon import InputError
from jaxdecon.io.geodesy._gnss import read_network

HEADER = "station,date,east_mm,north_mm,up_mm,sigma_east_mm\n"
ROWS = "AAAA,2020-01-02,3,5,7,1\nAAAA,2020-01-01,1,1,1,2\nBBBB,2020-01-03,9,9,,1\n"
STATIONS = "station,latitude,longitude\nbbbb,47,237\nAAAA,48,-124\n"


def read(folder, positions=HEADER + ROWS, stations=STATIONS):
    (folder / "p.csv").write_text(positions)
    (folder / "s.csv").write_text(stations)
    return read_network(folder / "p.csv", stations=folder / "s.csv")


def test_a_long_table_is_sorted_and_spread_with_gaps(tmp_path):
    network = read(tmp_path)
    assert network.stations == ["AAAA", "BBBB"]
    assert network.times[0] == np.datetime64("2020-01-01")
    np.testing.assert_array_equal(network.coordinates, [[48, -124], [47, -123]])
    np.testing.assert_array_equal(network.positions[:, 0], [[0, 0, 0], [2, 4, 6], [np.nan] * 3])
    np.testing.assert_array_equal(network.positions[2, 1], [0, 0, np.nan])
    np.testing.assert_array_equal(network.sigmas[:2, 0, 0], [2, 1])


def test_columns_are_found_by_name_and_scaled_by_their_unit(tmp_path):
    table = "date;north (m);east (cm);site\n2020-01-01;0;0;AAAA\n2020-01-02;0,004;0,2;AAAA\n"
    np.testing.assert_allclose(read(tmp_path, table).positions[1, 0], [2, 4, np.nan])


def test_a_unit_that_is_given_twice_counts_once(tmp_path):
    table = "site,date,east_m,north\n,,m,mm\nAAAA,2020-01-01,0,0\nAAAA,2020-01-02,0.002,4\n"
    np.testing.assert_allclose(read(tmp_path, table).positions[1, 0], [2, 4, np.nan])


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (HEADER + ROWS + "CCCC,2020-01-01,0,0,0,1\n", r"row 5: station CCCC has no coord.*s\.csv"),
        (HEADER + ROWS + "AAAA,2020-01-01,0,0,0,1\n", r"row 5: .* second position.*row 3"),
        (HEADER + ROWS + "AAAA,2020-01-05,0,0,0,0\n", "row 5, column 'sigma_east_mm'.*above zero"),
        (HEADER + ROWS + "AAAA,,0,0,0,1\n", "row 5, column 'date': the date is missing"),
        (HEADER.replace(",east_mm", ",east") + ROWS, "'east' has no unit"),
        (HEADER.replace("date", "when") + ROWS, "needs station, date"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, positions, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, positions)


# The second epoch less the first, and the first errors, east, north and up, as in each file.
@pytest.mark.parametrize(
    ("name", "day", "place", "change", "sigma"),
    [
        ("HUSB.tenv3", "2001-06-16", (44.1195, -121.8494), (2.389, 1.44, 1.938), (0.791, 1.076)),
        ("P397.NA12.tenv3", "2007-03-21", (46.4, -123.8), (1.328, -0.362, 0.547), (0.503, 0.682)),
        (
            "P403.pbo.nam08.csv",
            "2005-09-13",
            (48.0623, -124.1409),
            (8.65, 7.43, 2.37),
            (3.14, 4.71),
        ),
        (
            "P496.pbo.final_nam08.pos",
            "2005-11-10",
            (32.7506, -115.596),
            (-1.67, -0.14, -3.61),
            (2.31, 2.39),
        ),
    ],
)
def test_published_formats(shared_data, tmp_path, name, day, place, change, sigma):
    (tmp_path / "s.csv").write_text("station,latitude,longitude\nP397,46.4,-123.8\n")
    network = read_network(shared_data / "gnss" / "formats" / name, stations=tmp_path / "s.csv")
    assert network.stations == [name[:4]]
    assert network.positions.shape == (200, 1, 3)
    assert network.times[0] == np.datetime64(day)
    np.testing.assert_allclose(network.coordinates[0], place, atol=1e-4)
    np.testing.assert_allclose(network.positions[1, 0], change, atol=1e-5)
    np.testing.assert_allclose(network.sigmas[0, 0, :2], sigma)


def test_formats_mix_and_the_old_tenv3_needs_coordinates(shared_data):
    files = sorted((shared_data / "gnss" / "formats").iterdir())
    with pytest.raises(InputError, match=r"P397.NA12.tenv3, row 2: station P397 has no coord"):
        read_network(files)
    network = read_network(file for file in files if "P397" not in file.name)
    assert network.stations == ["HUSB", "P403", "P496"]
    assert (np.isfinite(network.positions).sum(axis=0) == 200).all()


def test_a_station_is_one_station_in_any_case(tmp_path):
    network = read(tmp_path, HEADER + ROWS + "aaaa,2020-01-03,4,1,1,1\n")
    assert network.stations == ["AAAA", "BBBB"]
    np.testing.assert_array_equal(network.positions[:, 0, 0], [0, 2, 3])


def test_the_date_order_is_asked_for_and_obeyed(tmp_path):
    with pytest.raises(InputError, match=r"row 2, column 'date'.*--date-order dmy\|mdy"):
        read(tmp_path, HEADER + "AAAA,01/02/2020,3,5,7,1\n")
    network = read_network(tmp_path / "p.csv", stations=tmp_path / "s.csv", date_order="dmy")
    assert network.times[0] == np.datetime64("2020-02-01")
