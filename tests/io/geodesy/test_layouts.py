"""Published layouts of GNSS positions, their dates, and the joining of a station's files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxdecon import InputError
from jaxdecon.slip import read_fault, read_network

DAYS = pd.date_range("2003-12-20", periods=30)
NOONS = DAYS + pd.Timedelta(hours=12)
MM = np.random.default_rng(0).normal(size=(30, 3)).round(2) + np.array([5, 6, 7])
STATIONS = "station,latitude,longitude\nABCD,0,90\n"
RADIUS = 6378137.0


def read(folder, files, stations=STATIONS):
    for name, text in (files | {"stations": stations}).items():
        (folder / name).write_text(text)
    return read_network([folder / name for name in files], stations=folder / "stations")


def rows(form, times=NOONS, values=MM):
    """At 0 N, 90 E, x points west, y up and z north."""
    return "".join(
        form.format(
            t=t,
            mjd=t.to_julian_date() - 2400000.5,
            year=t.year
            + (t - pd.Timestamp(t.year, 1, 1)).total_seconds() / 86400 / (365 + t.is_leap_year),
            julian=2000 + (t.to_julian_date() - 2451545) / 365.25,
            ngl=t.strftime("%y%b%d").upper(),
            mm=mm,
            **dict(zip("enu", (f"{each / 1e3:.5f}" for each in mm), strict=True)),
            xyz=f"{-mm[0] / 1e3:.5f} {RADIUS + mm[2] / 1e3:.5f} {mm[1] / 1e3:.5f}",
        )
        + "\n"
        for t, mm in zip(times, values, strict=True)
    )


def pos(times=NOONS, values=MM, east=0.0):
    """Measured from a reference position so many mm to the east."""
    head = "PBO Station Position Time Series.\n4-character ID: ABCD\n"
    head += f"XYZ Reference position : {-east / 1e3} {RADIUS} 0.0 (IGS14)\n"
    form = " {t:%Y%m%d %H%M%S} {mjd:.4f}" + " 1" * 9 + " 0 90 0 {n} {e} {u} .001 .001 .003 0 0 0"
    return head + rows(form, times, values - [east, 0, 0])


ERRORS = " 0.001 0.001 0.003"
TABLE = "station,date,east_mm,north_mm,up_mm\n"
ROW = "ABCD,{t:%Y-%m-%dT%H:%M},{mm[0]:.2f},{mm[1]:.2f},{mm[2]:.2f}"
FILES = {
    "a.pos": pos(),
    "a.tenv": rows("ABCD {ngl} {julian:.4f} {mjd:.0f} 1 1 {e} {n} {u} 0" + ERRORS + " 0 0 0", DAYS),
    "a.txyz2": rows("ABCD {ngl} {julian:.4f} {xyz}" + ERRORS + " 0 0 0 0"),
    "ABCD.series": rows("{julian:.8f} {e} {n} {u}" + ERRORS + " 0 0 0 1.00 {t:%Y %m %d %H %M %S}"),
    "abcd.neu": "# offset 1999.79 7\n" + rows("{julian:.4f} {n} {e} {u}" + ERRORS),
    "abcd.midnight.neu": rows("{year:.3f} {n} {e} {u}" + ERRORS, DAYS),
    "abcd.named.neu": "mjd e_m n_m u_m a b c\n" + rows("{mjd} {e} {n} {u}" + ERRORS),
    "abcdCleanTrend.neu": "# Dec Yr Yr DayOfYr N E U N sig E sig U sig (mm)\n"
    + rows("{year:.4f} {t:%Y} 000 {mm[1]:.2f} {mm[0]:.2f} {mm[2]:.2f} 1.0 1.0 3.0"),
    "a.enu": "# SPOTGINS SOLUTION\n# STATION : ABCD00FRA\n" + rows("{mjd} {e} {n} {u}" + ERRORS),
    "f5.pos": "+SITE/INF\n ID ABCD\n+DATA\n" + rows(" {t:%Y %m %d %T} {xyz} 0 90 0") + "-DATA\n",
    "ABCD.doy": "YYYY DOY N(m) E(m) U(m)\n" + rows("{t:%Y %j} {n} {e} {u}"),
    "position.ABCD.csv": "epoch,east_m,north_m,up_m\n" + rows("{year:.4f},{e},{n},{u}"),
    "parts.csv": "site,year,month,day,e_m,n_m,u_m\n" + rows("ABCD,{t:%Y,%m,%d},{e},{n},{u}"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_series(tmp_path, name):
    network = read(tmp_path, {name: FILES[name]})
    assert [station[:4].upper() for station in network.stations] == ["ABCD"]
    assert_array_equal(network.times, DAYS)
    assert_allclose(network.positions[:, 0], MM - MM[0], atol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n"),
        lambda text: text.replace(" ", "\t").replace("-0.", "−0."),
        lambda text: text.replace(" ", ","),
        lambda text: "Saved from a sheet\n" + text.replace(" ", ";").replace(".", ","),
    ],
)
def test_a_layout_that_was_saved_again(tmp_path, change):
    network = read(tmp_path, {"a": change(FILES["a.tenv"])})
    assert_allclose(network.positions[:, 0], MM - MM[0], atol=1e-5)


@pytest.mark.parametrize("row", [1, 9])
def test_a_spoilt_row_is_never_skipped(tmp_path, row):
    lines = FILES["a.tenv"].splitlines()
    lines[row - 1] = lines[row - 1].replace(" 0.001 ", " x ", 1)
    with pytest.raises(InputError, match=f"row {row}, column 'sigma_east_m': 'x'"):
        read(tmp_path, {"a": "\n".join(lines)})


# East, north and up in mm, from each file's first row to its second.
@pytest.mark.parametrize(
    ("name", "station", "day", "change"),
    [
        ("00NA.pos", "00NA", "2008-03-27", (2.88, -1.42, 3.43)),
        ("CAND.sio.noamf_frame.pos", "CAND", "1999-08-21", (-0.21, 0.36, 4.6)),
        ("00NA.tenv", "00NA", "2008-03-27", (0.717, 4.027, 8.45)),
        ("CHUM.series", "CHUM", "2001-01-01", (-1.275, -0.248, 2.973)),
        ("BJFS.ios_gamit_raw.neu", "BJFS", "1999-03-01", (2.53, -2.9, 3.33)),
        ("vyas.neu", "vyas", "1998-07-29", (1.2, 0.1, 1.2)),
        ("SPOTGINS_CRAL00FRA.enu", "CRAL00FRA", "2010-02-09", (-0.96, 3.252, 2.05)),
        ("position.BVPP.cwu.nam14.csv", "BVPP", "2000-11-04", (-0.91, 1.44, np.nan)),
        ("HOLD_e.fits.csv", "HOLD", "2007-03-16", (-14.66, np.nan, np.nan)),
        ("geonet_f5_layout.pos", "000000", "2008-03-27", (2.88, -1.42, 3.43)),
        ("ngl_layout.kenv", "00NA", "2008-03-27", (2.88, -1.42, 3.43)),
    ],
)
def test_real_files(shared_data, tmp_path, name, station, day, change):
    (tmp_path / "s").write_text(STATIONS.replace("ABCD", station))
    network = read_network(shared_data / "gnss/layouts" / name, stations=tmp_path / "s")
    assert (network.stations, network.times[0]) == ([station], np.datetime64(day))
    assert_allclose(network.positions[1, 0], change, atol=0.1 if "f5" in name else 1e-5)


def test_ngls_list_of_stations(tmp_path):
    listed = "Sta  Lat(deg)   Long(deg) Hgt(m) NumSol StaOrigName\nABCD 35.9394 239.5663 568.4 7\n"
    network = read(tmp_path, {"a": FILES["a.tenv"]}, listed + "EFGH 1.0 2.0 3.0 4 Two, words\n")
    assert_allclose(network.coordinates, [[35.9394, -120.4337]])


@pytest.mark.filterwarnings("error")
def test_a_file_for_each_component(tmp_path):
    files = {
        f"ABCD_{name}.csv": f"date-time, {name} (mm), error (mm)\n"
        + rows(f"{{t:%F}}T11:5{axis}:00Z,{{mm[{axis}]:.2f}},{axis + 1}")
        for axis, name in enumerate("enu")
    }
    network = read(tmp_path, files)
    assert_allclose(network.positions[:, 0], MM - MM[0], atol=1e-9)
    assert_array_equal(network.sigmas[0, 0], [1, 2, 3])


@pytest.mark.filterwarnings("ignore:.*repeats an earlier row")
@pytest.mark.parametrize("start", [10, 15])
def test_files_with_different_reference_positions_join_without_a_step(tmp_path, start):
    files = {"b": pos(NOONS[start:], MM[start:], east=6.0), "a": pos(NOONS[:15], MM[:15])}
    assert_allclose(read(tmp_path, files).positions[:, 0], MM - MM[0], atol=1e-5)


def test_files_whose_origins_are_not_known(tmp_path):
    def parts(start, zero):
        later = rows(ROW, NOONS[start:], MM[start:] - zero)
        return {"a": TABLE + rows(ROW, NOONS[:15], MM[:15]), "b": TABLE + later}

    assert_allclose(read(tmp_path, parts(15, 0)).positions[:, 0], MM - MM[0], atol=1e-9)
    with pytest.warns(UserWarning, match="repeats an earlier row"):
        assert_allclose(read(tmp_path, parts(10, 50)).positions[:, 0], MM - MM[0], atol=1e-9)
    with pytest.warns(UserWarning, match="b, row 2: station ABCD starts from another origin"):
        assert_allclose(read(tmp_path, parts(15, MM[15])).positions[:, 0], MM - MM[0], atol=2)


def test_daily_solutions_share_a_day_and_others_keep_their_times(tmp_path):
    stamps = DAYS + pd.to_timedelta(np.random.default_rng(0).integers(0, 1440, 30), "min")
    both = TABLE + rows(ROW, stamps) + rows(ROW.replace("ABCD", "EFGH"))
    assert_array_equal(read(tmp_path, {"a": both}, STATIONS + "EFGH,0,91").times, DAYS)
    hours = pd.date_range("2020-01-01", periods=30, freq="6h")
    for text in (pos(hours), TABLE + rows(ROW, hours)):
        assert_array_equal(read(tmp_path, {"a": text}).times, hours)


def test_identical_rows_are_left_out_with_one_note(tmp_path):
    with pytest.warns(UserWarning, match="row 32 repeats an earlier row.*2 more"):
        network = read(tmp_path, {"a": TABLE + rows(ROW) + rows(ROW, NOONS[:3], MM[:3])})
    assert_array_equal(network.times, DAYS)


def test_values_that_cannot_be_right(tmp_path):
    def placed(*longitudes):
        return "station,date,east_mm,north_mm,latitude,longitude\n" + "".join(
            f"S{n},2020-01-01,0,0,-38.5,{each}\n" for n, each in enumerate(longitudes)
        )

    with pytest.raises(
        InputError, match=r"row 3, column 'longitude': 1.78e\+08 is not a longitude"
    ):
        read(tmp_path, {"a": placed(178, 1.78e8)})
    with pytest.warns(UserWarning, match="row 5: station S3 is [0-9,]+ km from the nearest"):
        read(tmp_path, {"a": placed(178, 178.2, 178.4, 17.8)})
    with pytest.warns(UserWarning, match="Check the unit"):
        read(tmp_path, {"a": TABLE.replace("_mm", "_m") + rows(ROW)})
    with pytest.warns(UserWarning, match="row 32, column 'east_mm': -9999 is read as a missing"):
        network = read(tmp_path, {"a": TABLE + rows(ROW) + "ABCD,2004-01-19,-9999,1,1"})
    assert np.isnan(network.positions[-1, 0, 0])
    (tmp_path / "f").write_text(
        "latitude,longitude,depth_km,strike,dip,length_km,width_km,rake\n0,0,12000,0,10,4e4,3e4,90"
    )
    with pytest.raises(InputError, match=r"row 2: depth_km .* in km"):
        read_fault(tmp_path / "f")
