"""Branches of equilibria, against closed forms and other programs; and their picture."""

import csv

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import basins
from basins._model.compiled import through_xla
from support import WELL, thorough


def written(equations, params, bounds=(-3, 3), **keywords):
    bounds = bounds if isinstance(bounds, dict) else dict.fromkeys(equations, bounds)
    return basins.Model.from_equations(equations, params, bounds, **keywords)


def scalar(text, **keywords):
    return written({"x": text}, {"r": 0}, **keywords)


def assert_points(diagram, expected, atol=1e-6, rtol=0):
    assert [p.kind for p in diagram.points] == [kind for kind, _ in expected]
    values = [p.value for p in diagram.points]
    np.testing.assert_allclose(values, [value for _, value in expected], rtol, atol)


BRUSSELATOR = written({"x": "a - (b+1)*x + x^2*y", "y": "b*x - x^2*y"}, {"a": 1, "b": 2}, (0, 9))
LORENZ = written(
    {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}, {"rho": 28}, (-40, 40)
)
FOLD = 2 / 27**0.5


def test_s_curve_is_one_branch_that_is_unstable_between_its_folds():
    d = basins.branches(WELL, "r", (-1, 1), alpha=0.9)
    assert_points(d, [("fold", -FOLD), ("fold", FOLD)])
    np.testing.assert_allclose(d.points[0].state, [3**-0.5, 0], atol=1e-6)
    (branch,), ordinary = d.branches, d.branches[0].kinds == ""
    x = branch.states[:, 0]
    np.testing.assert_allclose(branch.values, x**3 - x, atol=1e-9)
    assert (branch.stable == (3 * x**2 > 1))[ordinary].all()
    assert sorted(branch.values[[0, -1]]) == pytest.approx([-1, 1])
    assert not (branch.closed or d.notes)


@pytest.mark.parametrize(("radius", "centre"), [(1, 0), (0.02, 0.7), thorough(0.3, -1.2)])
def test_loop_that_meets_neither_end(radius, centre):
    d = basins.branches(scalar(f"{radius}^2 - (r - {centre})^2 - x^2"), "r", (-2, 2), 0.8)
    assert_points(d, [("fold", centre - radius), ("fold", centre + radius)])
    assert [b.closed for b in d.branches] == [True]


@given(st.floats(0.5, 1.5), st.floats(0.3, 1.3))
@settings(max_examples=8)
def test_hopf_point_moves_with_the_order(a, alpha):
    d = basins.branches(BRUSSELATOR.with_params(a=a), "b", (0.05, 7), alpha)
    hopf = 1 + a**2 + 2 * a * np.cos(alpha * np.pi / 2)
    assert_points(d, [("hopf", hopf)])
    assert (d.branches[0].stable == (d.branches[0].values < d.points[0].value)).all()


def test_over_the_order():
    d = basins.branches(BRUSSELATOR.with_params(b=3), "alpha", (0.2, 1))
    assert_points(d, [("hopf", 2 / 3)])


def test_unequal_orders():
    """The characteristic function has a zero on the imaginary axis there."""
    (point,) = basins.branches(BRUSSELATOR, "b", (1, 5), (0.7, 0.95)).points

    def b(w):
        p, q = (1j * w) ** 0.7, (1j * w) ** 0.95
        return (p + 1) * (q + 1) / q

    assert point.value == pytest.approx(b(brentq(lambda w: b(w).imag, 0.1, 5)).real, abs=1e-6)


@pytest.mark.parametrize("xla", [False, thorough(True)])
def test_lorenz(xla):
    with through_xla(xla):
        d = basins.branches(LORENZ, "rho", (0, 30), 1)
    assert_points(d, [("branch", 1), ("hopf", 470 / 19), ("hopf", 470 / 19)])
    assert len(d.branches) == 2


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_map_flips(alpha):
    model = written({"x": "mu*x*(1 - x)"}, {"mu": 1}, (0.5, 2), discrete=True)
    assert_points(basins.branches(model, "mu", (0.2, 3), alpha), [("flip", 2**alpha)])


def test_map_with_a_complex_pair():
    """The delayed logistic map gets its invariant circle at r = 2."""
    model = written({"x": "r*x*(1 - x(t - 1)) - x"}, {"r": 2}, (-0.5, 1), discrete=True)
    assert_points(basins.branches(model, "r", (0.5, 2.2), 1), [("branch", 1), ("hopf", 2)])


@pytest.mark.parametrize("alpha", [1, 0.7])
def test_over_a_delay(alpha):
    d = basins.branches(written({"x": "-x(t - tau)"}, {"tau": 1}), "tau", (0, 9), alpha)
    first = np.pi * (1 - alpha / 2)
    assert_points(d, [("hopf", first), ("hopf", first + 2 * np.pi)])


@pytest.mark.parametrize(
    ("text", "points", "count"),
    [
        ("r*x - x^2", [("branch", 0)], 2),
        ("r*x + x^3 - x^5", [("fold", -0.25), ("fold", -0.25), ("branch", 0)], 2),
        ("0.0001 + r*x - x^3", [("fold", 3 * (0.0001 / 2) ** (2 / 3))], 2),
        thorough("x*(0.25 - r^2 - x^2)", [("branch", -0.5), ("branch", 0.5)], 2),
        thorough("(x - r)*(x + r - 1)*(x - 2)", [("branch", 0.5)], 3),
    ],
)
def test_crossings_and_near_misses(text, points, count):
    d = basins.branches(scalar(text), "r", (-0.9, 0.9), 0.9)
    assert_points(d, points)
    assert len(d.branches) == count


@given(st.lists(st.floats(-1, 1), min_size=4, max_size=4), st.floats(-0.9, 0.9))
@settings(max_examples=10)
def test_every_root_of_a_polynomial_lies_on_a_branch(terms, r):
    params = dict(zip("abcd", np.add(terms, 0.0137), strict=True))
    model = written({"x": "r + a*x + b*r*x^2 + c*x^3 + d*x^4 - x^5"}, params | {"r": 0})
    d, (a, b, c, e) = basins.branches(model, "r", (-1, 1), 1), params.values()
    roots, met = np.roots([-1, e, c, b * (r := r + 0.00731), a, r]), []
    for each in d.branches:
        k = np.flatnonzero(np.diff(each.values > r))
        met += [*(each.states[k, 0] + each.states[k + 1, 0]) / 2]
    np.testing.assert_allclose(sorted(met), np.sort(roots[roots.imag == 0].real), atol=0.02)


PUBLISHED = {
    # Uppal, Ray and Poore, Chemical Engineering Science 29 (1974) 967-985.
    # The values are from the AUTO inside XPPAUT 6.11, at tolerances of 1e-9.
    "reactor": (
        written(
            {"u": "-u + p*(1 - u)*exp(v)", "v": "-3*v + 14*p*(1 - u)*exp(v)"}, {"p": 0}, (0, 6)
        ),
        (0, 0.2),
        [("fold", 0.08893185), ("fold", 0.1057390), ("hopf", 0.1309000)],
        2e-7,
    ),
    # Morris and Lecar's model as Rinzel and Ermentrout (1989) scale it. From the same program.
    "neuron": (
        written(
            {
                "v": "p - (0.5 + v)/2 - 2*w*(0.7 + v) - 0.665*(1 + tanh((v + 0.01)/0.15))*(v - 1)",
                "w": "0.333*cosh((v - 0.1)/0.29)*(0.5*(1 + tanh((v - 0.1)/0.145)) - w)",
            },
            {"p": 0},
            {"v": (-1.5, 1), "w": (0, 1)},
        ),
        (-0.3, 0.5),
        [("fold", -0.1786799), ("hopf", 0.04936471), ("fold", 0.06917684)],
        2e-7,
    ),
    # The catalytic oscillator of Bykov, Yablonskii and Kim (1978), with MatCont's published values.
    "catalysis": (
        written(
            {
                "x": "5*z^2 - 2*x^2 - 10*x*y",
                "y": "p*z - 0.1*y - 10*x*y",
                "s": "0.0675*(z - 0.4*s)",
            },
            {"p": 1},
            (0, 0.95),
            definitions={"z": "1 - x - y - s"},
        ),
        (0.8, 1.4),
        [("hopf", 1.040991), ("fold", 1.042049), ("hopf", 1.051557), ("fold", 1.052200)],
        1e-6,
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_points_at_order_one(name):
    model, span, points, atol = PUBLISHED[name]
    assert_points(basins.branches(model, "p", span, 1), points, atol)


def test_branch_that_is_lost_ends_with_a_note():
    with pytest.warns(basins.ConvergenceWarning, match=r"lost .* r = -0\.5, \(x\) = \(0\)"):
        d = basins.branches(scalar("r - x + 0.5*sign(x)"), "r", (-1, 1), 0.9)
    assert len(d.branches) == 2
    assert "lost" in repr(d)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (scalar("1 + r^2 + x^2"), "No equilibrium lies inside"),
        (written({"x": "y - r*x", "y": "r*x - y"}, {"r": 1}), "lines or surfaces"),
    ],
)
def test_nothing_to_follow(model, words):
    with pytest.warns(basins.ConvergenceWarning, match=words):
        d = basins.branches(model, "r", (0.5, 1), 0.9)
    assert not d.branches
    d.plot("empty.png")
    d.to_csv("empty.csv")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("r", (1, 1), 0.9), "range of r must have low < high"),
        (("r", 3, 0.9), "must be a pair"),
        (("rr", (0, 1), 0.9), "rr"),
        (("r", (0, 1)), "alpha"),
        (("alpha", (0.5, 1), 0.9), "alpha is given too"),
        (("alpha", (0, 1)), r"\(0, 2\]"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(basins.InputError, match=words):
        basins.branches(WELL, *arguments)


def test_picture_and_table():
    d = basins.branches(WELL, "r", (-1, 1), alpha=0.9)
    lines = d.plot(variables="x").axes[0].lines
    (dashed,) = [line for line in lines if line.is_dashed()]
    assert np.abs(dashed.get_ydata()[[0, -1]]) == pytest.approx(3**-0.5)
    assert sum(line.get_linestyle() == "-" for line in lines) == 2
    assert lines[-1].get_xdata() == pytest.approx([-FOLD, FOLD])
    d.to_csv("d.csv")
    with open("d.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["branch", "r", "x", "y", "stable", "kind"]
    assert [abs(float(row["r"])) for row in rows if row["kind"]] == pytest.approx([FOLD] * 2)


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_sweep_adds_shares_on_the_branches():
    grid, values = {"x": basins.axis(-2, 2, 200), "y": 0.1}, [-0.8, 0.2]
    s = basins.sweep(WELL, grid, "r", values, alpha=1, t_end=50)
    d = basins.branches(WELL, "r", (-1, 1), 1)
    discs = d.plot(sweep=s, ax=plt.subplots()[1]).axes[0].collections
    found = sorted((*c.get_offsets()[0], c.get_sizes()[0]) for c in discs)
    (only,), (low, saddle, high) = (
        np.sort((z := np.roots([-1, 0, 1, r]))[z.imag == 0].real) for r in values
    )
    left = (saddle + 2) / 4
    expected = [(-0.8, only, 1), (0.2, low, left), (0.2, high, 1 - left)]
    np.testing.assert_allclose(np.divide(found, [1, 1, found[0][2]]), expected, atol=0.005)
    for other, words in (
        (basins.branches(WELL, "k", (1, 2), 1), "over k, and sweep is over r"),
        (basins.branches(WELL, "r", (-1, 1), 0.9), "at order 1, and the branches at 0.9"),
        (basins.branches(WELL.with_params(k=2), "r", (-1, 1), 1), "k = 1, and the branches 2"),
        (basins.branches(scalar("r - x"), "r", (-1, 1), 1), "other equations"),
    ):
        with pytest.raises(basins.InputError, match=words):
            other.plot(sweep=s)


def test_sweep_adds_its_cycles():
    circle = written({"x": "x*(r - x^2 - y^2) - y", "y": "y*(r - x^2 - y^2) + x"}, {"r": 0})
    grid = {"x": basins.axis(-2, 2, 6), "y": basins.axis(-2, 2, 6)}
    s = basins.sweep(circle, grid, "r", [-1, 0.64], alpha=1, t_end=100)
    figure = basins.branches(circle, "r", (-1, 1), 1).plot(sweep=s, variables=["y"])
    (bar,) = [line for line in figure.axes[0].lines if list(line.get_xdata()) == [0.64] * 2]
    assert bar.get_ydata() == pytest.approx([-0.8, 0.8], abs=0.005)
    assert {"Hopf point", "range of a cycle"} <= {t.get_text() for t in figure.legends[0].texts}


@pytest.mark.parametrize(
    ("text", "low"),
    [
        ("r*x(t - 2)/(1 + x(t - 2)^9.65) - 0.1*x", 0),
        ("(r - 0.1)*x - x^7", -2),
        ("r*x/(1 + x^20) - 0.1*x", 0),
    ],
)
def test_rounding_makes_no_folds_where_a_branch_is_upright(text, low):
    d = basins.branches(scalar(text, bounds=(low, 2)), "r", (0, 0.11), 0.9)
    assert_points(d, [("branch", 0.1)])
    (rising,) = [b for b in d.branches if b.states.max() > 0.1]
    assert rising.stable[np.abs(rising.states[:, 0]) > 0.01].all()
