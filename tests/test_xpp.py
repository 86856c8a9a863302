"""XPPAUT's .ode files."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import basins
from basins._cli import app

CELL = """\
# A relaxing cell with a pulse
PARAM Gain=2, eps = .2  Drive=0.5
number half=5e-1
!twice=2*GAIN
dV/dt = twice*sq(v)/(1+SQ(v)) - V - \\
        leak + pulse(T)
w'=EPS*(v-W)
leak=half*w
sq(ARG1)=arg1**2
pulse(t)=if(t>1&t<(1+2))then(drive)else(0)
aux total=v+w
" {gain=3} a tutorial line
set other {gain=3}
init v=1
W(0)=half/2
@ total=6, meth=cvode, tol=1e-8, dt=0.5
@ xp=V,yp=w,xlo=-1,xhi=4,ylo=-1,yhi=5
done
anything at all
"""


def loaded(text, **keywords):
    Path("m.ode").write_text(text)
    return basins.load_model("m.ode", **keywords)


@pytest.mark.filterwarnings("ignore:.*XPPAUT does not work out")
def test_file_agrees_with_scipy():
    def field(t, x):
        v, w = x
        return [4 * v**2 / (1 + v**2) - v - w / 2 + 0.5 * (1 < t < 3), 0.2 * (v - w)]

    model = loaded(CELL)
    assert (model.variables, model.bounds) == (("V", "w"), {"V": (-1, 4), "w": (-1, 5)})
    assert model.with_params(Gain=3).params["twice"] == 6
    want = solve_ivp(field, (0, 6), (1, 0.25), rtol=1e-11, atol=1e-11, max_step=0.1).y[:, -1]
    np.testing.assert_allclose(basins.solve(model, save_every=None).final, want, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "want"),
    [
        ("heav(x-2) + flr(2.5) + ceil(2.5)", 6),
        ("(x>1)*3 + (x>-1) + (x==2) + not(x)", 5),
        ("(x>5|x<3) + (x&0) + (1|0&0)", 2),
        ("lgamma(3) + lgamma(-0.5)", 1.95865930),
        ("mod(5,-3) + 10*mod(-5,-3) + 100*mod(-5,x-5) + mod(-6,-3)", -548),
        ("2*(not(0)) + not(0)/2", 2.5),
        ("sum(-2,2)of(i'^2) + sum(3,1)of(i') + sum(0.5,2.7)of(i')", 13),
        ("sum(1,2)of(i'*sum(1,3)of(i'))", 18),
        ("-x^2 + LN(exp(1)) + mod(-1,3)", -1),
        ("if(x<1)then(1)else(if(x<3)then(2)else(3))", 2),
    ],
)
def test_formulas(formula, want):
    """Where XPPAUT has a way of its own, the value is the one that its version 6.11 gives."""
    model = loaded(f"x'={formula}")
    assert model.field(0.0, np.array([2.0]), model.params)[0] == pytest.approx(want)


def test_delays_and_maps():
    model = loaded("p tau=.5\nx'=-delay(X,2*tau)\nx(0)=1\n@ delay=3,total=2,dt=.01")
    assert basins.solve(model).final[0] == pytest.approx(-0.5)
    with pytest.warns(basins.ModelWarning, match="past of x"):
        loaded("x'=-delay(x,1)\ninit x=1")
    for text in ("x(t+1)=2*x+t", "x'=2*x+t\n@ meth=discrete"):
        assert basins.solve(loaded(f"{text}\ni x=1\n@ total=3")).x[:, 0] == pytest.approx(
            [1, 2, 5, 12]
        )


def test_runge_kutta_gives_way_below_order_one():
    model = loaded("x'=-x\ni x=1\n@ total=1,dt=.1")
    assert basins.solve(model).final[0] == pytest.approx(np.exp(-1), rel=1e-6)
    assert basins.solve(model, alpha=0.5).options["method"] == "abm"


def test_bounds_come_from_the_caller():
    assert loaded("x'=x-x^3", bounds={"x": (-2, 2)}).bounds == {"x": (-2, 2)}
    assert "--bounds x=0:1" in CliRunner().invoke(app, "equilibria m.ode").stderr
    assert (
        len(json.loads(CliRunner().invoke(app, "equilibria m.ode --bounds x=-2:2 --json").stdout))
        == 3
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("table w w.tab", "Tables"),
        ("y'=normal(0,1)", "Random numbers other than wiener"),
        ("global 0 t {x=0}", "Events of a sign other than 1 and -1"),
        ("global 1 x-1 {out_put=1}", "Events that set anything but a variable"),
        ("markov z 2", "Markov"),
        ("y(t)=int{exp(-t)#x}", "Volterra"),
        ("0=x+1", "Algebraic"),
        ("u[1..4]'=-u[2*j]", "An index is"),
        ("special k=conv(even,3,1,w,x)", "Networks"),
        ("y'=shift(x,y)", "change during a run"),
        ("y'=shift(x,2)", "leads past"),
        ("y'=sum(1,2)of(sum(1,3)of(i')*i')", "after an inner sum"),
        ("y'=3/not(0)*2", "misreads not"),
        ("y'=0&not(x)", "misreads not"),
        ("y'=-not(x)", "misreads not"),
        ("y'=1/0", "not a finite"),
        ("@ total=-1", "must be positive"),
        ("#include more.ode", "Other files"),
        ("y'=x>1+x", "before the arithmetic"),
        ("y'=x^2^3", "Add brackets"),
        ("par a=1/3", "plain number"),
        ("par a=0,5", "decimal point"),
        ("par X=1", "ignore case"),
        ("init y=1", "'y' has a start, but no equation"),
        ("y'=e*x", "Unknown name"),
    ],
)
def test_what_is_refused_by_name_and_line(line, message):
    with pytest.raises(basins.InputError, match=f"m.ode: Line 2: .*{message}"):
        loaded(f"x'=-x\n{line}")


RING = """\
% a ring of cells, as in [1]
number n=4
par g=0.5
table w % 3 0 2 g*t^2
%[0..3]
u[j]'=-u[j]+w(mean)*shift(u0,mod([j+1],n))
%
v[1..2]'=u[j-1]-[j*2]*v[j]+u[3]
mean=sum(0,n-1)of(shift(u0,i'))/n
init u[0..1]=[j+1]
v[1..2](0)=[j]/4
@ methods=83dp, total_time=2, tolerance=1e-10, dtmax=7
done.
y'=1
"""


def test_arrays_sums_and_tables_agree_with_scipy():
    def field(t, x):
        u, v = x[:4], x[4:]
        gain = np.interp(u.mean(), [0, 1, 2], [0, 1.5, 6])
        return [*(-u + gain * np.roll(u, -1)), *(u[:2] - [2, 4] * v + u[3])]

    with pytest.warns(basins.ModelWarning, match="constants here and not parameters: n"):
        model = loaded(RING.replace("total_time=2", "total_time=1"))
    assert (model.variables, list(model.params)) == (("u0", "u1", "u2", "u3", "v1", "v2"), ["g"])
    want = solve_ivp(field, (0, 1), (1, 2, 0, 0, 0.25, 0.5), rtol=1e-11, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(basins.solve(model.with_params(g=1.5)).final, want, rtol=1e-7)


def test_table_goes_on_in_straight_lines():
    model = loaded("table w % 3 0 2 t^2\nx'=w(x)")
    values = [model.field(0.0, np.array([x]), {})[0] for x in (1.5, 3, -2, -0.5)]
    assert values == pytest.approx([2.5, 7, -2, -0.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("par a=3\nx'=-x\nx(0)=a", "x starts at 3 here, and at 0 there"),
        ("x'=-x\nx(0)=1/4", "x starts at 0.25 here, and at 1 there"),
        ("x'=-x\nx(0)=-2*pi", "at -2 there"),
        ("u=w+1\nw=x\nx(t+1)=u", "u uses w, which is defined below it"),
        ("f(a)=a+w\nu=f(1)\nw=x\nx'=u", "u uses w"),
        ("u[1..3]=u[j+1]\nu4=x\nx'=u1", "u1 uses u2.* 2 more"),
    ],
)
def test_where_xppaut_does_otherwise_a_note_says_so(text, words):
    with pytest.warns(basins.ModelWarning, match=words):
        loaded(text)
