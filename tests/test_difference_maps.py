"""Caputo difference maps, against their defining sum."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import binom
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import assert_same_map

LOGISTIC = basins.Model.from_equations(
    {"x": "mu*x*(1 - x)"}, {"mu": 1.6}, {"x": (-0.5, 2)}, discrete=True
)
GRID = {"x": basins.axis(0.1, 1.2, 32)}


def iterates(change, x0, order, steps):
    """`change` takes all iterates so far."""
    path, values, weights = [x0], [], binom(np.arange(steps) + order - 1, np.arange(steps))
    for n in range(1, steps + 1):
        values.append(change(path))
        path.append(x0 + weights[:n][::-1] @ values)
    return path


def test_iterates_are_the_defining_sum():
    found = basins.solve(LOGISTIC, 0.3, 0.5, 1000).x[:, 0]
    np.testing.assert_allclose(found[1:4], [0.636, 0.8384064, 0.8279730], atol=1e-7)
    want = iterates(lambda x: 1.6 * x[-1] * (1 - x[-1]), 0.3, 0.5, 1000)
    np.testing.assert_allclose(found, want, atol=1e-10)
    late = basins.solve(LOGISTIC, 0.3, 0.5, 10**6).x[-2:, 0]
    np.testing.assert_allclose(np.sort(late), [0.708088, 1.175795], atol=1e-3)


@pytest.mark.thorough
def test_maps_from_a_function_and_with_a_delay():
    model = basins.Model(lambda t, x, p: t - x, ["x"], discrete=True)
    want = iterates(lambda x: len(x) - 1 - x[-1], 2, 0.7, 50)
    np.testing.assert_allclose(basins.solve(model, 2, 0.7, 50).x[:, 0], want)
    assert basins.flow(model, 50)(2, 0.7)[0] == pytest.approx(want[-1], rel=1e-5)
    late = basins.Model.from_equations(
        {"x": "-b*x(t - 1)"}, {"b": 0.9}, {"x": (-1, 1)}, discrete=True
    )
    want = iterates(lambda x: -0.9 * x[max(len(x) - 2, 0)], 1, 0.7, 50)
    np.testing.assert_allclose(basins.solve(late, 1, 0.7, 50).x[:, 0], want, atol=1e-10)
    # At order 1, z^2 - z + b has its zeros inside the circle for b < 1.
    verdicts = [basins.equilibria(late.with_params(b=b))[0].is_stable(1) for b in (0.99, 1.01)]
    assert verdicts == [True, False]


@pytest.mark.parametrize("order", [0.2, 0.5, 1])
def test_fixed_point_has_the_maps_own_stability(order):
    below, above = (
        basins.equilibria(LOGISTIC.with_params(mu=k * 2**order)) for k in (0.999, 1.001)
    )
    assert [e.stability(order) for e in (*below, above[1])] == ["unstable", "stable", "unstable"]
    assert "critical order" not in repr(below)


def test_cycle_is_found_with_its_period_and_the_step_stays():
    m = basins.basin_map(LOGISTIC, GRID, 0.5, 2000)
    (cycle,) = basins.attractors(m).values()
    assert (cycle.kind, cycle.period) == ("periodic", 2)
    assert list(basins.check(m).comparisons) == ["2 t_end"]
    m.save("m.nc")
    assert basins.load("m.nc").model.discrete
    assert_same_map(basins.load("m.nc").recompute(), m)


@pytest.mark.thorough
def test_route_to_chaos_at_order_one():
    """There the map is the logistic one, with r = 1 + mu."""
    values = [1.5, 2.2, 2.5, 2.56, 2.835, 2.9]
    chart = basins.regime_chart(LOGISTIC, {"mu": values}, 0.3, alpha=1, t_end=4000)
    assert list(chart.regimes.values[[0, -1]]) == ["equilibrium", "chaotic"]
    assert chart.period.values[1:-1].tolist() == [2, 4, 8, 3]
    assert "period 3" in [each.get_text() for each in chart.plot().legends[0].texts]
    diagram = basins.bifurcation(LOGISTIC, "mu", values[:3], 0.3, alpha=1, t_end=400, exponent=True)
    assert [len(np.unique(points.round(6))) for points in diagram.points] == [1, 2, 4]
    assert diagram.exponents[0, 0] == pytest.approx(np.log(0.5))
    found = basins.lyapunov(LOGISTIC.with_params(mu=3 - 1e-9), 0.3, 1, 20_000)
    assert found.exponents[0] == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.thorough
def test_end_of_the_doubling_is_no_torus():
    plane = {"mu": np.linspace(2.5695, 2.5701, 8)}
    chart = basins.regime_chart(LOGISTIC, plane, 0.3, alpha=1, t_end=400)
    assert set(chart.regimes.values) <= {"periodic", "unknown"}


@pytest.mark.thorough
def test_file_and_sweep_command():
    Path("m.toml").write_text(
        "discrete = true\n[equations]\nx = 1.6*x*(1 - x)\n[bounds]\nx = [0, 1.2]"
    )
    found = json.loads(CliRunner().invoke(app, "sweep m.toml --values 0.9,0.5 --json").stdout)
    assert (found["dt"], found["arrived"]) == (1, [1, 1])
    s = basins.load("sweep.nc")
    assert [np.take(s.names, np.unique(labels)).tolist() for labels in s.labels] == [["E2"], ["C1"]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dt": 0.5}, "step is always 1"),
        ({"method": "abm"}, "step is always 1"),
        ({"rtol": 1e-6}, "step is always 1"),
        ({"refine": True}, "changes the step"),
        ({"t_end": 10.5}, "whole steps"),
        ({"alpha": 1.5}, "orders up to 1"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(basins.InputError, match=message):
        basins.basin_map(LOGISTIC, GRID, **{"alpha": 0.9, "t_end": 10} | keywords)
