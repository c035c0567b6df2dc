import numpy as np
import pytest

from jaxdecon import InputError
from jaxdecon.io.tables._table import parse_table


def dates(*cells, order=None):
    text = "when\ty\n" + "".join(f"{cell}\t1\n" for cell in cells)
    return parse_table(text, "f", date_order=order).dates(0)


@pytest.mark.parametrize(
    "cell",
    [
        *("2012-08-14", "2012/8/14", "2012.08.14", "20120814", "2012-227", "2012年8月14日"),
        *("14/08/2012", "08/14/2012", "8/14/12", "14.08.2012", "14-08-2012", "2012-Aug-14"),
        *("14-Aug-2012", "14-AUG-12", "14 August 2012", "14aug2012", "14th Aug. 2012"),
        *("Aug 14 2012", "August 14, 2012", "Tuesday, August 14, 2012", "Aug 14 2012 12:00 AM"),
        "2012-08-13 24:00:00",
    ],
)
def test_days(cell):
    assert dates(cell)[0] == np.datetime64("2012-08-14")


@pytest.mark.parametrize(
    "cell",
    [
        *("2012-08-14T15:07:52Z", "2012-08-14 15:07:52 UTC", "2012-08-14t15:07:52,000"),
        *("20120814T150752Z", "20120814150752", "20120814_150752", "2012-08-15T00:37:52+0930"),
        *("8/14/2012 3:07:52 PM", "Aug 14, 2012 at 3:07:52\u202fp.m.", "14.08.2012 17:07:52 CEST"),
        *("Tue, 14 Aug 2012 08:07:52 -0700", "Tue Aug 14 15:07:52 2012"),
        *("14 Aug 2012 17:07:52 GMT+2", "Tue Aug 14 11:07:52 EDT 2012"),
    ],
)
def test_times_and_zones(cell):
    assert dates(cell)[0] == np.datetime64("2012-08-14T15:07:52")


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["01/02/2020", "NA", "13/02/2020"], None, "2020-02-01"),
        (["01/02/2020", "01/13/2020"], None, "2020-01-02"),
        (["01/02/2020"], "dmy", "2020-02-01"),
        (["01/02/2020"], "mdy", "2020-01-02"),
        (["21/02/03"], "ymd", "2021-02-03"),
        (["05/05/2020"], None, "2020-05-05"),
        (["14/08/98"], None, "1998-08-14"),
        (["2020-01-02"], "dmy", "2020-01-02"),
        (["2599-12-31T12:30 PM"], None, "2599-12-31T12:30"),
    ],
)
def test_the_column_or_the_option_settles_the_order(cells, order, first):
    assert dates(*cells, order=order)[0] == np.datetime64(first)


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        (["05/05/2020", "01.02.2020"], None, r"row 3.*'01.02.2020'.*--date-order dmy\|mdy "),
        (["21/02/03"], None, r"--date-order dmy\|ymd"),
        (["13/02/2020", "02/14/2020"], None, "no one order"),
        (["13/02/2020"], "mdy", "month first.*--date-order"),
        (["13/02/2020"], "ymd", "year first.*--date-order"),
        (["2020-01-01"], "day", "must be 'dmy'"),
        (["2020-01-01", "2021-02-29"], None, "row 3.*no such day"),
        (["2021-366"], None, "no such day"),
        (["2020-01-01 13:00 PM"], None, "no such time"),
        (["2020-01-01 10:60"], None, "no such time"),
        (["2020-01-01 10:00 IST"], None, "zone IST.*offset"),
        (["41135"], None, "serial day"),
        (["2020-01-01", "10:00:00"], None, "row 3"),
        (["2020-01-01", "soon", "2020-01-03"], None, "row 3.*'soon' is not a date"),
    ],
)
def test_refusals(cells, order, message):
    with pytest.raises(InputError, match=message):
        dates(*cells, order=order)


@pytest.mark.parametrize(
    "text",
    [
        "time\nAug 14, 2012 3:07:52 PM\nAug 14, 2012 3:07:53 PM",
        "Aug 14 2012 15:07:52\nAug 14 2012 15:07:53",
        "time\n2012-08-14 15:07:52,000\n2012-08-14 15:07:53,000",
        "time y\n2012-08-14 15:07:52 -1000\n2012-08-14 15:07:53 5",
        "2012-08-14 15:07:52 -1000\n2012-08-14 15:07:53 -1200",
        "time y\n14 Aug 2012 3:07:52 PM 1.5\n14 Aug 2012 3:07:53 PM 2",
        "2012-08-14T15:07:52,17\n2012-08-14T15:07:53,4",
        "2012-08-14T15:07:52,000\n2012-08-14T15:07:53,250",
        "time,date\n15:07:52,14/08/2012\n15:07:53,14/08/2012",
    ],
)
def test_a_date_is_one_cell_whatever_the_delimiter(text):
    assert parse_table(text, "f").dates(0)[0] == np.datetime64("2012-08-14T15:07:52")
