"""Lyapunov exponents, against exact rates, finite differences and published values."""

import numpy as np
import pytest
from scipy.special import lambertw

import basins
from basins_kernels.tangents import directions
from support import SCALAR, WELL, thorough

CHEN = basins.load_model("chen")
LORENZ = basins.Model.from_equations({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})


def test_exact_growth_whatever_the_interval():
    growing = SCALAR.with_params(a=2)
    found = [
        basins.lyapunov(growing, 1, 0.8, 20, 0.005, interval=each).exponents[0]
        for each in (0.02, 0.2, 1)
    ]
    assert found[0] == pytest.approx(2**1.25, rel=1e-3)
    assert found == pytest.approx([found[0]] * 3, rel=1e-6)


def test_algebraic_decay_tends_to_zero():
    decay = SCALAR.with_params(a=-1)
    early, late = (basins.lyapunov(decay, 1, 0.8, t_end, 0.02) for t_end in (200, 2000))
    assert -0.01 < early.exponents[0] < 9 * late.exponents[0] < 0
    assert "does not tell rest from a cycle" in repr(late)


@pytest.mark.thorough
def test_unequal_orders_and_a_batch():
    model = basins.Model.from_equations({"x": "1.2*x", "y": "1.5*y"})
    found = basins.lyapunov(model, np.ones((2, 3, 2)), (0.5, 1), 200, 0.005, count=2)
    assert found.exponents.shape == found.errors.shape == (2, 3, 2)
    np.testing.assert_allclose(found.exponents, np.broadcast_to([1.5, 1.44], (2, 3, 2)), rtol=3e-3)


def test_chen_rests_below_its_critical_order_and_is_chaotic_above():
    calm, wild = (basins.lyapunov(CHEN, alpha=order, t_end=400) for order in (0.8, 0.9))
    assert calm.exponents[0] <= 0
    assert wild.exponents[0] > 10 * wild.errors[0] > 0


@pytest.mark.thorough
def test_tangent_grows_as_two_near_runs_part():
    found, along = basins.lyapunov(CHEN, t_end=4), np.ravel(directions(1, 3))
    runs = basins.solve(CHEN, CHEN.defaults["x0"] + np.outer([-5e-8, 5e-8], along), t_end=4)
    apart = np.log(np.linalg.norm(runs.x[1] - runs.x[0], axis=1) / 1e-7)
    np.testing.assert_allclose(found.growth[:, 0], np.interp(found.t, runs.t, apart), atol=1e-3)


@pytest.mark.thorough
def test_chaos_that_a_lower_order_ends():
    model = basins.Model.from_equations(
        {"x": "z + (y - 1)*x", "y": "1 - 0.15*y - abs(x)", "z": "-x - z"}
    )
    chaos, rest = (basins.lyapunov(model, (1, 1, 1), a, 1000, 0.05) for a in (0.9, 0.8))
    assert chaos.exponents[0] == pytest.approx(0.08, abs=0.02)
    assert rest.exponents[0] <= 0


def test_lorenz():
    found = basins.lyapunov(LORENZ, (1, 1, 1), 1, 2000, 0.01, count=3)
    assert (np.abs(found.exponents - (0.906, 0, -14.57)) < (0.02, 0.01, 0.1)).all()
    assert abs(found.exponents[0] - 0.906) < 3 * found.errors[0] < 0.06
    assert len(found.plot("convergence.png").axes) == 3


@pytest.mark.thorough
def test_diverged_run_touches_no_other():
    with pytest.warns(basins.DivergenceWarning, match="1 of 2"):
        found = basins.lyapunov(SCALAR.with_params(a=-1, b=1), [[0.5], [10]], 1, 20, 0.01)
    assert found.exponents[0, 0] == pytest.approx(-1, abs=0.01)
    assert np.isnan(found.exponents[1, 0])


@pytest.mark.thorough
def test_diagram_has_the_exponent_beneath():
    diagram = basins.bifurcation(CHEN, "alpha", [0.8, 0.9], t_end=100, exponent=True)
    assert diagram.exponents[0, 0] <= 0 < 1.5 < diagram.exponents[1, 0]
    assert diagram.plot().axes[1].get_ylabel() == "largest exponent"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 3}, "only 2 variable"),
        ({"alpha": 1.5, "dx0": 0}, "orders up to 1"),
        ({"method": "bdf2"}, "Use 'trapezoid'"),
        ({"transient": 10}, "nine tenths"),
        ({"dt": 2}, "later t_end"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(basins.InputError, match=message):
        basins.lyapunov(WELL, (1, 1), **{"alpha": 0.8, "t_end": 10, "dt": 0.1} | change)


def test_exact_growth_and_decay_by_a_tolerance():
    growing = basins.lyapunov(SCALAR.with_params(a=2), 1, 0.8, 20)
    assert growing.options["dt"] is None
    assert growing.exponents[0] == pytest.approx(2**1.25, rel=1e-4)
    # A run at rest has no error to shorten its steps, but its tangents have.
    resting = basins.lyapunov(WELL.with_params(k=5), (1, 0), 1, 2000, count=2)
    assert resting.exponents == pytest.approx([-2, -5], rel=1e-4)


def test_lorenz_by_a_tolerance():
    found = basins.lyapunov(LORENZ, (1, 1, 1), 1, 2000, count=3)
    assert (np.abs(found.exponents - (0.906, 0, -14.57)) < (0.02, 0.01, 0.1)).all()
    assert found.exponents.sum() == pytest.approx(-41 / 3, abs=1e-3)


@pytest.mark.thorough
def test_growth_by_a_tolerance_is_that_of_two_near_runs():
    run = {"t_end": 4, "rtol": 1e-8}
    found, along = basins.lyapunov(CHEN, **run), np.ravel(directions(1, 3))
    starts = CHEN.defaults["x0"] + np.outer([-5e-6, 5e-6], along)
    runs = basins.solve(CHEN, starts, times=found.t, rtol=1e-11)
    apart = np.log(np.linalg.norm(runs.x[1] - runs.x[0], axis=1) / 1e-5)
    np.testing.assert_allclose(found.growth[:, 0], apart, atol=1e-3)


@pytest.mark.thorough
def test_chart_by_a_tolerance():
    rossler = basins.Model.from_equations(
        {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, {"c": 5.7}
    )
    chart = basins.regime_chart(
        rossler, {"c": [2.5, 3.5, 4.0, 5.7]}, (1, 1, 0), alpha=1, t_end=2000
    )
    assert list(chart.regimes.values) == ["periodic"] * 3 + ["chaotic"]
    assert chart.period.values[:3] / chart.period.values[0] == pytest.approx([1, 2, 4], rel=0.02)


@pytest.mark.parametrize("run", [{}, {"dt": 2**-3}, thorough({"dt": 2**-3, "backend": "xla"})])
def test_mackey_glass_has_more_exponents_than_variables(run):
    model = basins.Model.from_equations({"x": "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x"})
    found = basins.lyapunov(model, [1.2], 1, 20_000, count=3, **run)
    assert found.exponents == pytest.approx([0.005, 0, -0.0385], abs=0.001)


def test_exponents_of_a_linear_delay_are_its_characteristic_roots():
    """s = -exp(-s) has the roots W_k(-1), in conjugate pairs. y adds its own rate."""
    model = basins.Model.from_equations({"x": "-x(t - 1)", "y": "x - y"})
    first, second = (lambertw(-1, k).real for k in (0, 1))
    found = basins.lyapunov(model, (1, 1), 1, 300, 2**-7, count=5)
    assert found.exponents == pytest.approx([first, first, -1, second, second], abs=0.002)


def test_one_delayed_variable_may_own_most_exponents():
    model = basins.Model.from_equations({"x": "-x(t - 1)", "y": "-2*y(t - 1/8)"})
    first, second = (lambertw(-1, k).real for k in (0, 1))
    found = basins.lyapunov(model, (1, 1), 1, 200, 2**-7, count=4)
    assert found.exponents == pytest.approx([first, first, second, second], abs=0.002)


def test_a_delayed_map_has_an_exponent_for_each_step_of_its_past():
    """Henon's map, whose exponents add up to log b."""
    model = basins.Model.from_equations({"x": "1 - 1.4*x^2 + 0.3*x(t - 1) - x"}, discrete=True)
    found = basins.lyapunov(model, [0.1], 1, 1_000_000, count=2)
    assert found.exponents[0] == pytest.approx(0.419, abs=0.005)
    assert found.exponents.sum() == pytest.approx(np.log(0.3), abs=1e-3)
    with pytest.raises(basins.InputError, match="hold only 2 values"):
        basins.lyapunov(model, [0.1], 1, 500, count=3)
