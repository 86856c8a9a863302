"""A model's size is what was typed, and no text takes long to load or to refuse."""

import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from support import python

equations = basins.Model.from_equations


def operations(model):
    return len(
        jax.make_jaxpr(model.field)(0.0, np.ones(len(model.variables)), dict(model.params)).eqns
    )


def rate(model, x):
    with jax.enable_x64(True):
        return float(model.field(0.0, np.array([x]), dict(model.params))[0])


@pytest.mark.parametrize(
    ("head", "body", "use", "count"),
    [
        ("d{k}", "d{j} + d{j}", "d40", 40),
        ("d{k}(u)", "d{j}(u) + d{j}(u)", "d40(x)", 40),
        ("d{k}", "(d{j} + 3*d{j})/2", "d600", 600),
    ],
)
def test_definition_is_computed_once(head, body, use, count):
    texts = {head.format(k=k): body.format(j=k - 1) for k in range(count, 0, -1)}
    model = equations({"x": f"-{use}"}, definitions=texts | {head.format(k=0): "x"})
    assert operations(model) < 4 * count
    assert rate(model, 0.5) == -(2.0 ** (count - 1))


def test_argument_is_computed_once():
    model = equations({"x": "f(" * 40 + "x" + ")" * 40}, definitions={"f(u)": "u + u"})
    assert (operations(model) < 50, rate(model, 1.0)) == (True, 2.0**40)


K = np.arange(1, 901)


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("-x" + "+0*x" * 4990, -0.3),
        ("-x" + "-x*x" * 500, -0.3 - 500 * 0.09),
        ("-x" + "".join(f"+sin({k}*x)/{k * k}" for k in K), (np.sin(0.3 * K) / K**2).sum() - 0.3),
    ],
    ids=["zeros", "repeats", "Fourier"],
)
def test_long_series_is_a_short_program(text, want):
    model = equations({"x": text})
    assert operations(model) < 200
    assert rate(model, 0.3) == pytest.approx(want, rel=1e-12)
    assert basins.solve(model, 0.3, 1, 1e-3, 1e-3, method="euler").final[0] == pytest.approx(
        0.3 + 1e-3 * want, rel=1e-9
    )


WORDS = [
    "x",
    "y",
    "a",
    "t",
    "f(",
    "sin(",
    "mod(",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "<",
    "1",
    "0",
    "2.5",
    "1e999",
    "'",
    "=",
    "[",
    "]",
    "%",
    "\\",
    "#",
    "é",
    "²",
    ".",
    "x(t-1)",
]
WORDS += [" ", "\0"]
XPP_WORDS = [
    "[j]",
    "[j-1]",
    "[1..3]",
    "[0..99999999]",
    "i'",
    "sum(0,2)of(",
    "sum(0,a)of(",
    "shift(x,",
    "not(",
    "&",
    "if(",
    ")then(",
    ")else(",
    "delay(x,",
    "w(",
    "u1",
    "!",
    "\\\n",
]
OPENINGS = [
    "y'=",
    "y(t+1)=",
    "u[1..3]'=",
    "f(q)=",
    "k=",
    "!b=",
    "par ",
    "init ",
    "x(0)=",
    "%",
    "",
    "%[1..2]",
    "v[j]'=",
    "aux ",
]
OPENINGS += ["table w % 3 0 1 ", "table ", "@ total=", "@ dt=", "@ xlo="]


def texts(words):
    return st.lists(st.sampled_from(words), max_size=7).map("".join)


@settings(max_examples=400)
@given(equation=texts(WORDS), definition=st.just("u") | texts([*WORDS, "u"]))
def test_any_equation_loads_or_is_named(equation, definition):
    try:
        with warnings.catch_warnings(action="ignore", category=basins.ModelWarning):
            model = equations({"x": equation, "y": "a"}, {"a": 1}, definitions={"f(u)": definition})
    except basins.InputError as error:
        message = str(error)
    else:
        message = None
        assert model.variables == ("x", "y")
    assert message is None or re.match(r"(Equation for x|Definition of f)\b|A delay of", message)


@settings(max_examples=800)
@given(lines=st.lists(st.tuples(st.sampled_from(OPENINGS), texts(WORDS + XPP_WORDS)), max_size=3))
def test_any_xppaut_file_loads_or_is_refused_by_its_line(lines, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "any.ode"
    text = "par a=2\nx'=-x\n" + "\n".join(map("".join, lines)).replace("\0", "")
    path.write_text(text, "utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=basins.ModelWarning):
            assert basins.load_model(path).variables[0] == "x"
    except basins.InputError as error:
        line = re.search(r"any.ode: Line (\d+): ", str(error))
        assert line, error
        assert 1 <= int(line[1]) <= text.count("\n") + 1


TOO_LARGE = {
    "u[1..999999999999]'=1": "with the arrays written out",
    "%[1..999999999]\nu[j]=1\n%": "with the arrays written out",
    "u[1..101]'=1": "Too many variables",
    "y'=sum(1,1e15)of(x)": "terms in a sum",
    "y'=sum(1,999)of(sum(1,999)of(sum(1,999)of(x)))": "with the sums written out",
    "u[1..9999]=sum(1,2000)of(x)": "with the sums written out",
    "y'=" + "mod(1," * 60 + "x" + ")" * 60: "Too many characters",
    "f0(u)=u\nf[1..60](u)=f[j-1](u+1)*f[j-1](2*u)": "passes the limit",
}


@pytest.mark.thorough
def test_what_is_too_large_is_refused_within_a_cap_on_memory():
    pytest.importorskip("resource")
    for i, text in enumerate(TOO_LARGE):
        Path(f"{i}.ode").write_text(f"x'=-x\n{text}")
    printed = python(f"""
import resource, psutil, basins
basins.load_model("holling")
cap = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for i in range({len(TOO_LARGE)}):
    try:
        basins.load_model(f"{{i}}.ode")
    except basins.InputError as error:
        print(str(error).splitlines()[0])
""").splitlines()
    for line, words in zip(printed, TOO_LARGE.values(), strict=True):
        assert re.search(rf"Line \d: .*{words}", line)
