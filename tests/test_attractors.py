"""Attractors that are not points, against the shares that bSTAB gives at order 1."""

import math

import numpy as np
import pytest

import basins

PENDULUM = basins.Model.from_equations(
    {"th": "w", "w": "-0.1*w + torque - sin(th)"}, {"torque": 0.5}
)
SWING = {"th": (math.pi / 6 - math.pi, math.pi / 6 + math.pi), "w": (-10, 10)}
DUFFING = basins.Model.from_equations({"x": "v", "v": "-0.08*v - x^3 + 0.2*cos(t)"})
SHAKE = {"x": (-1, 1), "v": (-0.5, 1)}
DUFFING_STARTS = [(-0.21, 0.02), (1.05, 0.77), (-0.67, 0.02), (-0.46, 0.30), (-0.43, 0.12)]
DUFFING_SHARES = [0.2027, 0.4950, 0.0288, 0.0257, 0.2478]
RUN = {"alpha": 1, "t_end": 1000, "dt": 0.05, "method": "rk4"}


def assert_shares(found, published):
    assert len(found) == len(published)
    for (share, error), want in zip(found, published, strict=True):
        assert abs(share - want) < 3 * math.hypot(error, math.sqrt(want * (1 - want) / 10_000))


@pytest.mark.thorough
def test_pendulum_shares():
    templates = basins.Templates({"rest": (0.4, 0), "rotation": (2.7, 5)}, tail=50)
    found = basins.basin_fractions(PENDULUM, SWING, n=10_000, seed=1, classifier=templates, **RUN)
    assert_shares([found["rest"], found["rotation"]], [0.152, 0.848])


@pytest.mark.thorough
def test_duffing_shares():
    templates = basins.Templates(dict(zip("abcde", DUFFING_STARTS, strict=True)), tail=100)
    found = basins.basin_fractions(DUFFING, SHAKE, n=10_000, seed=1, classifier=templates, **RUN)
    assert_shares(found.values(), DUFFING_SHARES)


def test_clusters_find_the_five_cycles():
    found = basins.basin_fractions(
        DUFFING, SHAKE, n=5000, classifier=basins.Clusters(tail=100), **RUN
    )
    assert found.pop("unsettled", (0,))[0] < 0.002
    assert_shares(sorted(found.values()), sorted(DUFFING_SHARES))


def test_clusters_with_a_drifting_angle_agree_with_templates_after_saving():
    grid = {name: basins.axis(*span, 48) for name, span in SWING.items()}
    basins.basin_map(PENDULUM, grid, classifier=basins.Clusters(tail=50), **RUN).save("m.nc")
    m = basins.load("m.nc")
    named = m.relabel(basins.Templates({"rotation": (2.7, 5), "rest": (0.4, 0)}, tail=50))
    assert m.names == ("C1", "C2")
    np.testing.assert_array_equal(m.labels, named.labels)
    np.testing.assert_array_equal(m.labels, m.relabel(basins.Clusters(tail=20)).labels)


@pytest.mark.thorough
def test_clusters_keep_their_names_through_a_sweep():
    grid = {name: basins.axis(*span, 24) for name, span in SWING.items()}
    s = basins.sweep(
        PENDULUM, grid, "torque", [0.05, 0.3, 0.5], classifier=basins.Clusters(tail=50), **RUN
    )
    assert s.names == ("C1", "C2")
    np.testing.assert_array_equal(s.labels, s.tail.sel(variable="w", statistic="mean") > 1)


@pytest.mark.thorough
def test_one_fractional_cycle_counts_once_despite_a_constant_variable():
    equations = {"x": "x - 3*y - x*(x^2 + y^2)", "y": "3*x + y - y*(x^2 + y^2)", "c": "0"}
    grid = {"x": basins.axis(-1, 1, 20), "y": basins.axis(-1, 1, 20), "c": 2}
    model = basins.Model.from_equations(equations)
    m = basins.basin_map(model, grid, 0.95, 100, 0.01, classifier=basins.Clusters(tail=30))
    assert m.fractions() == {"C1": 1}
    late = basins.solve(model, (grid["x"][0], grid["y"][0], 2), 0.95, 100, 0.01).x[-3001:, 0]
    want = [0, late.std(), late.min(), late.max(), 0]
    np.testing.assert_allclose(m.tail[0, 0, 0], want, atol=5e-3)


def test_two_templates_on_one_attractor_are_refused():
    twins = basins.Templates({"a": (0.4, 0), "b": (0.6, 0)}, tail=50)
    with pytest.raises(basins.InputError, match="same attractor"):
        basins.basin_fractions(PENDULUM, SWING, classifier=twins, **RUN)
