"""Orders and parameters as axes of a grid: each pixel is what a map of its own would give."""

import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent

import basins
from support import QUICK, WELL, assert_same_map, thorough

X = basins.axis(-1.5, 2, 12)
TILTS = [-0.6, -0.2, 0.1, 0.6]  # either well vanishes at the outer ones


@pytest.mark.parametrize(
    ("name", "values", "run"),
    [
        ("r", TILTS, QUICK),
        ("alpha", [0.4, 0.75, 1], {"t_end": 20, "dt": 2**-5}),
        thorough("alpha_y", [0.4, 1], QUICK | {"method": "trapezoid"}),
        thorough("alpha", [0.4, 0.75, 1], {"t_end": 20, "rtol": 1e-7}),
    ],
)
def test_axis_agrees_with_a_sweep(name, values, run):
    m = basins.basin_map(WELL, {name: values, "x": X, "y": 1}, **run)
    s = basins.sweep(WELL, {"x": X, "y": 1}, name, values, **run)
    np.testing.assert_allclose(m.final, s.final, atol=2e-6)
    np.testing.assert_array_equal(np.take(m.names, m.labels), np.take(s.names, s.labels))
    np.testing.assert_array_equal(m.arrived, s.arrived)


def test_map_over_an_order_and_a_parameter(compilations):
    def drawn(low, **keywords):
        grid = {"alpha": basins.axis(low, 1, 8), "r": basins.axis(-low, low, 8), "x": 0, "y": 1}
        return basins.basin_map(WELL, grid, t_end=20, dt=2**-4, **keywords)

    m = drawn(0.6)
    assert (np.take(m.names, m.labels) == np.where(m.labels.r < 0, "E1", "E3")).all()
    compilations.clear()
    drawn(0.7)
    assert not compilations
    m.save("m.nc")
    assert_same_map(basins.load("m.nc").recompute(), m)
    assert_same_map(basins.load("m.nc").relabel(basins.Nearest()), m)
    assert basins.check(m)
    assert m.plot().axes[0].get_xlabel() == "α"


@pytest.mark.thorough
def test_refined_map_over_a_parameter():
    grid = {"r": basins.axis(-0.6, 0.6, 40), "x": basins.axis(-1.5, 2, 40), "y": 1}
    whole, refined = (basins.basin_map(WELL, grid, 0.8, 20, 2**-8, refine=each) for each in (0, 1))
    assert refined.labels.equals(whole.labels)
    assert (refined.step > refined.dt).mean() > 0.5


@pytest.mark.parametrize(
    ("grid", "keywords", "message"),
    [
        ({"alpha": [0.5, 0.9]}, {"alpha": 0.8}, "Leave one out"),
        ({"alpha": [0.5, 1.5]}, {"dx0": 0}, r"must lie in \(0, 1\]"),
        ({"alpha": [-0.5, 0.5]}, {}, "must lie in"),
        ({"alpha": [0.5, 0.9], "alpha_x": [0.5, 0.9]}, {}, "twice"),
        ({"alpha": [0.5, 0.9]}, {"method": "bdf2"}, "Use 'trapezoid'"),
        ({"kk": [1, 2]}, {}, "Did you mean 'k'"),
    ],
)
def test_refusals(grid, keywords, message):
    with pytest.raises(basins.InputError, match=message):
        basins.basin_map(WELL, grid | {"x": X, "y": 1}, t_end=1, dt=0.1, **keywords)


@pytest.mark.parametrize("run", [{"dt": 2**-4}, thorough({})])
def test_sweep_of_maps_with_such_an_axis(run):
    grid, run = {"r": TILTS, "x": X, "y": 1}, {"t_end": 20} | run
    s = basins.sweep(WELL, grid, "alpha", [0.7, 0.9], **run)
    for frame, order in zip(s.frames, [0.7, 0.9], strict=True):
        alone = basins.basin_map(WELL, grid, order, **run)
        np.testing.assert_array_equal(frame.final, alone.final)
        np.testing.assert_array_equal(
            np.take(s.names, frame.labels), np.take(alone.names, alone.labels)
        )
    s.save("s.nc")
    assert_same_map(basins.load("s.nc").recompute(), s)
    assert s.plot().axes
    with pytest.raises(basins.InputError, match="is an axis of the grid too"):
        basins.sweep(WELL, grid, "r", [0, 1], alpha=0.8, **run)


def test_a_branch_that_only_the_axis_reaches_keeps_its_name_through_a_sweep():
    # At the model's own r there is one well. Each of the others exists on one side of the axis.
    model = basins.Model.from_equations(
        {"x": "-x*((x - 2)^2 + 0.5 - r)*((x + 2)^2 + 0.5 + r*s)/20"},
        {"r": 0, "s": 0},
        {"x": (-4, 4)},
    )
    grid = {"r": [-1, 1], "x": [-3.5, 0.1, 3.5]}
    s = basins.sweep(model, grid, "s", [0, 1, 0], alpha=1, t_end=400)
    names, ends = np.take(s.names, s.labels), np.sign(s.final.values[..., 0].round(1))
    assert len(set(zip(names.flat, ends.flat, strict=True))) == len(set(names.flat)) == 3


def test_templates_are_run_at_every_value_of_the_axis():
    wells = basins.Templates({"left": (-2, 0), "right": (2, 0)})
    m = basins.basin_map(WELL, {"r": [-0.3, 0.3, 0.6], "x": X, "y": 1}, 1, 60, classifier=wells)
    right = np.take(m.names, m.labels) == "right"
    np.testing.assert_array_equal(right[:2], m.final.values[:2, :, 0] > 0)
    assert right[2].all()  # one well is left, and keeps its name along the axis
    assert m.arrived.all()
    m.save("m.nc")
    assert_same_map(basins.load("m.nc").recompute(), m)
    assert_same_map(m.relabel(wells), m)


def test_attractors_are_described_at_a_place_on_the_axes():
    m = basins.basin_map(WELL, {"r": TILTS, "alpha": [0.8, 1], "x": X, "y": 1}, t_end=100)
    found = basins.attractors(m)
    assert len(found) == 2
    for a in found.values():
        x = a.equilibrium.state[0]
        assert a.where["r"] + x - x**3 == pytest.approx(0, abs=1e-9)
        assert a.exponent == pytest.approx(max(-1, 1 - 3 * x**2) * (a.where["alpha"] == 1))
    assert "at r = " in repr(found)
    assert found.plot().axes


def test_explorer_zooms_and_traces_on_such_axes():
    grid = {"alpha": basins.axis(0.5, 1, 8), "x": X, "y": 1}
    explorer = basins.explore(WELL, grid, t_end=20, sliders=["r"], show=False)
    explorer.set("r", 0.2)
    explorer.figure.axes[0].set_xlim(0.6, 0.7)
    m = explorer.wait()
    assert_same_map(m, basins.basin_map(WELL.with_params(r=0.2), m.grid, t_end=20))
    canvas, (x, y) = explorer.figure.canvas, explorer.figure.axes[0].transData.transform((0.65, 1))
    for name in ("button_press_event", "button_release_event"):
        canvas.callbacks.process(name, MouseEvent(name, canvas, x, y, 1))
    explorer.wait()
    assert explorer.solution.alpha == pytest.approx(0.65, abs=1e-3)
    explorer.figure.axes[0].set_xlim(-1, 0.5)
    with pytest.raises(basins.InputError, match="must lie in"):
        explorer.wait()
    explorer.close()


@pytest.mark.parametrize("order", [0.7, 1])
def test_a_pulse_that_moves_along_an_axis_is_never_stepped_over(order):
    model = basins.Model.from_equations(
        {"x": "x - x^3 + size*(t > start)*(t < start + 0.001)"},
        {"size": 1, "start": 5},
        {"x": (-2, 2)},
    )
    grid = {"start": basins.axis(10, 300, 7), "size": [50, 5e4], "x": -1}
    ends = basins.Nearest({"left": -1, "right": 1})
    m = basins.basin_map(model, grid, order, 400, classifier=ends, rtol=1e-7)
    for start, row in zip(grid["start"], m.final.values[..., 0], strict=True):
        for size, got in zip(grid["size"], row, strict=True):
            alone = basins.solve(
                model.with_params(start=start, size=size), -1, order, times=400, rtol=1e-7
            )
            assert got + 1 == pytest.approx(alone.final[0] + 1, rel=1e-2, abs=1e-9)
    assert (m.final[:, 1] > -1 + 1e-5).all()
