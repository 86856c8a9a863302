import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import basins
from basins._run import plan
from support import CAPUTO, GRID, QUICK, SCALAR, WELL, assert_same_map, reference, thorough

MAPS = {row["alpha"]: row for row in reference("generalist-maps")}


def published(order):
    row = MAPS[order]
    grid = {"X": basins.axis(*row["X"]), "Y": basins.axis(*row["Y"])}
    return grid, np.array([[c == "#" for c in line] for line in row["rows"]]).T


def test_axis_gives_cell_centres():
    assert basins.axis(0, 1, 4).tolist() == [0.125, 0.375, 0.625, 0.875]
    np.testing.assert_allclose(basins.axis(1, 1e4, 2, log=True), [10, 1000])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_exhaustive_map_matches_the_reference(generalist, dtype):
    grid, want = published(0.89)
    m = basins.basin_map(generalist, grid | {"X": grid["X"][:24]}, 0.89, dtype=dtype)
    assert m.names == ("P31", "P32")
    assert (m.labels.values != want[:24]).sum() <= 2
    assert any("P32 is unstable" in note for note in m.notes)


@pytest.mark.parametrize(
    ("order", "regions"), [thorough(0.89, 2), (0.886, 2), (0.885, 1), (0.75, 1)]
)
@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_refined_map_matches_the_reference(generalist, order, regions):
    grid, want = published(order)
    m = basins.basin_map(generalist, grid, order, refine=True)
    assert (m.labels.values != want).sum() <= 2
    assert ndimage.label(m.labels == 1, np.ones((3, 3)))[1] == regions
    assert 0 < (m.step == 2**-8).mean() < 0.4


def test_grid_is_not_transposed():
    m = basins.basin_map(WELL, GRID, **QUICK)
    assert (m.labels.dims, m.labels.shape, m.final.dims) == (
        ("x", "y"),
        (30, 50),
        ("x", "y", "variable"),
    )
    np.testing.assert_array_equal(m.labels, np.tile(GRID["x"][:, None] > 0, 50))
    assert m.fractions() == pytest.approx({"E1": 1 / 3, "E3": 2 / 3})
    turned = basins.basin_map(WELL, {"y": GRID["y"], "x": GRID["x"]}, **QUICK)
    assert turned.labels.identical(m.labels.T)


@pytest.mark.parametrize("method", [*map(thorough, CAPUTO[1:]), "piecewise-constant", "rk4"])
def test_every_method_makes_a_map(method):
    grid = {"x": GRID["x"], "y": 1}
    m = basins.basin_map(WELL, grid, 1 if method == "rk4" else (0.8, 0.6), 20, 2**-5, method=method)
    np.testing.assert_array_equal(m.labels, GRID["x"] > 0)


def test_same_call_gives_the_same_map_whatever_came_between():
    first = basins.basin_map(WELL, GRID, **QUICK)
    basins.basin_map(WELL.with_params(r=0.2), GRID, 0.5, 3, 0.01)
    assert_same_map(first, basins.basin_map(WELL, GRID, **QUICK))


def test_saddle_is_no_target_and_ties_go_to_the_first():
    m = basins.basin_map(WELL, {"x": np.linspace(-1, 1, 301), "y": [0, 1]}, **QUICK)
    assert m.names == ("E1", "E3")
    assert m.labels.sel(x=0).values.tolist() == [0, 0]
    near = m.relabel(basins.Nearest(radius=0.5))
    assert near.labels.sel(x=0).values.tolist() == [-2, -2]
    assert near.fractions()["unsettled"] == pytest.approx(1 / 301)


def test_one_basin_and_escape():
    y = basins.axis(-2, 2, 400)
    with pytest.warns(basins.DivergenceWarning, match="200 of 400"):
        m = basins.basin_map(SCALAR.with_params(a=-1, c=1), {"y": y}, **QUICK)
    np.testing.assert_array_equal(m.labels, np.where(np.abs(y) < 1, 0, -1))
    assert m.fractions() == {"E2": 0.5, "diverged": 0.5}


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_given_targets_and_scales():
    targets = {"high": (1, 5), "left": (-1, 0)}
    m = basins.basin_map(WELL, GRID, **QUICK, classifier=basins.Nearest(targets))
    assert m.fractions() == {"high": 0, "left": 1}
    assert any("have not arrived" in note for note in m.notes)
    assert m.relabel(basins.Nearest(targets, scale=(1, 100))).fractions()["high"] == pytest.approx(
        2 / 3
    )


def test_settling_time_is_the_last_change_of_the_nearest_target():
    model = WELL.with_params(r=0.3)
    m = basins.basin_map(model, {"x": basins.axis(-1, 1, 8), "y": 0}, **QUICK, settling_time=True)
    sol = basins.solve(model, [(x, 0) for x in m.grid["x"]], **QUICK)
    side = sol.x[..., 0] > np.mean([basins.equilibria(model)[name].state[0] for name in m.names])
    want = [sol.t[1:][np.diff(row)].max(initial=0) for row in side]
    assert max(want) > 0
    np.testing.assert_allclose(m.settling_time, want)


def test_nothing_compiles_again(compilations):
    model = basins.Model.from_equations({"x": "k*x - x^3", "y": "-y"}, {"k": 1}, WELL.bounds)
    basins.sweep(model, GRID, "k", [1, 1.1], **QUICK)
    assert compilations.count("Loop") == 1
    compilations.clear()
    window = {"x": basins.axis(0, 1, 40), "y": basins.axis(0, 1, 40)}
    basins.sweep(model.with_params(k=2), window, "alpha", [0.5, 1], t_end=7, dt=0.003)
    assert compilations == []
    basins.sweep(model, window, "alpha_y", [0.5, 0.6], **QUICK)
    assert compilations == ["Loop"]  # for unequal orders


@settings(max_examples=8)
@given(
    seed=st.integers(0, 99), count=st.integers(130, 900), tile_bytes=st.sampled_from([2048, 6144])
)
def test_results_do_not_depend_on_tiles_or_order(seed, count, tile_bytes):
    rng = np.random.default_rng(seed)
    x0, order = rng.uniform(-2, 2, (count, 2)), rng.permutation(count)
    whole = basins.solve(WELL, x0, **QUICK, save_every=None).final
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_CPU_TILE_BYTES", tile_bytes)
        shuffled = basins.solve(WELL, x0[order], **QUICK, save_every=None, devices=1).final
    np.testing.assert_allclose(shuffled, whole[order], rtol=1e-12)
    np.testing.assert_allclose(basins.solve(WELL, x0[0], **QUICK).final, whole[0], rtol=1e-12)


def test_model_without_parameters_compiles_once(compilations):
    model = basins.Model(lambda t, x, p: -x, ["x"])
    basins.solve(model, 1, 1, 1, 0.1, method="rk4")
    assert compilations.count("Loop") == 1


def test_sweep_has_a_leading_dimension():
    s = basins.sweep(WELL, GRID, "alpha_y", [0.9, 0.5], **QUICK)
    assert s.labels.dims == ("alpha_y", "x", "y")
    assert_same_map(s.frames[1], basins.basin_map(WELL, GRID, **QUICK | {"alpha": (0.8, 0.5)}))


@pytest.mark.parametrize("values", [[-0.6, -0.2, 0.2, 0.6], [-0.6, 0.6]])
def test_labels_are_not_inherited_across_a_fold(values):
    s = basins.sweep(WELL, GRID, "r", values, **QUICK)
    left, right = s.names
    assert s.fractions()[left][[0, -1]].tolist() == [1, 0]
    assert s.fractions()[right][[0, -1]].tolist() == [0, 1]
    np.testing.assert_array_equal(s.labels, s.final.sel(variable="x") > 0)


def test_sweep_finishes_when_a_whole_frame_diverges():
    with pytest.warns(basins.DivergenceWarning):
        s = basins.sweep(WELL, GRID, "k", [1, -9], **QUICK)
    assert s.fractions()["diverged"].tolist() == [0, 1]
    s.plot("panels.png")
    s.plot_fractions("shares.png")
    s.frames[1].plot("distance.png", layer="distance")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": {"x": GRID["x"]}}, "omits y"),
        ({"grid": {"x": GRID["x"], "Y": 1}}, "Did you mean 'y'"),
        ({"grid": {"x": [0, np.nan], "y": 1}}, "finite"),
        ({"grid": {"x": [0, 1, 0.5], "y": 1}}, "rise or fall"),
        ({"grid": {"x": 0, "y": 1}}, "fixes every variable"),
        ({"model": "well"}, "load_model"),
        ({"classifier": basins.Nearest(["E33"])}, "Did you mean 'E3'"),
        ({"classifier": basins.Clusters(tail=50)}, "span of the run"),
        ({"classifier": "nearest"}, "Nearest"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_requests(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        basins.basin_map(**{"model": WELL, "grid": GRID, **QUICK, **change})
