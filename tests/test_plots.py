import warnings
from pathlib import Path

import imageio_ffmpeg
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from PIL.ImageSequence import Iterator

import basins
import systems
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


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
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


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_shares_mark_the_critical_order(generalist):
    grid = {"X": basins.axis(0, 0.004, 20), "Y": basins.axis(0, 24, 20)}
    ax = (
        basins.sweep(generalist, grid, "alpha", [0.9, 0.8], t_end=50, dt=0.1)
        .plot_fractions()
        .axes[0]
    )
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(0.884055, abs=1e-6)


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
@pytest.mark.thorough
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
    assert "_hidden\nat (5, 5)" in [text.get_text() for text in s.plot("s.png").legends[0].texts]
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


def words(figure):
    return [text.get_text() for text in (*figure.legends[0].texts, *figure.texts)]


def test_doubt_shows_in_pictures_and_films_unless_switched_off():
    grid = dict.fromkeys("xy", basins.axis(-1, 1, 12))
    model = systems.plane("x/5 - y - x*(x^2 + y^2)", "x + y/5 - y*(x^2 + y^2)")
    with pytest.warns(basins.LabelWarning, match="At alpha = 1: The target E1 is unstable"):
        s = basins.sweep(
            model, grid, "alpha", [0.6, 1], t_end=40, dt=2**-6, classifier=basins.Nearest(["E1"])
        )
    calm, circling = (frame.plot(colors={"E1": "red"}) for frame in s.frames)
    assert words(calm) == ["E1", "stable"]
    assert words(circling)[:2] == ["E1 (unstable)", "not arrived"]
    assert "Not all regions are basins" in words(circling)[-1]
    plain = s.frames[1].plot(colors={"E1": "red"}, caveats=False)
    assert words(plain) == ["E1", "unstable"]
    assert (
        color_at(plain, (0.5, 0.5)) == color_at(calm, (0.5, 0.5)) != color_at(circling, (0.5, 0.5))
    )

    for caveats in (True, False):
        s.animate("s.gif", colors={"E1": "red"}, caveats=caveats)
        with Image.open("s.gif") as gif:
            red = [
                (np.asarray(f.convert("RGB")) == (255, 0, 0)).all(-1).mean() for f in Iterator(gif)
            ]
        assert (red[1] < red[0] / 10) == caveats


@pytest.mark.parametrize("count", [40, 300])
def test_legend_of_many_labels_stays_on_the_page(s, count):
    many = basins.Nearest({f"state {i}": (i / 10 - 1, 0) for i in range(count)})
    with warnings.catch_warnings(action="ignore", category=basins.LabelWarning):
        figure = s.frames[1].relabel(many).plot()
    figure.canvas.draw()
    legend, ax = figure.legends[0].get_window_extent(), figure.axes[0]
    assert figure.bbox.count_contains(legend.corners()) == 4
    assert legend.x0 > ax.bbox.x1 > 3.3 * figure.dpi
    assert ("and 250 smaller" in words(figure)) == (count == 300)
    names = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert len(names) > 10
    assert all(box.count_overlaps(names) == 1 for box in names)
