"""The table reader never drops or moves a value unsaid."""

import datetime
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import basins
from basins._cli import app
from basins._io.table import Dialect, read_table

CLEAN = "t,X,Y\n0,0.25,1200\n0.5,,-3.5\n2,1e-3,7\n"


def read(content, **options):
    Path("d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table("d.csv", "t", ["X", "Y"], Dialect(**options))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Größen, 2024\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
        CLEAN.replace("1200", '"1,200"').replace(",,", ",NA,").replace("-3", "−3"),
        CLEAN.replace("t,X,Y", " T (days) , x , y ").replace("\n0.5", "\n,,\n\n0.5"),
        CLEAN.replace("Y\n", "Y\ndays,kg,kg\n") + "Total,0.251,1203.5\nSource: a notebook\n",
        "# counts\n" + CLEAN.replace(",,", ",nan,").replace(",", "   "),
        'Y,note,t,X\n1200,"a, b",0,"0,25"\n"-3,5",,"0,5",\n7,,2,"0,001"\n',
    ],
    ids=lambda _: "",
)
def test_tables_as_spreadsheets_save_them(content):
    columns = read(content).columns
    want = {"t": [0, 0.5, 2], "X": [0.25, np.nan, 0.001], "Y": [1200, -3.5, 7]}
    assert columns.keys() == want.keys()
    for name, values in want.items():
        np.testing.assert_array_equal(columns[name], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;X\n0;1.200\n1;2.500\n", "line 2, column X.*ambiguous"),
        ("t;X\n0;1.5\n1;2,5\n", "decimal point.*decimal comma"),
        ("t,X\n0,1,5\n1,2,5\n", "3 cells under a header of 2"),
        ("t,X\n0,1\n1,1O\n", "'1O' .line 3, column X"),
        ("t,X\n0,1\n2024-01-05,2\n", "2024-01-05"),
        ("t,X\n0,1\none,2\n2,3\n", "'one' .line 3"),
        ("t,X\n0,1\n,2\n", "no t"),
        ("t,X\n0,1\n1;2\n2,3\n", "Line 3"),
        ("t,X,X\n0,1,2\n", "could each be"),
        ("age,X\n0,1\n1,2\n", "time=.*age"),
        ("year,month,X\n0,1,2\n", "'year' and 'month' could each be the time"),
        ("t,X,Y\n0,30,4\n#REF!,47,6\n2,70,9\n", "Line 3 has values but no t"),
        ("X,t\n30,0\n#47,1\n", "'#47' .line 3"),
        ("t,X,Y\n0,30,4\n\nwhen,lynx,hare\n2,9,70\n", "Line 4 looks like the header"),
        ("t,X\n01/02/2020,1\n01/03/2020,2\n", "ambiguous: it could be 2020-02-01 or 2020-01-02"),
        ("t,X\n2020-02-28,1\n2020-02-30,2\n", "'2020-02-30' .line 3.*not a date"),
        ("t,X\n20200228,1\n20200230,2\n", "line 3.*not a date"),
        ("t,X\n", "no rows"),
        ("", "no header"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=lambda _: "",
)
def test_doubtful_tables_name_the_cause(content, message):
    with pytest.raises(basins.InputError, match=message):
        read(content)


def test_decimal_option_settles_an_ambiguous_table():
    assert read("t;X\n0;1.200\n", decimal=",").columns["X"] == [1200]
    assert read("t;X\n0;1.200\n", decimal=".").columns["X"] == [1.2]


NAN = np.nan


@pytest.mark.parametrize(
    ("content", "x", "y", "note"),
    [
        (
            "sample,t,X,Y\n#1,0,30,4\n#2,1,47,6\n3,2,70,9\n",
            [30, 47, 70],
            [4, 6, 9],
            "as data: lines 2, 3",
        ),
        ("ratio,t,X,Y\n#DIV/0!,0,30,0\n7.8,1,47,6\n7.7,2,70,9\n", [30, 47, 70], [0, 6, 9], ""),
        ("X,t,Y\n30,0,4\n#DIV/0!,1,6\n70,2,9\n", [30, NAN, 70], [4, 6, 9], "as gaps: line 3"),
        ("X;t;Y\n30;0;4\n#WERT!;1;6\n70;2;#NAME?\n", [30, NAN, 70], [4, 6, NAN], "lines 3, 4"),
        ("t,X,Y\n0,30,4\n1,47,6\n\nt,Y,X\n2,9,70\n", [30, 47, 70], [4, 6, 9], ""),
        ("t,X\n0,30\n1,47\nY,Time\n9,2\n", [30, 47, NAN], [NAN, NAN, 9], ""),
        ("t,X,Y\n0,30,4\n1,47\n2,70,9\n", [30, 47, 70], [4, NAN, 9], "too few cells.*line 3"),
        (
            "Pelts\nt,X,Y\n0,30,4\n#0.5,9,9\n1,47,6\n2,70,9\nSum,147,19\n",
            [30, 47, 70],
            [4, 6, 9],
            "Read 3 rows, and skipped 3.*lines 1, 4, 7",
        ),
        ("# t X Y\n0 30 4\n1 47 6\n2 70 9\n", [30, 47, 70], [4, 6, 9], ""),
        ("Date,X,Y\n43891,30,4\n43892,47,6\n43893,70,9\n", [30, 47, 70], [4, 6, 9], "2020-03-01"),
        ("Time,X,Y\n0,30,4\n1,47,6\n2,70,9\n", [30, 47, 70], [4, 6, 9], ""),
        ("Year (AD),x,y\n0,30,4\n1,47,6\n2,70,9\n", [30, 47, 70], [4, 6, 9], ""),
    ],
    ids=lambda _: "",
)
def test_every_value_stays_in_its_place(content, x, y, note):
    table = read(content)
    np.testing.assert_array_equal([table.columns[k] for k in "tXY"], [[0, 1, 2], x, y])
    notes = [each for each in table.notes if not each.startswith("Read t from")]
    assert re.search(note, " ".join(notes)) and bool(note) == bool(notes)
    assert table.time_name.casefold().strip("# ") == "t" or notes != table.notes


SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %B %Y"]
SPELLINGS += ["%b %d, %Y", "%d-%b-%y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"]


@settings(max_examples=60)
@given(
    first=st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)),
    days=st.lists(st.integers(1, 900), min_size=1, max_size=5),
    spelling=st.sampled_from(SPELLINGS),
)
def test_dates_count_as_days_or_are_called_ambiguous(first, days, spelling):
    rows = (f"{first + datetime.timedelta(n):{spelling}};1\n" for n in [0, *days])
    try:
        table = read("Date;X\n" + "".join(rows))
    except basins.InputError as error:
        outcome = "ambiguous" in str(error) and spelling.startswith(("%d/", "%m/"))
    else:
        outcome = table.columns["t"].tolist() == [0, *days] and str(first) in table.notes[-1]
    assert outcome


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("d.xlsx")
    return Path("d.xlsx").read_bytes()


def test_workbooks():
    day = [datetime.datetime(2020, 2, 28) + datetime.timedelta(n) for n in (0, 2, 2.5)]
    counts = [
        ["Counts"],
        [],
        ["Date", "X", "Y"],
        [day[0], 1.234, "0,5"],
        [day[1], None, 2],
        [day[2], "#N/A"],
    ]
    table = read(workbook(notes=[["Read me"]], counts=counts))
    want = [[0, 2, 2.5], [1.234, NAN, NAN], [0.5, 2, NAN]]
    np.testing.assert_array_equal([table.columns[k] for k in "tXY"], want)
    two = workbook(a=[["t", "X"], [0, 1]], b=[["t", "X"], [0, 2]])
    assert read(two, sheet="b").columns["X"] == [2]
    with pytest.raises(basins.InputError, match="sheets a, b all fit"):
        read(two)
    with pytest.raises(basins.InputError, match="=A2.*line 2"):
        read(workbook(a=[["t", "X"], [0, "=A2+1"]]))


def test_fit_counts_its_rows_and_takes_dates_in_arrays():
    model = basins.Model.from_equations({"X": "-k*X"}, {"k": 2})
    days, x = np.datetime64("2020-02-27") + np.arange(5), np.exp(-np.arange(5) / 2)
    Path("d.csv").write_text("Decay\ndate,X\n" + "".join(map("{},{}\n".format, days, x)))
    for data, skipped in (
        ("d.csv", 1),
        ({"date": days, "X": x}, 0),
        ({"t": days.tolist(), "X": x}, 0),
    ):
        found = basins.fit(model, data, "k", method="rk4", starts=1, iterations=20)
        assert found.params["k"] == pytest.approx(0.5, rel=1e-5)
        assert (found.rows_read, found.rows_skipped) == (5, skipped)
        assert f"5 rows read, {skipped} skipped" in repr(found)


@pytest.mark.parametrize(
    ("content", "flag"),
    [("age,X\n0,1\n", "--time"), ("t,Z\n0,1\n", "--column"), ("t;X\n0;1.200\n", "--decimal")],
)
def test_command_line_names_flags(content, flag):
    Path("d.csv").write_text(content)
    message = CliRunner().invoke(app, ["fit", "feedback", "d.csv"]).stderr
    assert flag in message
    assert f"{flag[2:]}=" not in message and "columns=" not in message
