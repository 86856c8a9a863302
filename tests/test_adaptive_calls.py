"""How the adaptive method is chosen, and that it serves every call that takes a method."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import GRID, QUICK, WELL, assert_same_map

RUN = {"alpha": 0.8, "t_end": 200}
FILE = """
equations = {x = "r + x - x**3", y = "-k*y"}
params = {k = 1, r = 0}
bounds = {x = [-2, 2], y = [-2, 2]}
"""
CYCLE = basins.Model.from_equations(
    {"x": "x*(1 - r*(x^2 + y^2)) - y", "y": "y*(1 - r*(x^2 + y^2)) + x"},
    {"r": 1},
    {"x": (-2, 2), "y": (-2, 2)},
)


@pytest.fixture(scope="module")
def m():
    return basins.basin_map(WELL, GRID, **RUN)


def with_defaults(text):
    Path("well.toml").write_text(f"{FILE}[defaults]\nalpha = 0.8\nt_end = 20\n{text}\n")
    return basins.load_model("well.toml")


@pytest.mark.parametrize(
    ("defaults", "given", "method", "rtol"),
    [
        ("", {}, "adaptive", 1e-4),
        ("", {"dt": 0.1}, "abm", None),
        ("dt = 0.1", {}, "abm", None),
        ("dt = 0.1", {"rtol": 1e-3}, "adaptive", 1e-3),
        ("dt = 0.1", {"atol": {"x": 1e-9, "y": 1e-6}}, "adaptive", 1e-4),
        ('dt = 0.1\nmethod = "bdf1"', {"max_step": 1}, "adaptive", 1e-4),
        ("rtol = 1e-3", {}, "adaptive", 1e-3),
        ("rtol = 1e-3", {"dt": 0.1}, "abm", None),
    ],
)
def test_which_method_is_taken(defaults, given, method, rtol):
    options = basins.solve(with_defaults(defaults), (1, 1), save_every=None, **given).options
    assert (options["method"], options.get("rtol")) == (method, rtol)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rtol": 1e-3, "dt": 0.1}, "takes no dt"),
        ({"rtol": 1e-3, "dt": 0.1, "method": "abm"}, "rtol is for method='adaptive'"),
        ({"method": "piecewise-constant"}, "Give dt.*the step is a parameter"),
        ({"rtol": 1e-14}, "between 1e-12 and 0.01"),
        ({"atol": -1}, "atol must not be negative"),
        ({"atol": [1, 2, 3]}, r"atol has shape \(3,\)"),
        ({"max_step": 1e-9}, "Raise max_steps"),
        ({"times": [2, 1]}, "numbers that rise"),
        ({"times": [1, 300]}, "must lie between t0 = 0 and t_end = 200"),
        ({"times": [1], "dt": 0.1}, "times is for method='adaptive'"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(basins.InputError, match=message):
        basins.solve(WELL, (1, 1), **RUN | given)


def test_file_with_a_step_and_a_tolerance_is_refused():
    with pytest.raises(basins.InputError, match="Keep one of the two"):
        with_defaults("dt = 0.1\nrtol = 1e-3")


@pytest.mark.thorough
def test_flow_takes_a_fixed_step_in_its_place():
    model = with_defaults("rtol = 1e-3")
    want = basins.solve(model, (0.5, 1), times=2).final
    assert basins.flow(model, 2, 2**-6)((0.5, 1), 0.8) == pytest.approx(want, rel=1e-3)
    with pytest.raises(basins.InputError, match="adaptive cannot be differentiated"):
        basins.flow(model, 2, 2**-6, method="adaptive")


def test_map_is_that_of_a_fixed_step(m):
    fixed = basins.basin_map(WELL, GRID, **RUN, dt=2**-5)
    assert m.labels.equals(fixed.labels)
    assert m.arrived.all()
    assert np.abs(m.final - fixed.final).max() < 1e-4
    assert (m.dt, fixed.steps) == (None, None)
    assert f"{m.steps.values.mean():.0f} steps a run" in m.summary()
    assert_same_map(m, basins.basin_map(WELL, GRID, **RUN, refine=True))
    assert_same_map(m, basins.basin_map(WELL, GRID, **m.options))


def test_saved_map(m):
    m.save("m.nc")
    again = basins.load("m.nc")
    for each in (again, again.recompute(), again.relabel(basins.Nearest())):
        assert_same_map(m, each)
        assert each.steps.identical(m.steps)
        assert each.options == m.options
    with xr.open_dataset("m.nc") as stored:
        assert stored.attrs["method"] == "adaptive"
        assert "dt" not in stored.attrs


def test_checkpoint_and_workers_change_nothing(m, integrated):
    assert_same_map(m, basins.basin_map(WELL, GRID, **RUN, checkpoint="kept", devices=1))
    sorted(Path("kept").glob("tile-*"))[0].unlink()
    integrated.clear()
    with ThreadPoolExecutor(3) as threads:
        assert_same_map(m, basins.basin_map(WELL, GRID, **RUN, checkpoint="kept", executor=threads))
    assert 0 < sum(map(len, integrated)) <= 128
    with pytest.raises(basins.InputError, match="tolerance rtol is 0.0001 there and 1e-05 here"):
        basins.basin_map(WELL, GRID, **RUN, rtol=1e-5, checkpoint="kept")


@pytest.mark.thorough
def test_dask(m):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster,
        Client(cluster) as client,
    ):
        assert_same_map(m, basins.basin_map(WELL, GRID, **RUN, executor=client))


@pytest.mark.thorough
def test_sweep_and_check(m):
    s = basins.sweep(WELL, GRID, "alpha", [0.8, 0.9], t_end=200)
    assert_same_map(m, s.frames[0])
    check = basins.check(m)
    assert check.passed
    assert list(check.comparisons) == ["rtol/10", "2 t_end"]


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
@pytest.mark.thorough
def test_check_finds_a_tolerance_that_is_too_loose(generalist):
    grid = {"X": basins.axis(0, 0.004, 64), "Y": basins.axis(0, 24, 64)}
    loose = basins.basin_map(generalist, grid, 0.886, rtol=0.01, atol=0.01)
    assert any("Use a smaller rtol" in note for note in basins.check(loose).notes)


@pytest.mark.thorough
def test_settling_times_are_those_of_a_fine_step():
    grid, run = {"x": basins.axis(0.05, 0.6, 200), "y": 0.0}, {"settling_time": True, **QUICK}
    run["classifier"] = basins.Nearest({"low": (0.3, 0), "high": (1, 0)})
    fixed = basins.basin_map(WELL, grid, **run | {"dt": 2**-10})
    got = basins.basin_map(WELL, grid, **run | {"dt": None})
    assert np.abs(got.settling_time - fixed.settling_time).max() < 0.005


@pytest.mark.thorough
def test_tails_are_those_of_the_exact_cycle():
    grid = {"x": basins.axis(0.1, 2, 15), "y": basins.axis(0.1, 2, 10)}
    found = basins.basin_map(CYCLE, grid, 1, 500, classifier=basins.Clusters())
    assert found.names == ("C1",)
    assert found.arrived.all()
    assert np.abs(found.tail.values - [0, 0.5**0.5, -1, 1, 0]).max() < 2e-3
    ring = basins.Templates({"ring": tuple(grid[v][0] for v in "xy")})
    assert basins.basin_map(CYCLE, grid, 1, 500, classifier=ring).fractions() == {"ring": 1}


@pytest.mark.thorough
def test_bifurcation():
    diagram = basins.bifurcation(CYCLE, "r", [1, 4], (0.1, 0), alpha=1, t_end=100)
    for points, radius in zip(diagram.points, (1, 0.5), strict=True):
        assert np.abs(points) == pytest.approx(radius, rel=1e-3)
        assert len(points) == 8


@pytest.mark.thorough
def test_explorer(m):
    explorer = basins.explore(m, show=False)
    explorer.set("alpha", 0.9)
    explorer.wait()
    assert_same_map(explorer.map, basins.basin_map(WELL, GRID, 0.9, 200))
    explorer.close()
    for given, method in (({"dt": 2**-4}, "abm"), ({"rtol": 1e-3}, "adaptive")):
        explorer = basins.explore(m, show=False, **given)
        explorer.close()
        assert explorer._view.options.keywords().items() >= (given | {"method": method}).items()


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("", "adaptive"),
        ("--rtol 1e-3", "adaptive"),
        ("--dtype float32", "abm"),
        ("--method gl", "gl"),
    ],
)
def test_command_line_needs_no_step(flags, method):
    Path("well.toml").write_text(FILE)
    result = CliRunner().invoke(app, f"solve well.toml --x0 0.5,1 --t-end 50 --json {flags}")
    record = json.loads(result.stdout)
    assert record["method"] == method
    assert (record["dt"] is None) == (method == "adaptive")
    assert record["final"] == pytest.approx([1, 0], abs=0.01)
