"""The adaptive method without memory: explicit steps, and implicit ones for a run that is stiff."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import basins
from support import WELL


def test_a_smooth_run_takes_long_steps_of_high_order():
    circle = basins.Model.from_equations({"x": "v", "v": "-x"})
    loose, tight = (basins.solve(circle, (1, 0), 1, times=100, rtol=r) for r in (1e-6, 1e-10))
    assert np.abs(tight.final - (np.cos(100), -np.sin(100))).max() < 1e-9
    assert tight.steps / loose.steps < 1e4 ** (1 / 7)


def test_the_default_tolerance_gives_the_map_of_a_long_transient():
    def field(t, u):
        x, v = u.reshape(2, -1)
        return np.append(v, x - x**3 - 0.01 * v)

    bounds = {"x": (-2, 2), "v": (-2, 2)}
    model = basins.Model.from_equations({"x": "v", "v": "x - x^3 - 0.01*v"}, bounds=bounds)
    grid = dict.fromkeys("xv", basins.axis(-2, 2, 16))
    m = basins.basin_map(model, grid, 1, 2400)
    starts = np.ravel(np.meshgrid(*grid.values(), indexing="ij"))
    want = solve_ivp(field, (0, 1200), starts, "DOP853", rtol=1e-10, atol=1e-12).y[:256, -1]
    np.testing.assert_array_equal(m.final.values[..., 0].ravel() > 0, want > 0)


def test_robertsons_problem():
    model = basins.Model.from_equations(
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    )
    sol = basins.solve(model, (1, 0, 0), 1, times=[40, 1e11], atol=1e-20)
    # The second is the reference of Hairer and Wanner's test set.
    want = [[0.7158271, 9.185535e-6, 0.2841637], [2.083340e-8, 8.333361e-14, 0.99999998]]
    np.testing.assert_allclose(sol.x, want, rtol=1e-5)
    assert sol.steps < 2000


def test_van_der_pol_is_stiff_for_some_runs_of_a_batch():
    model = basins.Model.from_equations({"x": "v", "v": "mu*(1 - x^2)*v - x", "mu": "0"})
    sol = basins.solve(model, [(2, 0, 1000), (2, 0, 0.001), (2, 0, 1000)], 1, times=2000)
    want = solve_ivp(
        lambda t, u: (u[1], 1000 * (1 - u[0] ** 2) * u[1] - u[0]),
        (0, 2000),
        (2, 0),
        "LSODA",
        rtol=1e-11,
        atol=1e-13,
    )
    np.testing.assert_allclose(sol.final[[0, 2], :2], [want.y[:, -1]] * 2, rtol=1e-4)
    assert sol.steps.max() < 5000
    alone = basins.solve(model, (2, 0, 0.001), 1, times=2000, escape=sol.options["escape"])
    np.testing.assert_array_equal(sol.final[1], alone.final)


@pytest.mark.parametrize("t_end", [100, 1e9])
def test_a_run_comes_to_rest_exactly_and_any_horizon_is_cheap(t_end):
    sol = basins.solve(WELL, [(0.3, 1), (-1e-20, 1)], 1, t_end, save_every=None)
    np.testing.assert_allclose(sol.final, [(1, 0), (-1, 0)], atol=1e-13)
    assert sol.steps.max() < 5000
