import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station

from jaxdecon._errors import InputError
from jaxdecon.io.geodesy._stations import read_stations


@pytest.mark.parametrize(
    ("text", "geographic"),
    [
        ("station,latitude,longitude,elevation_m\nA,1.5,2,100", True),
        ("Lon (°);Lat (°);Name\n2;1,5;XX.A", True),
        ("station,east_km,north_km\nA,1.5,2", False),
        ("sensor x_m y_m\nA 1500 2000", False),
    ],
)
def test_tables(tmp_path, text, geographic):
    (tmp_path / "s").write_text(text, encoding="utf-8")
    stations = read_stations(tmp_path / "s")
    assert stations.geographic == geographic
    assert [(site.code.station, site.position) for site in stations.sites] == [("A", (1.5, 2))]


@pytest.mark.parametrize("kind", ["STATIONXML", "STATIONTXT"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_what_obspy_writes(tmp_path, kind, encoding):
    station = Station("A", 1.5, 2, 0, [Channel("BHZ", "00", 1.5, 2, 0, 0)], start_date="2001-01-01")
    path = tmp_path / "s[1]"
    Inventory([Network("XX", [station])]).write(str(path), kind)
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding)
    site = read_stations(path).sites[-1]
    assert (site.code, site.position) == (("XX", "A", "00", "BHZ"), (1.5, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,x,y\nA,1,2", "the columns are station, x, y"),
        ("A,1.5,2\nB,2,3", "no header"),
        ("station,lat,lon\nA,120,2", "row 2, column 'lat': 120 is not a latitude"),
        ("station,lat,lon\nA,1,2\n,3,4", "row 3.*no name"),
        ("<FDSNStationXML><Network", "cannot be read as StationXML"),
        ("", "empty"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=rf"s\.csv.*{message}"):
        read_stations(tmp_path / "s.csv")
