import math
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from support import WELL


def value(text, x=2.0, **params):
    with jax.enable_x64(True):
        model = basins.Model.from_equations({"x": text}, params)
        return float(model.field(0.5, np.array([x]), model.params)[0])


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("1 + x^3*2", 17),
        ("-x^2", -4),
        ("x^-1", 0.5),
        ("x^3^2", 512),
        ("8/x/x - 1 - 1", 0),
        ("x**2 − 1", 3),
        ("3×x² + t", 12.5),
        ("1/3*x", 2 / 3),
        ("sin(pi/x) + exp(0) + ln(e)", 3),
        ("where(t < 1, 8, 0) + max(x, 3)", 11),
        ("(x - 3)^3", -1),
    ],
)
def test_equations_mean_what_they_say(text, want):
    assert value(text) == pytest.approx(want, abs=1e-15)


@pytest.mark.parametrize(
    "name", ["I", "E", "S", "N", "beta", "gamma", "lambda", "e", "β", "k_1", "if"]
)
def test_any_ordinary_name_works(name):
    assert value(f"{name}*x", **{name: 3}) == 6
    assert basins.Model.from_equations({name: f"-{name}"}).variables == (name,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"column 2.*2\*x"),
        ("x(1 - x)", r"column 2.*x\*\("),
        ("betta*x", "Did you mean 'beta'"),
        ("betax", r"beta\*x"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("(x + 1", "never closed"),
        ("", "got the end"),
        ("0,5*x", "point"),
        ("x.real", "Attributes"),
        ("__import__('os').mkdir('made')", "unknown function"),
        ("[x for x in (1,)]", "round brackets"),
        ("9^9^9^9^9", "not a finite"),
        ("(" * 500 + "x" + ")" * 500, "nested deeper"),
        ("-" * 5000 + "x", "nested deeper"),
        ("x+" * 20000 + "x", "limit is 20,000"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_and_code_are_refused(text, message):
    with pytest.raises(basins.InputError, match=message):
        value(text, beta=1)
    assert not Path("made").exists()


def test_power_tower_of_a_variable_is_harmless():
    assert value("x^x^x^x^x^x") == math.inf


PIECES = [*"xkt()+-*/^,.<=[]'_ 019eπ²−\n\0", "**", "sin", "max", "1e308", "lambda"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=20))
def test_parser_gives_a_model_or_its_own_error(text):
    try:
        outcome = basins.Model.from_equations({"x": text}, {"k": 1}).equations["x"]
    except basins.InputError as error:
        outcome = str(error)
    assert outcome == text or outcome.startswith("Equation for x, column")


def test_models_are_immutable():
    assert WELL.with_params(k=2).params["k"] == 2
    assert WELL.params["k"] == 1
    with pytest.raises(AttributeError, match="with_params"):
        WELL.name = "other"
    with pytest.raises(basins.InputError, match="Did you mean 'k'"):
        WELL.with_params(K=2)


FILE = """\
# Größe
[equations]
x = "β*x - x^3"
[params]
"β" = 0.25
[bounds]
x = [-2, 2]
"""


@pytest.mark.parametrize(
    "content",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-be"),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace("\n", "\r").encode(),
        FILE.replace("-", "−").encode(),
        FILE.replace('"β" =', "β =").encode(),
        FILE.replace("0.25", '"1/4"').encode(),
        FILE.replace("0.25", "1/4").encode(),
        FILE.replace("0.25", '"0,25"').encode(),
        FILE.replace("[-2, 2]", '["-2", "2"]').encode(),
        FILE.replace('"β*x - x^3"', "“β*x - x^3”").encode(),
        FILE.replace("[params]", "[Parameters]").encode(),
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(content):
    Path("m.toml").write_bytes(content)
    model = basins.load_model("m.toml")
    assert (model.params, model.bounds) == ({"β": 0.25}, {"x": (-2, 2)})
    assert float(model.field(0.0, np.array([2.0]), model.params)[0]) == -7.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("β*x", "2x", r"m.toml: Equation for x, column 2.*2\*x"),
        ("[bounds]", "[bonds]", "Did you mean 'bounds'"),
        ("[bounds]", "[bounds", "Line 6"),
        ("[-2, 2]", "[2, -2]", "low < high"),
        ("0.25", '"1,250"', r"\[params\] β"),
        ("0.25", "nan", "finite"),
        ("# Größe", "#" * 2**20, "larger than the limit"),
    ],
    ids=lambda text: text[:12],
)
def test_mistakes_in_files_name_their_place(old, new, message):
    Path("m.toml").write_text(FILE.replace(old, new), "utf-8")
    with pytest.raises(basins.InputError, match=message):
        basins.load_model("m.toml")


def test_misspelt_builtin():
    with pytest.raises(basins.InputError, match="Did you mean 'generalist'"):
        basins.load_model("generalst")


def test_dimensional_parameters():
    model = basins.generalist_from_dimensional()
    assert [model.params["K1"], model.params["K2"]] == pytest.approx([0.19333, 666.67], rel=2e-5)
    assert basins.equilibria(model)["P32"].critical_order == pytest.approx(0.881476, abs=1e-6)
