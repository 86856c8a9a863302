from pathlib import Path

import imageio_ffmpeg
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

import basins
from support import GRID, QUICK, WELL

COLORS = {"E1": "red", "E3": "blue"}


@pytest.fixture(scope="module")
def s():
    return basins.sweep(WELL, GRID, "r", [-0.3, 0, 0.3], **QUICK)


def color_at(figure, point):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    across, up = figure.axes[0].transData.transform(point).astype(int)
    return tuple(pixels[-up, across, :3] / 255)


@pytest.mark.parametrize(
    ("y", "scale"),
    [
        (GRID["y"], "linear"),
        (basins.axis(0.01, 1, 50, log=True), "log"),
        (np.linspace(-1, 1, 50) ** 3, "linear"),
    ],
    ids=["even", "log", "uneven"],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_picture_is_neither_transposed_nor_flipped(y, scale, direction):
    m = basins.basin_map(WELL, {"x": GRID["x"][::direction], "y": y}, **QUICK)
    figure = m.plot(colors=COLORS)
    ax = figure.axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("x", "y", scale)
    assert ax.get_xlim() == pytest.approx((-1, 2))
    assert color_at(figure, (-0.05, 0.7)) == to_rgb("red")
    assert color_at(figure, (0.05, 0.7)) == to_rgb("blue")


def test_colour_of_a_label_does_not_depend_on_the_others(s):
    m = s.frames[1]
    alone = m.relabel(basins.Nearest(["E3"]))
    assert color_at(alone.plot(), (1.5, 0.5)) == color_at(m.plot(), (1.5, 0.5))


def test_sweep_has_a_panel_for_each_frame(s):
    assert [ax.get_title() for ax in s.plot().axes] == ["r = -0.3", "r = 0", "r = 0.3"]
    assert len(s.plot(layer="final_x").axes) == 4


def test_animations(s):
    s.animate("s.gif")
    with Image.open("s.gif") as gif:
        assert gif.n_frames == 3
    s.animate("s.mp4")
    assert imageio_ffmpeg.count_frames_and_secs("s.mp4")[0] == 3
    with pytest.raises(basins.InputError, match=".gif, .mp4"):
        s.animate("s.avi")
    with pytest.raises(basins.InputError, match="needs a sweep"):
        s.frames[0].animate("s.gif")


def test_shares_mark_the_critical_order(generalist):
    grid = {"X": basins.axis(0, 0.004, 20), "Y": basins.axis(0, 24, 20)}
    ax = (
        basins.sweep(generalist, grid, "alpha", [0.9, 0.8], t_end=50, dt=0.1)
        .plot_fractions()
        .axes[0]
    )
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(0.884055, abs=1e-6)


def test_three_variables_plot_as_slices_and_in_space():
    model = basins.load_model("mutualism")
    grid = {"y": basins.axis(0, 0.02, 12), "z": basins.axis(0, 0.5, 12), "x": [0.4, 0.8]}
    figure = basins.basin_map(model, grid, t_end=10).plot()
    assert [ax.get_title() for ax in figure.axes] == ["x = 0.4", "x = 0.8"]
    sol = basins.solve(model, t_end=10)
    assert sol.plot_phase().axes[0].get_zlabel() == "z"
    assert sol.plot_phase(variables=["z", "x"]).axes[0].get_xlabel() == "z"
    assert [ax.get_ylabel() for ax in sol.plot().axes] == ["x", "y", "z"]


def test_wedge_opens_with_the_order(generalist):
    ax = basins.equilibria(generalist)["P32"].plot(alpha=0.5).axes[0]
    assert (ax.patches[0].theta1, ax.patches[0].theta2) == (-45, 45)


def test_names_are_never_markup():
    odd = r"$\frac{$ <b>"
    model = basins.Model(lambda t, x, p: -x, [odd, "$y$"], {"$k_$": 1}, name=odd)
    classifier = basins.Nearest({odd: (0, 0), "_hidden": (5, 5)})
    run = {"t_end": 5, "dt": 0.1, "method": "rk4"}
    s = basins.sweep(
        model, {odd: [-1, 1], "$y$": [-1, 1]}, "$k_$", [1, 2], classifier=classifier, **run
    )
    assert "_hidden" in [text.get_text() for text in s.plot("s.png").legends[0].texts]
    s.plot_fractions("shares.png")
    s.animate("s.gif")
    sol = basins.solve(model, (1, 1), **run)
    sol.plot_phase("phase.png")
    for shown in (model, s, sol):
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


def test_writing_a_picture_leaves_no_figure_open(s):
    s.plot("s.pdf")
    assert Path("s.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(basins.InputError, match="folder"):
        s.plot("absent/s.png")
    assert not plt.get_fignums()
