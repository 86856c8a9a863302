import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from basins._model.compiled import by_rows
from basins_kernels import trig, weights
from basins_kernels.linear import balanced, eigenvalues, solver
from basins_kernels.memory import FastMemory
from basins_kernels.modes import EPOCH, choose_rates, masses

RULES = ("LEFT_RECTANGLE", "RIGHT_RECTANGLE", "TRAPEZOID", "GRUNWALD", "BDF1", "BDF2")


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("order", [0.05, 0.75, 0.9999, 1.6])
def test_weights_do_not_cancel_at_long_lags(order):
    lags = [1, 2, 63, 65, 127, 129, 10**4, 10**9]
    with mpmath.workdps(60):
        a = mpmath.mpf(order)
        printed = {
            "LEFT_RECTANGLE": lambda k: (k**a - (k - 1) ** a) / mpmath.gamma(a + 1),
            "TRAPEZOID": lambda k: (
                ((k + 1) ** (a + 1) - 2 * k ** (a + 1) + (k - 1) ** (a + 1)) / mpmath.gamma(a + 2)
            ),
            "BDF1": lambda k: mpmath.binomial(k + a - 1, k),
        }
        for name, formula in printed.items():
            got = getattr(weights, name).weight(order, np.array(lags, float))
            np.testing.assert_allclose(got, [float(formula(k)) for k in lags], rtol=1e-11)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-10])
@pytest.mark.thorough
def test_modes_give_every_weight_to_the_tolerance(name, tol):
    rule = getattr(weights, name)
    rates = choose_rates(tol, rule.max_rate)
    lags = np.unique(np.geomspace(rates.taps + 1, 1e9, 300).round())
    s = np.concatenate([rates.fast, rates.slow])
    for order in (0.01, 0.3, 0.89, 0.999, 1.0):
        mixture = np.exp(-np.outer(lags, s)) @ (
            np.concatenate(masses(rates, order)) * rule.shape(order, s)
        )
        np.testing.assert_allclose(mixture, rule.weight(order, lags), rtol=tol)


@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_fast_memory_answers_an_impulse_with_the_weights(tol):
    block, rule = 8, weights.TRAPEZOID
    rates = choose_rates(tol, rule.max_rate)
    memory = jax.jit(lambda order: FastMemory.build((rule,), order, 1.0, rates, block))(0.4)
    empty = jax.tree.map(lambda a: np.zeros((block, *a.shape)), memory.empty())
    write = jax.vmap(memory.write, (0, None, 0))
    state, answers = write(empty, 0, np.eye(block)), []
    for done in range(block, 4 * EPOCH, block):
        state = state if done % EPOCH else jax.vmap(memory.turn)(state)
        answers.append(jax.vmap(memory.read, (0, None))(state, done)[0])
        state = write(state, done, np.zeros((block, block)))
    lags = np.arange(block, 4 * EPOCH)[:, None] - np.arange(block)
    np.testing.assert_allclose(
        np.concatenate(answers), jax.jit(rule.weight)(0.4, lags * 1.0), rtol=2 * tol
    )


@pytest.mark.parametrize(
    ("dtype", "reach", "tol"), [("float64", 1e7, 1e-15), ("float32", 1e3, 3e-7)]
)
def test_sine_and_cosine(dtype, reach, tol):
    x = (np.random.default_rng(0).uniform(-1, 1, 5000) ** 9 * reach).astype(dtype)
    assert np.abs(trig.sin(x) - np.sin(x.astype(float))).max() < tol
    assert np.abs(trig.cos(x) - np.cos(x.astype(float))).max() < tol
    assert jax.grad(trig.cos)(0.3) == pytest.approx(-np.sin(0.3))


@pytest.mark.parametrize("tol", 10.0 ** -np.arange(2, 15))
def test_few_rows_carry_the_memory_and_no_proxy_loses_its_mass(tol):
    rates = choose_rates(tol, np.inf)
    assert rates.taps + rates.fast.size + rates.proxy.size <= 6 - 2 * np.log10(tol)
    mass = np.array([masses(rates, order, np)[1] for order in np.linspace(1e-4, 0.9999, 500)])
    assert np.abs((mass @ rates.basis) / (mass @ np.abs(rates.basis))).min() > 0.02


def _matrices(size):
    rng = np.random.default_rng(size)
    full, units = rng.normal(size=(6, size, size)), 10.0 ** rng.uniform(-4, 4, size)
    awkward = [
        np.zeros((size, size)),
        np.roll(np.eye(size), 1, axis=0) * 2 - np.eye(size),
        np.triu(full[0]),
        np.kron(np.eye(size), [[0, 1], [-1, 0.1]])[:size, :size],
        units[:, None] * full[1] / units[None],
        full[2] * 1e-120,
    ]
    return np.concatenate([full, awkward, full[:2] + 1j * full[2:4]])


def _spectra(_, rows):
    spectrum = eigenvalues(balanced(rows[0, 0] + 1j * rows[0, 1]))
    return jnp.stack([spectrum.real, spectrum.imag])[None]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 24])
def test_eigenvalues_in_the_lanes_are_lapacks(size):
    matrices = _matrices(size)
    parts = by_rows(_spectra, None, (), 8, np.stack([matrices.real, matrices.imag], axis=1))
    for found, matrix in zip(parts[:, 0] + 1j * parts[:, 1], matrices, strict=True):
        gaps = np.abs(found[:, None] - np.linalg.eigvals(matrix)[None])
        assert gaps[linear_sum_assignment(gaps)].max() <= 1e-7 * np.abs(found).max()


@pytest.mark.parametrize("size", [2, 3, 5, 24])
def test_linear_solver_pivots(size):
    matrices = _matrices(size)[[0, 1, 7, 12]]
    matrices[:, 0, 0] = 0
    found = jax.vmap(lambda a: solver(a)(jnp.arange(size) + 1.0))(matrices)
    want = np.linalg.solve(matrices, np.arange(size) + 1.0)
    np.testing.assert_allclose(found, want, 1e-9, 1e-12)
