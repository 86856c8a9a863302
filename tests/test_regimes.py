"""What each attractor is, and charts of that over orders and parameters."""

import json
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import GRID, QUICK, WELL

CHEN = basins.load_model("chen")


def plane(cells, **spans):
    return {k: basins.axis(*v, cells) if np.iterable(v) else v for k, v in spans.items()}


def kinds(found):
    return sorted((a.kind, a.hidden) for a in found.values() if not a.same_as)


@pytest.mark.thorough
def test_chua_has_one_equilibrium_and_two_hidden_attractors():
    grid = plane(40, x=(-20, 20), y=0, z=(-30, 30))
    with pytest.warns(basins.DivergenceWarning):
        m = basins.basin_map(basins.load_model("chua"), grid, classifier=basins.Clusters())
    found = basins.attractors(m, radius=0.01)
    assert kinds(found) == [("chaotic", True), ("chaotic", True), ("equilibrium", False)]
    np.testing.assert_allclose(found["C1"].equilibrium.state, 0, atol=1e-9)
    assert (found["C2"].radius, found["C2"].probes) == (0.01, 600)
    assert basins.classify(m, [a.start for a in found.values()]).labels.tolist() == [0, 1, 2]
    beside, *portraits = found.plot("chua.png").axes
    painted = {tuple(pixel) for pixel in beside.images[0].get_array()[..., :3].reshape(-1, 3)}
    assert {tuple(bytes.fromhex(ax.lines[0].get_color()[1:])) for ax in portraits} < painted


@pytest.mark.thorough
def test_chen_has_one_attractor_even_under_two_labels():
    line = "map chen --cells 8 --t-end 100 --describe --json"
    found = json.loads(CliRunner().invoke(app, line).stdout)["attractors"]
    assert [(name, a["kind"], a["hidden"]) for name, a in found.items()] == [
        ("C1", "chaotic", False)
    ]
    found = json.loads(CliRunner().invoke(app, f"{line} --target left --target right").stdout)[
        "attractors"
    ]
    assert [(a["kind"], a["hidden"], a["same_as"]) for a in found.values()] == [
        ("chaotic", False, None),
        ("chaotic", False, "left"),
    ]
    assert Path("map-attractors.png").exists()


@pytest.mark.thorough
def test_hindmarsh_rose_has_a_rest_state_and_a_cycle():
    model = basins.Model.from_equations(
        {"x": "y - x^3 + 3*x^2", "y": "1 - 5*x^2 - y"}, bounds={"x": (-3, 3), "y": (-20, 5)}
    )
    grid = plane(16, **model.bounds)
    m = basins.basin_map(model, grid, 1, 500, 2**-5, method="rk4", classifier=basins.Clusters())
    rest, cycle = basins.attractors(m).values()
    assert (rest.kind, cycle.kind, cycle.hidden) == ("equilibrium", "periodic", False)
    assert rest.equilibrium.state[0] == pytest.approx(-(1 + 5**0.5) / 2)
    assert rest.exponent == rest.equilibrium.eigenvalues[0]
    assert abs(cycle.exponent) < 0.01


def test_rest_needs_no_probes():
    found = basins.attractors(basins.basin_map(WELL, GRID, **QUICK))
    assert [a.equilibrium.state[0] for a in found.values()] == pytest.approx([-1, 1])
    assert [(a.kind, a.probes) for a in found.values()] == [("equilibrium", 0)] * 2


@pytest.mark.thorough
def test_slow_decay_below_the_hopf_order_is_not_periodic():
    model = basins.load_model("cooperation").with_params(c=3.5, k=5)
    (focus,) = (e for e in basins.equilibria(model) if e.hopf_order and e.hopf_order < 1)
    assert focus.hopf_order == pytest.approx(0.917358, abs=1e-6)
    orders = {"alpha": [0.9, 0.91, 0.915, 0.917, 0.93, 0.95]}
    chart = basins.regime_chart(model, orders, 1.05 * focus.state, t_end=1000, dt=2**-5)
    assert set(chart.regimes.values[:4]) <= {"equilibrium", "unknown"}
    assert list(chart.regimes.values[[0, 4, 5]]) == ["equilibrium", "periodic", "periodic"]


@pytest.mark.thorough
def test_rest_cycle_torus_and_escape():
    """Two oscillators, each of which rests for a negative gain; `q` blows the first up."""
    model = basins.Model.from_equations(
        {
            "x": "(a - q*(x^2 + y^2))*x - y",
            "y": "(a - q*(x^2 + y^2))*y + x",
            "u": "(b - u^2 - v^2)*u - 1.618034*v",
            "v": "(b - u^2 - v^2)*v + 1.618034*u",
        },
        {"a": 1, "b": 1, "q": "1 - 2*(a > 2)"},
    )
    with pytest.warns(basins.DivergenceWarning):
        chart = basins.regime_chart(
            model, {"a": [-1, 1, 3], "b": [-1, 1]}, [0.5] * 4, method="rk4", t_end=1000, dt=0.05
        )
    assert chart.regimes.values.tolist() == [
        ["equilibrium", "periodic"],
        ["periodic", "quasiperiodic"],
        ["diverged", "diverged"],
    ]
    assert chart.exponent[0, 0] == pytest.approx(-1, abs=1e-3)
    periods = chart.period.values[[1, 0], [0, 1]]
    assert periods == pytest.approx([2 * np.pi, 2 * np.pi / 1.618034], rel=1e-3)


def test_chart_resumes_on_any_workers_and_survives_its_file(integrated):
    line = "chart chen --axis alpha=0.75:0.95:2 --axis c=27:29:3 --t-end 60 --checkpoint kept"
    assert "chaotic" in CliRunner().invoke(app, f"{line} --out chart.csv").stdout
    stored = basins.load("chart.nc")
    assert stored.regimes.values.tolist() == [["equilibrium"] * 3, ["chaotic"] * 3]
    assert Path("chart.csv").read_text().count("chaotic") == 3
    assert CliRunner().invoke(app, "plot chart.nc --out again.svg").exit_code == 0

    integrated.clear()
    axes = {"alpha": basins.axis(0.75, 0.95, 2), "c": basins.axis(27, 29, 3)}
    assert basins.regime_chart(CHEN, axes, t_end=60, checkpoint="kept").exponent.equals(
        stored.exponent
    )
    assert not integrated
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with Client(processes=False, n_workers=1, **local) as pool:
        assert basins.regime_chart(CHEN, axes, t_end=60, executor=pool).exponent.equals(
            stored.exponent
        )


@pytest.mark.thorough
def test_start_beside_its_equilibrium_is_found_at_rest(generalist):
    chart = basins.regime_chart(generalist, {"alpha": [0.3, 0.6, 0.85]}, (0.0005, 8), dt=2**-4)
    assert list(chart.regimes.values) == ["equilibrium"] * 3


@pytest.mark.thorough
def test_forced_duffing_doubles_its_period():
    model = basins.Model.from_equations({"x": "v", "v": "x - x^3 - 0.3*v + g*cos(1.2*t)"}, {"g": 0})
    plane = {"g": [0, 0.2, 0.28, 0.29, 0.5]}
    chart = basins.regime_chart(model, plane, (1, 0), method="rk4", t_end=3000, dt=0.02)
    assert list(chart.regimes.values[[0, -1]]) == ["equilibrium", "chaotic"]
    assert chart.period.values[1:-1] * 1.2 / (2 * np.pi) == pytest.approx([1, 2, 4], rel=1e-3)


@pytest.mark.thorough
def test_torus_near_a_resonance_is_no_cycle():
    model = basins.Model.from_equations({"x": "v", "v": "(1 - x^2)*v - x + g*cos(1.7*t)"}, {"g": 0})
    chart = basins.regime_chart(model, {"g": [0.2, 0.5, 4]}, (1, 0), alpha=1, t_end=3000, dt=0.02)
    assert list(chart.regimes.values) == ["quasiperiodic", "unknown", "periodic"]
