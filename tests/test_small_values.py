"""Values far below the tolerance's floor that matter later, and time scales far below the span."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import rgamma

import basins
from support import thorough

equations = basins.Model.from_equations


def ricker(x):
    return x * np.exp(3 * (1 - x))


@pytest.mark.parametrize(
    ("text", "following"),
    [
        ("x*exp(3*(1 - x)) - x", ricker),
        ("x*(exp(3*(1 - x)) - 1)", ricker),
        ("x*expm1(3*(1 - x))", ricker),
        ("-x + 40*x/(1 + x)^14", lambda x: 40 * x / (1 + x) ** 14),
        ("-x*(1 - 9*exp(-x^2/8))", lambda x: 9 * x * np.exp(-(x**2) / 8)),
    ],
)
def test_map_keeps_a_tiny_population(text, following):
    want = [basins.axis(0, 20, 32)]
    for _ in range(3):
        want.append(following(want[-1]))
    assert np.min(want) < 1e-15
    got = basins.solve(equations({"x": text}, discrete=True), want[0][:, None], 1, 3).x
    np.testing.assert_allclose(got[..., 0].T, want, rtol=1e-11)


def test_exponent_of_a_map_that_nearly_dies_out(tmp_path):
    (tmp_path / "m.ode").write_text("x(t+1)=x*exp(5*(1-x))\ninit x=0.5")
    found = basins.lyapunov(basins.load_model("m.ode"), t_end=200_000)
    assert found.exponents[0] == pytest.approx(0.43, abs=0.02)


SEIR = {"S": "m - S*I - m*S", "E": "S*I - (0.2 + m)*E", "I": "0.2*E - (0.2 + m)*I"}
VECTORS = {"S": "3*m*(1 - S) - S*V", "H": "S*V - 0.2*H", "V": "H*(1 - V) - V"}
STAGES = {"R": "m*(1 - R) - R*A", "J": "R*A - 0.5*J", "A": "0.5*J - 0.25*A"}


@pytest.mark.parametrize(
    ("texts", "x0"),
    [
        (SEIR, (0.99, 0.005, 0.005)),
        (SEIR, (0.99, 0, 0.01)),
        thorough(VECTORS, (0.99, 0, 0.01)),
        thorough(STAGES, (0.9, 0.01, 0)),
    ],
)
def test_group_that_leaves_zero_together_comes_back_on_time(texts, x0):
    """The reference follows the logarithms."""
    model = equations(texts, {"m": 1 / 25550}, dict.fromkeys(texts, (0, 1)))
    codes = [compile(text, "", "eval") for text in texts.values()]

    def field(t, logs):
        names = dict(zip(texts, np.exp(logs), strict=True), m=1 / 25550)
        return [eval(code, names) for code in codes] / np.exp(logs)

    logs = np.log(np.maximum(x0, 1e-14))
    want = solve_ivp(field, (0, 20_000), logs, "LSODA", rtol=1e-11, atol=1e-11).y
    assert want[1:].min() < np.log(1e-20)
    got = basins.solve(model, x0, 1, 20_000, save_every=None)
    assert got.final[0] == pytest.approx(np.exp(want[0, -1]), rel=1e-4)


@pytest.mark.parametrize(("order", "rate"), [(0.1, 1e4), thorough(0.05, 100), thorough(0.2, 1e10)])
def test_decay_that_is_over_before_1e_39(order, rate):
    """Against the asymptotic series of the Mittag-Leffler function."""
    k = np.arange(1, 6)
    want = -np.sum((-1 / rate) ** k * rgamma(1 - order * k))
    got = basins.solve(equations({"y": f"-{rate}*y"}), 1, order, 1)
    assert got.final[0] == pytest.approx(want, rel=1e-3)


@pytest.mark.parametrize(("order", "rate"), [(0.1, 1), (0.05, 1), (0.15, 2)])
def test_critical_delay_at_low_orders(order, rate):
    model = equations({"x": f"-{rate}*x(t - tau)"}, {"tau": 1}, {"x": (-1, 1)})
    want = np.pi * (1 - order / 2) / rate ** (1 / order)
    assert basins.equilibria(model)[0].critical_delay(order) == pytest.approx(want, rel=1e-7)
