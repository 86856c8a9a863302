"""No column, date or flag is read by a guess that goes unsaid, and each hint leads somewhere."""

import datetime
import os
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import basins
from basins._cli import app
from basins._io.table import Dialect, read_table
from support import python


def table(text, name="data.csv"):
    if text:
        Path(name).write_text(text)
    found = read_table(name, "t", ["hare", "lynx"], Dialect())
    return {k: v.tolist() for k, v in found.columns.items()}, " ".join(found.notes)


@pytest.mark.parametrize(
    "header", ["hare mean,hare (SD)", "Mean hare (n),hare [s.e.]", "hare (mean),hare (95% CI)"]
)
def test_spread_is_not_taken_for_the_value(header):
    columns, notes = table(f"t,{header}\n0,30,3\n1,47,4")
    assert columns["hare"] == [30, 47]
    assert f"hare from {header.split(',')[0]!r}" in notes


@pytest.mark.parametrize(
    ("first", "second"),
    [("2001/02", "2002/03"), ("1999-00", "2000-01"), ("2011/2012", "2012/2013")],
)
def test_seasons_are_a_year_apart(first, second):
    columns, notes = table(f"Year,hare\n{first},30\n{second},47")
    assert (np.diff(columns["t"]).tolist(), "as a season" in notes) == ([1], True)


def test_months_stay_months():
    assert table("t,hare\n2001/02,30\n2001/03,47")[0]["t"] == [0, 28]


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_row_names_as_r_writes_them(delimiter):
    text = '"t" "hare"\n"1" 0 30\n"7" 1 NA\n'.replace(" ", delimiter)
    np.testing.assert_equal(table(text)[0], {"t": [0, 1], "hare": [30, np.nan]})
    assert "taken as its name" in table(text)[1]


@pytest.mark.parametrize("code", [-999, -9999, -99.9])
def test_code_for_a_missing_value(code):
    columns, notes = table(f"t,hare,lynx\n0,30,-2\n1,{code},{code}")
    np.testing.assert_equal((columns["hare"], columns["lynx"]), ([30, np.nan], [-2, code]))
    assert re.search("hare holds .* as a gap.* lynx holds .* as a number", notes)


@pytest.mark.parametrize(
    ("times", "want"),
    [
        ([datetime.time(9), datetime.time(10, 30)], [9, 10.5]),
        ([datetime.timedelta(minutes=45), datetime.timedelta(days=1, hours=2)], [0.75, 26]),
        ([datetime.time(23), datetime.datetime(1900, 1, 1, 1)], [23, 25]),
        (["11:30 AM", "12:15 PM"], [11.5, 12.25]),
    ],
)
def test_clock_times_and_durations_count_in_hours(times, want):
    book = openpyxl.Workbook()
    for row in [("time", "hare"), *zip(times, (30, 47), strict=True)]:
        book.active.append(row)
    book.save("data.xlsx")
    columns, notes = table(None, "data.xlsx")
    assert (columns["t"], "in hours" in notes) == (want, True)


def test_clock_that_passes_midnight_is_asked_about():
    with pytest.raises(basins.InputError, match="line 3.* next day"):
        table("t,hare\n23:00,30\n1:00,47")


ALLEE = """\
[equations]
N = r*N*(N/20 - 1)*(1 - N/K)
[params]
r = 1
K = 100
[bounds]
N = [0, 120]
"""


def model_with(old="", new=""):
    Path("allee.toml").write_text(ALLEE.replace(old, new))
    return basins.load_model("allee.toml")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[0, 120]", "0 to 120"),
        ("[0, 120]", "0..120"),
        ("[0, 120]", "0:120"),
        ("*(1 - N", "\n  *(1 - N"),
        ("*(1 - N", "*  # crowding\n(1 - N"),
        ("*(1 - N", " ...\n*(1 - N"),
        ("[bounds]", "[initial]\nN = 50\n[bounds]"),
        ("[bounds]", "[Initial conditions]\nN = 50\n[bounds]"),
    ],
)
def test_other_ways_to_type_a_model(old, new):
    model, plain = model_with(old, new), model_with()
    assert model.bounds == plain.bounds
    assert model.field(0, np.ones(1), model.params) == plain.field(0, np.ones(1), plain.params)
    assert ("N = 50" in new) == ("x0" in model.defaults)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("1 000", 1e3), ("12 500 000", 12.5e6), ("2x10^-2", 0.02), ("1.5 x 10^3", 1500), ("80%", 0.8)],
)
def test_following_a_hint_gives_what_was_meant(typed, meant):
    with pytest.raises(basins.InputError) as caught:
        model_with("100", typed)
    hinted = re.search(r" as (\S+)\.\n", str(caught.value))[1]
    assert model_with("100", hinted).params["K"] == meant


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("K = 100 kg", "before 'kg'. A unit"),
        ("K = 100\nK = 90", "Line 6: K is given twice"),
        ("K = 100\n[params]", "Line 6: The table .params. stands twice"),
        ("K 100", "Line 5: This line is no name = value"),
    ],
)
def test_no_hint_misleads(new, words):
    with pytest.raises(basins.InputError, match=words):
        model_with("K = 100", new)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("map allee.toml --axis N=0-100", "the difference -100. A range is written 0:100"),
        ("sweep allee.toml --values 0.7-0.9", "-0.2. A range is written 0.7:0.9:COUNT"),
        ("map allee.toml --bounds N=0-100", "with a colon, as in 0:100"),
        ("solve allee.toml --x0 1 --alpha 0,8", "Write --alpha 0.8"),
        ("solve allee.toml --x0 1 --alpha 80%", "Write 80% as 0.8"),
        ("solve allee.toml --x0 1 --order 0.8 --tmax 5", "order 0.8, .* t_end = 5"),
        ("solve allee.toml --x0 1 --alpha 0.8 --t_end 6", "t_end = 6"),
        ("equilibria allee", "Did you mean 'allee.toml'"),
        ("equilibria allee.toml", r"stable at orders\n.*all up to 1\n.*none\n"),
        ("--help", r"panels,\s+shares\s+and\s+an\s+animation\."),
        (
            "map generalist --axis alpha=0.7:0.9:8 --axis E2=0.003:0.004:8 --dry-run",
            "1,048,576 runs in each map. To hold them fixed, add --axis X=0.0005 --axis Y=8",
        ),
    ],
)
def test_command_says_how_it_read_its_flags(line, words):
    model_with()
    assert re.search(words, CliRunner().invoke(app, line).output)


@pytest.mark.thorough
@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("fault", ["open", "open inside", "another's"])
def test_cache_that_others_can_change_is_not_used(fault, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("BASINS_CACHE_DIR", "cache")
    code = """
import os, sys
from basins._cli.cache import keeping_programs
sys.stderr = sys.stdout
with keeping_programs(True):
    print("JAX_COMPILATION_CACHE_DIR" in os.environ)
"""
    assert python(code) == "True\n"
    (inner,) = Path("cache").iterdir()
    if fault != "another's":
        (inner if fault == "open inside" else inner.parent).chmod(0o777)
    elif os.geteuid():
        pytest.skip("only root can give a folder away")
    else:
        os.chown(inner, 12345, -1)
    assert re.fullmatch("Note: Other users can change cache.*\nFalse\n", python(code))
