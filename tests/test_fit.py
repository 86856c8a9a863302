from pathlib import Path

import numpy as np
import pytest

import basins
from basins._io.table import read_table

FEEDBACK = basins.load_model("feedback")
WRONG = FEEDBACK.with_params(beta=1.3, epsilon=6.5)
FREE = ["alpha", "beta", "epsilon"]


def observations(alpha=0.85, seed=0):
    """With 1% noise, at uneven times, from another method and a finer step than the fit's."""
    rng = np.random.default_rng(seed)
    sol = basins.solve(FEEDBACK, None, alpha, 8, 2**-11, method="trapezoid")
    rows = np.sort([0, len(sol.t) - 1, *rng.choice(len(sol.t), 58, replace=False)])
    x, y = (sol.x[rows] * (1 + 0.01 * rng.normal(size=(60, 2)))).T
    return {"t": sol.t[rows], "X": x, "Y": y}


def test_order_and_parameters_are_recovered():
    result = basins.fit(WRONG, observations(), FREE)
    assert result.converged
    assert result.alpha == pytest.approx(0.85, abs=0.02)
    assert result.params == pytest.approx(dict(FEEDBACK.params), rel=0.05)
    assert result.model.params == result.params
    assert "<img" in result._repr_html_()


@pytest.mark.thorough
def test_standard_errors_match_the_scatter_between_data_sets():
    fits = [
        basins.fit(FEEDBACK, observations(seed=k), FREE, x0=(0.25, 0.2), iterations=20)
        for k in range(12)
    ]
    for name in FREE:
        scatter = np.std([fit.values[name] for fit in fits], ddof=1)
        assert 0.5 < np.mean([fit.errors[name] for fit in fits]) / scatter < 2


def test_gaps_an_unobserved_variable_and_own_orders():
    data = observations((0.7, 0.9))
    data["X"][5:12] = np.nan
    data = {"day": data["t"], "prey": data["X"]}
    free = ["alpha_X", "alpha_Y", "x0"]
    result = basins.fit(FEEDBACK, data, free, time="day", columns={"X": "prey"}, x0={"Y": 0.3})
    assert result.converged
    for name, true in {"alpha_X": 0.7, "alpha_Y": 0.9, "x0_X": 0.25, "x0_Y": 0.2}.items():
        assert abs(result.values[name] - true) < 3 * result.errors[name] < 0.15 * true


def test_it_says_when_it_did_not_converge():
    with pytest.warns(basins.ConvergenceWarning):
        result = basins.fit(WRONG, observations(), FREE, iterations=2)
    assert not result.converged
    assert "NOT CONVERGED" in repr(result)


def test_limit_that_binds_is_reported():
    result = basins.fit(WRONG, observations(), FREE, limits={"beta": (1, 1.5)})
    assert result.converged
    assert result.params["beta"] == pytest.approx(1.5)
    assert "beta ended at its limit" in result.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": ["epsilom"]}, "Did you mean 'epsilon'"),
        ({"free": ["alpha", "alpha_X"]}, "twice"),
        ({"free": []}, "empty"),
        ({"time": "time"}, "no time column"),
        ({"data": {"t": [0, 1], "Z": [1, 2]}}, "No column is named X or Y"),
        ({"data": {"t": [0, 1], "X": [1, 2, 3]}}, r"shape \(3,\)"),
        ({"data": {"t": [0, 1], "X": [1, np.nan]}}, "cannot determine"),
        ({"t0": 0.5}, "after the first"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_fits(change, message):
    data = {"t": [0, 1, 2], "X": [1, 2, 3], "Y": [1, 2, 3]}
    with pytest.raises(basins.InputError, match=message):
        basins.fit(FEEDBACK, **{"data": data, "free": FREE, **change})


CLEAN = "t,X,Y\n0,0.25,1200\n0.5,,-3.5\n2,1e-3,7\n"


def read(content, **options):
    Path("d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table("d.csv", "t", ["X", "Y"], options.get("decimal"), None).columns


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
    columns = read(content)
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
        ("year,X\n0,1\n1,2\n", "time=.*year"),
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
    assert read("t;X\n0;1.200\n", decimal=",")["X"] == [1200]
    assert read("t;X\n0;1.200\n", decimal=".")["X"] == [1.2]
