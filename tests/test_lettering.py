"""What a picture says in words."""

import warnings
from pathlib import Path

import pytest
from matplotlib.text import Text

import basins

WELL = basins.Model.from_equations(
    {"theta": "mu*theta - theta^3", "beta_2": "-beta_2"},
    {"mu": 1},
    {"theta": (-2, 2), "beta_2": (-1, 1)},
)
GRID = {"theta": basins.axis(-0.5, 2, 6), "beta_2": basins.axis(-1, 1, 4)}


def words(figure):
    return {each.get_text() for each in figure.findobj(Text)}


def test_greek_names_letters_and_the_place_of_a_target_beyond_the_edge():
    s = basins.sweep(WELL, GRID, "alpha", [0.9, 0.8], t_end=50)
    shown = words(s.plot("s.svg"))
    assert {"θ", "β_2", "(a)", "(b)", "α = 0.8", "t = 50", "E1\nat (-1, 0)", "E3"} <= shown
    assert ">α = 0.8</text>" in Path("s.svg").read_text("utf-8")
    s.plot("s.pdf")
    assert b"/Type3" not in Path("s.pdf").read_bytes()
    assert "μ" in words(basins.sweep(WELL, GRID, "mu", [1, 2], alpha=1, t_end=50).plot_fractions())


@pytest.mark.thorough
def test_caution_names_the_panels_of_which_it_holds(generalist):
    grid = {"X": basins.axis(0, 0.004, 32), "Y": basins.axis(0, 24, 32)}
    with pytest.warns(basins.LabelWarning):
        s = basins.sweep(generalist, grid, "alpha", [0.75, 0.886], method="adaptive")
    assert any(text.endswith("P32 is unstable in (b).") for text in words(s.plot()))


@pytest.mark.parametrize(("name", "most"), [("猎物", 1), ("\U00013000", 1), ("хищник", 0)])
def test_letters_get_a_font_or_one_note(name, most):
    model = basins.Model.from_equations({name: f"-{name}"}, bounds={name: (-1, 1)})
    m = basins.basin_map(model, {name: basins.axis(-1, 1, 4)}, 1, 20)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert name in words(m.plot("m.png"))
    assert len(caught) <= most
    assert all("No installed font has" in str(each.message) for each in caught)
