import gzip

import numpy as np
import pytest

from jaxdecon._errors import InputError
from jaxdecon.io.tables._table import parse_table, read_table

PLAIN = "Süd,b\n1.5,-2\n0.25,3e2\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    (tmp_path / "a").write_bytes(PLAIN.encode(encoding))
    (tmp_path / "b").write_bytes(gzip.compress(PLAIN.encode(encoding)))
    assert read_table(tmp_path / "a").names == read_table(tmp_path / "b").names == ["Süd", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "a,b\r\n1.5,-2\r\n0.25,3e2",
        "a,b\r1.5,-2\r0.25,3e2\r",
        "a;b\n1,5;-2\n0,25;3e2",
        "sep=;\na;b\n1.5;−2\n.25;3D2",
        "a\tb\n1,5\t-2\n0,25\t300",
        "  a   b\n 1.5  -2\n 0.25 +300",
        "a b\n1,5 -2,0\n0,25 300,0",
        '"a", "b"\n"1,5", "-2"\n"0,25", "300"',
        "My data, from Tuesday\n\na,b\n1.5,-2\n\n,\n0.25,300\n,\n",
        "My data,\na,b\n(m),(m)\n1.5,-2\n# a remark\n0.25,300",
        "a b\n1,5 -2\n0,25 300",
        "Run 7 on day 2\na b\n1.5 -2\n0.25 300",
        "# a b\n1.5 -2\n0.25 300",
        "a,b,\n1.5,-2,\n0.25,300,",
        "a,b\n1.5,-2,\n0.25,300,",
        "Rate,20\nDate,2020-01-01\n\na,b\n1.5,-2\n0.25,300",
        ",,\n,a,b\n,1.5,-2\n,0.25,300",
        "a,b\n-,-\n1.5,-2\na,b\n0.25,300\nTotal,298",
        "```csv\na,b\n1.5,-2\n0.25,300\n```",
        "| a | b |\n|----|----|\n| 1.5 | -2 |\n| 0.25 | 300 |",
    ],
)
def test_layouts(text):
    table = parse_table(text, "f")
    assert table.names == ["a", "b"]
    assert [table.numbers(c).tolist() for c in range(table.width)] == [[1.5, 0.25], [-2, 300]]


@pytest.mark.parametrize(
    ("text", "names", "first"),
    [
        ("1.5,2\n3,4", None, [1.5, 3]),
        ("A title\n1.5,2\n3,4", None, [1.5, 3]),
        ("NA,nan\n3,4.5", None, [np.nan, 3]),
        ("Made;14 Aug 2012\nch1;ch2\n1,5;2\n3;4", ["ch1", "ch2"], [1.5, 3]),
        ("14 Aug 2012\ny\n1.5\n3\n4", ["y"], [1.5, 3, 4]),
        ("Three short words\na b c\n1.5 2 3\n3 4 5", ["a", "b", "c"], [1.5, 3]),
        ("y\n1,5\n2,25", ["y"], [1.5, 2.25]),
        ("1,05\n2,25", None, [1.05, 2.25]),
        ("i,q\n1,5\n2,25", ["i", "q"], [1, 2]),
        ("t,101,102\n0,1.5,2\n1,3,4", ["t", "101", "102"], [0, 1]),
        ("0,1,2\n5,1.5,2\n6,3,4", ["0", "1", "2"], [5, 6]),
        ("y\n1\n#N/A\nNULL\n-\n2\n3", ["y"], [1, np.nan, np.nan, np.nan, 2, 3]),
    ],
)
def test_headers_and_missing_values(text, names, first):
    table = parse_table(text, "f")
    assert table.names == names
    np.testing.assert_array_equal(table.numbers(0), first)


def test_columns_are_found_in_any_spelling_and_codes_stay_text():
    table = parse_table("STATION,East (km)\n007,1\nNA,2", "f")
    assert (table.find("east_km"), table.find("north_km")) == (1, None)
    assert table.text(table.find("station")) == ["007", "NA"]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Обнинск", "cp1251"),
        ("Łódź", "cp1250"),
        ("つくば", "cp932"),
        ("乌鲁木齐", "gbk"),
        ("Děčín", "cp1250"),
        ("Muğla", "cp1254"),
        ("İzmir", "cp1254"),
        ("Tromsø", "cp1252"),
    ],
)
def test_another_code_page_is_read_with_a_warning(tmp_path, name, encoding):
    (tmp_path / "a").write_bytes(f"station,y\n{name},1.5".encode(encoding))
    with pytest.warns(UserWarning, match=f"code page {encoding}.*UTF-8"):
        assert read_table(tmp_path / "a").text(0) == [name]


def test_a_stray_byte_separate_accents_and_wide_digits(tmp_path):
    (tmp_path / "a").write_bytes("Su\u0308d,".encode() + b"\xe9t\xe9" + "\n１．５,2".encode())
    table = read_table(tmp_path / "a")
    assert (table.names, table.numbers(0).tolist()) == (["Süd", "été"], [1.5])


@pytest.mark.parametrize(
    "text",
    [
        'a,b\n"1,234.5",1\n"2,000",2\n0.5,3',
        "a;b\n1.234,5;1\n2.000;2\n0,5;3",
        "a;b\n1\u00a0234,5;1\n2\u00a0000;2\n0,5;3",
    ],
)
def test_thousands_are_read_where_the_column_shows_their_mark(text):
    assert parse_table(text, "f").numbers(0).tolist() == [1234.5, 2000, 0.5]


def test_a_long_table_keeps_its_rows_and_their_numbers():
    text = "a,b\n" + "".join(f"{n},{n}.5\n" for n in range(25_000))
    np.testing.assert_array_equal(parse_table(text, "f").numbers(1), np.arange(25_000) + 0.5)
    with pytest.raises(InputError, match="row 20002: it has 1 cells"):
        parse_table(text.replace("\n20000,", "\n"), "f")


def test_a_dash_among_pulse_times_is_reported():
    with pytest.warns(UserWarning, match="row 3, column 'toa': '-' is read as a missing value"):
        assert parse_table("toa\n1\n-\n3\n4", "f").digits(0) == ["1", "nan", "3", "4"]


def test_a_quoted_cell_may_span_lines():
    table = parse_table('name,y\n"two\nlines",1\nB,2', "f")
    assert (table.text(0), table.lines.tolist()) == (["two lines", "B"], [2, 4])


def test_dates_are_utc_and_never_guessed():
    dates = parse_table("t,y\n2020-01-02 03:00:00+01:00,1\n2020/01/03,2", "f").dates(0)
    assert dates.astype("datetime64[h]").astype(str).tolist() == ["2020-01-02T02", "2020-01-03T00"]
    with pytest.raises(
        InputError, match="row 2, column 't': '01/02/2020' may have the day or the month"
    ):
        parse_table("t,y\n01/02/2020,1", "f").dates(0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,x\n5,6", "f, row 4, column 'b': 'x' is not a number"),
        ("a,b\n1,x\n3,4\n5,6", "row 2, column 'b'"),
        ("a,b,c\nx,y,z\n3,4,5\n5,6,7", "row 2"),
        ("y\n1.2.3\n3\n5", "row 2"),
        ("a,b\n1,2\n-\n3,4\n5,6", "row 3: it has 1 cells"),
        ("a,b\n1,2\n3\n5,6", "row 3: it has 1 cells"),
        ("a,b\n1,2\n3,4,5\n5,6", "row 3: it has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5", "header names 2 columns"),
        ("a,b,c\n1.5,2\n3,4", "header names 3 columns"),
        ("a,b\n1,1_0\n2,3", "'1_0' is not a number"),
        ("y\nabout 1.5\n2\n3", "row 2"),
        ("y\n#DIV/0!\n2\n3", "row 2"),
        ("a,b\n1,inf", "infinite"),
        ("a;b\n1;2,5\n3;4.5", "decimal points elsewhere"),
        ("a\tb\n1\t2,500", "decimals or thousands"),
        ("a;b\n1;950\n2;1.234", "decimals or thousands"),
        ('a,b\n1,2\n"3,4\n5,6', "row 3: a quotation mark"),
        ("a;b\n1;1.234,5\n2;1.5", "thousands separators"),
        ("1,5\n2,25", "two columns or one number"),
        ("a,b\n", "no rows"),
        ("# nothing\n", "no rows"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "f").numbers(0 if text[0] == "y" else 1)
