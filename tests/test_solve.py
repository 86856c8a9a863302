"""How runs behave at the edges, and how bad arguments are refused."""

import csv

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erfcx, gamma

import basins
from support import CAPUTO, QUICK, SCALAR, WELL, python


def test_run_ends_at_exactly_t_end():
    sol = basins.solve(SCALAR, 1, 0.5, 1, 0.3)
    assert sol.t.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert sol.dt == 0.25


def test_half_the_step_passes_through_the_same_times():
    coarse, fine = (basins.solve(SCALAR, 1, 0.5, 2.1, dt, t0=-0.7).t for dt in (0.1, 0.05))
    assert len(coarse) == 29
    np.testing.assert_array_equal(coarse, fine[::2])


@pytest.mark.parametrize("every", [1, 7, 128, 2999, 10**6])
def test_saved_states_are_those_of_the_full_run(every):
    run = SCALAR.with_params(a=-1), 1, 0.7, 30, 0.01
    full, thin = basins.solve(*run), basins.solve(*run, save_every=every)
    kept = [*range(0, 3000, every), 3000]
    np.testing.assert_array_equal(thin.x, full.x[kept])
    np.testing.assert_allclose(thin.t, full.t[kept])


def test_shapes_of_a_batch():
    x0 = np.random.default_rng(0).uniform(-1, 1, (2, 3, 2))
    sol = basins.solve(WELL, x0, **QUICK)
    assert (sol.t.shape, sol.x.shape, sol.final.shape) == ((321,), (2, 3, 321, 2), (2, 3, 2))
    assert isinstance(sol.x, np.ndarray)
    np.testing.assert_array_equal(sol.x[..., 0, :], x0)
    np.testing.assert_allclose(sol.x[1, 2], basins.solve(WELL, x0[1, 2], **QUICK).x, rtol=1e-12)


@pytest.mark.parametrize("method", [*CAPUTO, "piecewise-constant", "rk4"])
def test_field_of_zeros_and_field_that_jumps(method):
    for order in (1,) if method == "rk4" else (0.05, 0.6, 1):
        assert (basins.solve(SCALAR, 1, order, 3, 0.01, method=method).x == 1).all()
    order = 0.6 if method in CAPUTO else 1
    sol = basins.solve(SCALAR.with_params(push=8), 0, order, 2, 2**-9, method=method)
    assert sol.final[0] == pytest.approx(8 * (2**order - 1) / gamma(order + 1), rel=5e-3)


@pytest.mark.parametrize("value", [2, [2, 2], (2, 2.0), np.array([2, 2])], ids=repr)
def test_fields_may_return_integers_lists_and_constants(value):
    sol = basins.solve(
        basins.Model(lambda t, x, p: value, ["x", "y"]), [1, 2], 1, 1, 0.25, method="rk4"
    )
    np.testing.assert_allclose(sol.final, [3, 4])


def test_stiff_problem_needs_an_implicit_method():
    run = SCALAR.with_params(a=-1000), 1, 0.5, 5, 0.01
    # The trapezoid rule alone does not damp the jump at the start, and keeps an error from it.
    for method, error in {
        "implicit-euler": 2e-3,
        "bdf1": 1e-3,
        "bdf2": 5e-3,
        "trapezoid": 0.025,
    }.items():
        final = basins.solve(*run, method=method).final[0]
        assert final == pytest.approx(erfcx(1000 * 5**0.5), rel=error)
    for method in ("abm", "euler", "gl"):
        with pytest.warns(basins.DivergenceWarning, match="implicit"):
            assert basins.solve(*run, method=method).diverged


def test_low_order_divergence_comes_with_advice():
    with pytest.warns(basins.DivergenceWarning, match="smaller step.*implicit"):
        sol = basins.solve(SCALAR.with_params(a=-10), 1, 0.1, 1, 0.01)
    assert np.isnan(sol.final).all()
    assert "diverged" in repr(sol)


def test_abm_suggests_rk4_at_order_one():
    with pytest.warns(basins.DivergenceWarning, match="rk4"):
        basins.solve(SCALAR.with_params(b=1), 10, 1, 1, 0.01)


@pytest.mark.parametrize(("method", "status"), [("abm", 1), ("implicit-euler", 2)])
def test_blow_up_touches_no_other_run(method, status):
    model, run = SCALAR.with_params(b=1), {"alpha": 0.8, "t_end": 2, "dt": 0.01, "method": method}
    with pytest.warns(basins.DivergenceWarning, match="1 of 3"):
        mixed = basins.solve(model, [[-1], [10], [0.1]], **run)
    assert mixed.status.tolist() == [0, status, 0]
    np.testing.assert_array_equal(mixed.x[::2], basins.solve(model, [[-1], [0.1]], **run).x)


def test_escape_counts_even_if_the_run_comes_back():
    model = SCALAR.with_params(a=-1, push=8)
    assert basins.solve(model, 0, 0.9, 20, 0.01).final[0] < 1
    with pytest.warns(basins.DivergenceWarning):
        assert basins.solve(model, 0, 0.9, 20, 0.01, escape=3).diverged


def test_float64_without_touching_the_users_settings():
    code = """
import jax
before = dict(jax.config.values)
import basins, support
sol = basins.solve(support.SCALAR, 1 + 1e-12, 0.5, 1, 0.5)
print(sol.final[0] - 1 > 0, jax.numpy.zeros(1).dtype, "matplotlib" in sys.modules)
print(all(jax.config.values[key] == value for key, value in before.items()))
"""
    assert python(code).split() == ["True", "float32", "False", "True"]


def test_csv_export():
    sol = basins.solve(WELL, [[0.5, 1], [-0.5, 1]], **QUICK)
    sol.to_csv("runs.csv")
    with open("runs.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["run", "t", "x", "y"]
    np.testing.assert_array_equal(np.array(rows, float)[:, 2:].reshape(sol.x.shape), sol.x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 0}, r"\(0, 2\]"),
        ({"alpha": 2.5}, r"\(0, 2\]"),
        ({"alpha": np.nan}, "finite"),
        ({"alpha": 1.5}, "dx0"),
        ({"alpha": [0.5] * 3}, r"shape \(3,\)"),
        ({"alpha": {"x": 0.5}}, "omits y"),
        ({"alpha": None}, "Give alpha"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": np.inf}, "dt must be finite"),
        ({"dt": "0.1"}, "real number"),
        ({"t_end": -1}, "span must be positive"),
        ({"t_end": np.nan}, "t_end must be finite"),
        ({"x0": [np.nan, 0]}, "finite"),
        ({"x0": [[0.1], [0.2]]}, r"shape \(2, 1\); expected \(2,\)"),
        ({"x0": [1, 2, 3]}, r"shape \(3,\); expected \(2,\)"),
        ({"method": "trapezod"}, "Did you mean 'trapezoid'"),
        ({"method": "rk4"}, "order 1"),
        ({"memory": "short"}, "fast, exact"),
        ({"memory_tol": 1}, "between"),
        ({"dtype": "float16"}, "float32"),
        ({"save_every": 0}, "at least 1"),
        ({"devices": "tpu"}, "no 'tpu' device"),
        ({"executor": 3}, "Executor"),
        ({"metod": "abm"}, "Did you mean 'method'"),
    ],
    ids=str,
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        basins.solve(WELL, **{"x0": [0.1, 0.2], **QUICK, **change})


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda t, x, p: jnp.zeros(3), r"shape \(3,\); expected \(2,\)"),
        (lambda t, x, p: np.sin(x), "jax.numpy"),
        (lambda t, x, p: np.array([x[1], -x[0]]), "jax.numpy"),
        (lambda t, x, p: x if t > 1 else -x, "where"),
        (lambda t, x, p: p["kk"] * x, "Did you mean 'k'"),
        (lambda t, x, p: None, "None"),
        (lambda x: x, "three arguments"),
    ],
)
def test_bad_fields(field, message):
    with pytest.raises(basins.InputError, match=message):
        basins.Model(field, ["x", "y"], {"k": 1})
