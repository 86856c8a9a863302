"""Constant delays, against the exact series of D^a x = -b x(t - tau)."""

import json
import math
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import gamma, lambertw
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import CAPUTO, assert_same_map, thorough

BOUNDS = {"x": (-2, 2)}
LINEAR = basins.Model.from_equations({"x": "-b*x(t - tau)"}, {"b": 1, "tau": 1}, BOUNDS)
CUBIC = basins.Model.from_equations({"x": "x(t - tau) - x(t - tau)^3"}, {"tau": 0.5}, BOUNDS)


def exact(t, a=0.8, b=1, tau=1):
    terms = range(math.floor(t / tau) + 2)
    return sum((-b) ** k * (t - (k - 1) * tau) ** (k * a) / gamma(k * a + 1) for k in terms)


def test_known_values():
    found = basins.solve(LINEAR, 1, 0.8, 5, 2**-12, save_every=2**12, memory_tol=1e-9).x[
        [1, 2, 5], 0
    ]
    np.testing.assert_allclose(found, [-0.0736713, -0.1698859, -0.0047248], atol=2e-7)


def test_abm_keeps_its_rate_off_the_step_grid():
    tau, steps = 2**-0.5, 2.0 ** -np.arange(4, 11)
    model, want = LINEAR.with_params(tau=tau), exact(3, tau=tau)
    errors = [basins.solve(model, 1, 0.8, 3, dt, memory_tol=1e-9).final[0] - want for dt in steps]
    assert np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0] > 1.7


@pytest.mark.parametrize("method", ["abm", *map(thorough, [*CAPUTO[1:], "rk4"])])
def test_every_method_at_any_delay(method):
    """From none, through less than a step and less than a block, to more than a ring."""
    order, dt = (1 if method == "rk4" else 0.8), 2**-9
    run = {"alpha": order, "t_end": 1, "dt": dt, "method": method, "save_every": None}
    ends = {
        steps: basins.solve(LINEAR.with_params(tau=steps * dt), 1, **run).final[0]
        for steps in (0, 0.3, 0.8, 1, 2.5, 5, 100.2)
    }
    plain = basins.solve(basins.Model.from_equations({"x": "-x"}), 1, **run).final[0]
    assert ends.pop(0) == pytest.approx(plain, rel=1e-14)
    for steps, end in ends.items():
        # What the delay changes, which the error of the step hardly touches.
        change = series_change(order, steps * dt)
        assert end - plain == pytest.approx(change, rel=0.02), steps


def series_change(order, tau):
    k = np.arange(40)
    ages = np.maximum(1 - (k - 1) * tau, 0)
    return np.sum((-1.0) ** k * (ages ** (k * order) - 1) / gamma(k * order + 1))


@pytest.mark.thorough
def test_several_delays_of_several_variables():
    model = basins.Model.from_equations(
        {"x": "-y(t - 1.3)", "y": "-f(t - 0.9)/2 - x(-1.3 + t)/2"}, definitions={"f": "x(t - 0.4)"}
    )
    found = basins.solve(model, (1, 1), 0.8, 4, 2**-9, memory="exact").final
    np.testing.assert_allclose(found, exact(4, tau=1.3), atol=2e-5)


def test_past_as_a_function():
    def past(t):
        assert -np.pi / 2 <= t <= 0
        return np.cos(t)

    found = basins.solve(LINEAR.with_params(tau=np.pi / 2), past, 1, 10, 2**-7)
    np.testing.assert_allclose(found.x[:, 0], np.cos(found.t), atol=1e-4)


@pytest.mark.thorough
def test_delay_as_an_axis_agrees_with_its_sweep_and_survives_a_file():
    taus, starts, run = [0, 0.01, 0.2, 0.6, 0.9], [0.3, 0.6, 0.9], {"t_end": 200, "dt": 2**-5}
    m = basins.basin_map(CUBIC, {"tau": taus, "x": starts}, 0.9, **run)
    s = basins.sweep(CUBIC, {"x": starts}, "tau", taus, alpha=0.9, **run)
    np.testing.assert_allclose(m.final, s.final, atol=1e-9)
    for each in (m, s):  # past the critical delay of 0.8 a cycle surrounds the equilibrium
        assert np.take(each.names, each.labels).tolist() == [["E3"] * 3] * 4 + [["C1"] * 3]
    m.save("m.nc")
    assert_same_map(basins.load("m.nc").recompute(), m)


def test_critical_delay():
    well = basins.equilibria(CUBIC)[2]
    assert well.critical_delay(0.9) == pytest.approx(0.799898, abs=1e-6)
    assert well.is_stable(0.9)
    assert not basins.equilibria(CUBIC.with_params(tau=0.81))[2].is_stable(0.9)
    assert basins.equilibria(CUBIC)[1].critical_delay(0.9) == 0
    assert np.isnan(well.critical_order)


@pytest.mark.thorough
def test_critical_delays_of_other_kinds():
    def found(equations, params, alpha, *name):
        bounds = dict.fromkeys(equations, (-1, 1))
        (e,) = basins.equilibria(basins.Model.from_equations(equations, params, bounds))
        return e.critical_delay(alpha, *name)

    assert found({"x": "-2*x - x(t - 1)"}, {}, 0.7) == np.inf
    pair = {"x": "-2*x(t - p)", "y": "x - 3*y(t - q)"}, {"p": 0.1, "q": 0.1}
    assert found(*pair, (0.9, 0.5), "q") == pytest.approx(np.pi * 0.75 / 9)
    with pytest.raises(basins.InputError, match="several delays"):
        found(*pair, 0.9)
    # The delay weakens its own feedback: tau exp(-tau/10) = pi/2.
    weakening = found({"x": "-exp(-tau/10)*x(t - tau)"}, {"tau": 1}, 1)
    assert weakening == pytest.approx(-10 * lambertw(-np.pi / 20).real)


@pytest.mark.thorough
def test_charts_and_exponents():
    plane = {"b": [0.5, 2], "tau": [0.5, 1, 4, 5]}
    chart = basins.stability_chart(LINEAR, plane, 0.8)
    assert chart.stable.values.tolist() == [[1, 1, 1, 0], [1, 0, 0, 0]]
    assert len(chart.plot().axes) == 2
    rate = lambertw(-1).real
    assert basins.lyapunov(LINEAR, 1, 1, 400, 0.01).exponents[0] == pytest.approx(rate, abs=2e-3)
    (rest,) = basins.attractors(basins.basin_map(LINEAR, {"x": [1]}, 1, 60, 0.01)).values()
    assert rest.exponent == pytest.approx(rate)
    kinds = basins.regime_chart(CUBIC, {"tau": [0.5, 1, 1.72]}, 0.5, alpha=1, t_end=600, dt=2**-6)
    assert list(kinds.regimes.values) == ["equilibrium", "periodic", "chaotic"]


@pytest.mark.thorough
def test_commands():
    Path("m.toml").write_text('[equations]\nx = "x(t-0.5) - x(t-0.5)^3"\n[bounds]\nx = [-1.2, 1.2]')
    assert "0.799898" in CliRunner().invoke(app, "equilibria m.toml --alpha 0.9").stdout
    found = json.loads(CliRunner().invoke(app, "map m.toml --cells 20 --check --json").stdout)
    assert (found["fractions"], found["notes"]) == ({"E1": 0.5, "E3": 0.5}, [])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: basins.solve(LINEAR, 1, 0.8, 5, 1, method="piecewise-constant"), "take delays"),
        (lambda: basins.solve(LINEAR.with_params(tau=1e12), 1, 0.8, 1, 0.1), "shorter delay"),
        (lambda: LINEAR.with_params(tau=-1), "not negative"),
        (lambda: basins.basin_map(LINEAR, {"tau": [-1, 1], "x": 1}, 1, 1, 0.1), "not negative"),
        (lambda: basins.Model.from_equations({"x": "x(t + 1)"}), "not negative"),
        (lambda: basins.Model.from_equations({"x": "x(t - x)"}), "must be constant"),
        (lambda: basins.Model.from_equations({"x": "x(t/2)"}), "must be constant"),
        (lambda: basins.Model.from_equations({"x": "x(1 - t)"}), "must be constant"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(basins.InputError, match=message):
        call()


@pytest.mark.thorough
def test_mackey_glass_exponent():
    """The commonly quoted value at this delay is 0.007."""
    model = basins.Model.from_equations({"x": "0.2*x(t - 30)/(1 + x(t - 30)^10) - 0.1*x"})
    assert basins.lyapunov(model, 1.2, 1, 40_000, 0.1).exponents[0] == pytest.approx(
        0.007, abs=1e-3
    )


@pytest.mark.parametrize("order", [0.5, 0.8, 1])
def test_steps_by_a_tolerance(order):
    tau, times = 2**-0.5, [0.5, 1, 3]
    want = [exact(t, order, tau=tau) for t in times]
    for rtol in (1e-4, 1e-6, 1e-8):
        found = basins.solve(LINEAR.with_params(tau=tau), 1, order, times=times, rtol=rtol)
        assert np.abs(found.x[:, 0] - want).max() < 10 * rtol


def test_a_short_delay_does_not_shorten_those_steps():
    run = {"alpha": 0.8, "times": 1, "rtol": 1e-8}
    plain = basins.solve(basins.Model.from_equations({"x": "-x"}), 1, **run)
    for tau in (0, 1e-5, 1e-3, 0.03):
        found = basins.solve(LINEAR.with_params(tau=tau), 1, **run)
        assert found.final - plain.final == pytest.approx(
            series_change(0.8, tau), rel=1e-3, abs=1e-7
        )
        assert found.steps < 4 * plain.steps


def test_past_as_a_function_and_more_steps_in_a_delay_than_are_kept_at_first():
    model = LINEAR.with_params(tau=np.pi / 2)
    for longest in (None, 1e-3):
        found = basins.solve(model, np.cos, 1, times=[1, 10], max_step=longest)
        np.testing.assert_allclose(found.x[:, 0], np.cos(found.t), atol=1e-5)


def test_long_steps_hide_no_instability_that_a_delay_causes():
    starts = [[1 + 1e-9]]
    calm, restless = (
        basins.solve(CUBIC.with_params(tau=tau), starts, 0.9, times=np.arange(2000, 2010))
        for tau in (0.78, 0.83)
    )
    assert np.ptp(calm.x) < 1e-6 < 0.1 < np.ptp(restless.x)


def test_a_population_that_its_past_lifts_from_zero():
    model = basins.Model.from_equations({"x": "-x(t - 1)*(t < 0.5) - x"})
    assert basins.solve(model, 1, 1, times=0.5).final == pytest.approx(2 * np.exp(-0.5) - 1, 1e-5)


def test_exponent_by_a_tolerance():
    found = basins.lyapunov(LINEAR, 1, 1, 400)
    assert found.options["method"] == "adaptive"
    assert found.exponents[0] == pytest.approx(lambertw(-1).real, abs=2e-3)


@pytest.mark.thorough
def test_gradients_and_a_fit():
    with jax.enable_x64(True):
        f = basins.flow(LINEAR, 3, 2**-9)
        slopes = jax.grad(lambda p: f(1.0, 0.8, p)[0])({"tau": 0.7, "b": 1.0})
    for name, value in {"tau": 0.7, "b": 1}.items():
        ends = [exact(3, **{"tau": 0.7} | {name: value + d}) for d in (-1e-5, 1e-5)]
        assert slopes[name] == pytest.approx(np.diff(ends)[0] / 2e-5, rel=2e-3)
    t = np.linspace(0, 5, 26)
    data = {"t": t, "x": [exact(each, tau=1.2) for each in t]}
    found = basins.fit(LINEAR, data, ["tau", "alpha"], starts=2)
    assert found.values == pytest.approx({"tau": 1.2, "alpha": 0.8}, abs=2e-3)
