"""Shared terms, and equations as people type them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from basins._model.modelfile import read_model
from support import GRID, QUICK, WELL, assert_same_map

REST = "\n[params]\na = 1.5;\nb = 0.5\n[bounds]\nx = (0, 2)\ny = (0, 2*a)"


def loaded(equations, rest=REST):
    Path("m.toml").write_text(f"[equations]\n{equations}{rest}", "utf-8")
    return basins.load_model("m.toml")


@pytest.mark.parametrize(
    "equations",
    [
        "dx/dt = a*x - x*y\ndy/dt = -b*sin(y)^2",
        "d x(t)/dt = a*x(t) - x(t)*y(t)\nd/dt y = -b*sin(y(t))^2",
        "x' = a*x - x*y\ny’(t) = -b*sin(y)^2  # a curly prime",
        'D x = "a*x - x*y"\nD^alpha y(t) = -b*sin(y)^2',
        'x = a.*x - x.*y./1;\ny = "-b*sin(y).^2";',
        '"dx/dt" = "a*x - x*y"\ny = -b*np.power(math.sin(y), 2)',
        "x = a*x - f\ny = -g(b, sin(y))\n[definitions]\nf = x*y\ng(a, x) = a*sq(x)\nsq(u) = u^2",
    ],
)
def test_forms_of_one_model(equations):
    model = loaded(equations)
    assert model.bounds == {"x": (0, 2), "y": (0, 3)}
    got = model.field(0.0, np.array([2.0, 1.0]), model.params)
    np.testing.assert_allclose(got, [1, -0.5 * np.sin(1) ** 2], rtol=1e-6)


def test_matlab_indices_and_numpys_constants():
    model = basins.Model.from_equations({"x1'": "x(2)*e", "x2'": "x(1)*np.e"}, {"e": 3})
    np.testing.assert_allclose(model.field(0.0, np.array([1, 2]), model.params), [6, np.e])


def test_shared_term_among_the_equations_gets_a_note():
    with pytest.warns(basins.ModelWarning, match=r"f has no bounds.*\[definitions\]"):
        loaded("f = x/(1 + x)\nx = a*x - f*y\ny = f*y - b*y")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("x'' = -x", "two equations"),
        ("D^0.8 x = -x", "names an order"),
        ("D^a x = -x", "names an order"),
        ("x(n+1) = a*x", r"discrete = true.*- x"),
        ("x = -x\ndiscrete = true", "top of the file"),
        ("x' = -x\ndx/dt = x", "used twice"),
        ('x = "dx/dt = -x"', "right-hand side alone"),
        ('x = "-y\'"\ny = x', "derivative cannot stand"),
        (r"\frac{dx}{dt} &= -x \\", "LaTeX"),
        ("x = f\n[definitions]\nf = g\ng = 2*f", "circle: f needs g needs f"),
        ("x = f\n[definitions]\nf(u) = u", "f is a function"),
        ("x = f(x, 1)\n[definitions]\nf(u) = u", "takes 1 argument"),
        ("x = f(0)\n[definitions]\nf(u) = 1/u", "not a finite"),
        ("x = x\n[definitions]\nunused = zz", "Definition of unused.*unknown name"),
        ("x = x\n[definitions]\na = x", "used twice"),
        ("x = x\n[definitions]\nf(u, u) = u", "distinct arguments"),
    ],
)
def test_advice(equations, message):
    with pytest.raises(basins.InputError, match=message):
        loaded(equations, "\n[params]\na = 1")


def test_brackets_round_a_formula_make_no_list():
    assert loaded("x = -x", '\n[defaults]\nt_end = "(1 + 1)*max(2, 3)"').defaults["t_end"] == 6


def test_sbml_is_named():
    Path("m.xml").write_text('<?xml version="1.0"?>\n<sbml level="3">\n</sbml>')
    with pytest.raises(basins.InputError, match="This is SBML"):
        basins.load_model("m.xml")


@pytest.mark.parametrize(
    ("equation", "step", "first", "count", "message"),
    [
        ("f20(x)", "f{k}(u) = f{j}(f{j}(u))", "f0(u) = u*u", 20, "passes the limit"),
        ("f500(x)", "f{k}(u) = sin(f{j}(u))", "f0(u) = u", 500, "nested deeper"),
    ],
)
def test_limits_hold_after_expansion(equation, step, first, count, message):
    lines = [first, *(step.format(k=j + 1, j=j) for j in range(count))]
    with pytest.raises(basins.InputError, match=message):
        basins.Model.from_equations(
            {"x": equation}, definitions=dict(d.split(" = ") for d in lines)
        )


def test_definitions_reach_files_and_checkpoints():
    def model(power):
        equations = {"x": "r + x - cube(x)", "y": "-k*y"}
        return basins.Model.from_equations(
            equations, WELL.params, WELL.bounds, definitions={"cube(u)": f"u^{power}"}
        )

    basins.basin_map(model(3), GRID, **QUICK, checkpoint="kept").save("m.nc")
    assert_same_map(basins.load("m.nc").recompute(), basins.basin_map(WELL, GRID, **QUICK))
    with pytest.raises(basins.InputError, match="definitions cube"):
        basins.basin_map(model(5), GRID, **QUICK, checkpoint="kept")


FORMULA = [
    *"xyakt()+-*/^,.<>=&|!'[]{};#\\ 019",
    "f(",
    "g",
    "x(t-",
    "x(",
    "np.",
    ".*",
    "1e308",
    "sin(",
]
FORMULA += ["if(", ")then(", ")else(", "delay(x,", "not(", "==", "\n", '"', "²", "é"]
HEADS = ["x'", "dy/dt", "D x", "y", "f(u)", "f(t)", "g", "!k", "x(0)", "x(t+1)", "par k", "init x"]
HEADS += [
    "@ dt",
    "@ total",
    "@ meth",
    "aux q",
    "[definitions]\ng",
    "[params]\nk",
    "[bounds]\nx",
    "discrete",
    "",
]
PIECES = st.lists(st.sampled_from(FORMULA), max_size=8).map("".join)
LINES = st.tuples(st.sampled_from(HEADS), PIECES | st.sampled_from(["1", "-x", "a*g", "f(x)"]))


@pytest.mark.parametrize(
    ("name", "head"), [("m.toml", "[params]\na=1\n[equations]\n"), ("m.ode", "par a=1\n")]
)
@settings(max_examples=600)
@given(lines=st.lists(LINES.map("=".join) | st.text(max_size=8), max_size=4))
def test_any_text_gives_a_model_or_our_own_error(name, head, lines):
    Path(name).write_text(head + "\n".join(lines), "utf-8")
    try:
        assert read_model(name).variables
    except basins.InputError as error:
        assert str(error).startswith(name)
