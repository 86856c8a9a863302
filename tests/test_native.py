"""The native compiler against XLA, and against exact values."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax

from basins_kernels.jaxprs import trace
from basins_kernels.native import interpreter, lanes, machine
from basins_kernels.native.functions import FUNCTIONS
from basins_kernels.program import Each, Mapped, split
from support import thorough

SPECIAL = np.array([0, -0.0, 1, -1, 0.5, 2, -3, 2.5, 1e-310, 700, -750, np.inf, -np.inf, np.nan])


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


def native(function, *arrays, width=4):
    batch = lanes.Batch(Mapped(function), tuple(map(Each, arrays)), {}, width)
    assert batch.advance(10**9) == (len(arrays[0]), True)
    return batch.collect()[0]


def assert_as_xla(function, *arrays, width=4, tol=1e-13):
    assert interpreter.obstacle(trace(function, *(a[0] for a in arrays))[0]) is None
    got, want = native(function, *arrays, width=width), jax.jit(jax.vmap(function))(*arrays)
    for k, (a, b) in enumerate(zip(jax.tree.leaves(got), jax.tree.leaves(want), strict=True)):
        assert a.dtype == b.dtype, k
        np.testing.assert_allclose(a, b, rtol=tol, atol=tol, err_msg=f"result {k}")


UNARY = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh exp exp2 expm1 log "
    "log2 log10 log1p sqrt cbrt abs sign floor ceil round trunc square reciprocal negative "
    "isfinite isnan isinf signbit nan_to_num sinc"
)
BINARY = (
    "add subtract multiply divide power mod fmod arctan2 maximum minimum fmax hypot logaddexp "
    "heaviside copysign less less_equal greater equal not_equal logical_and floor_divide"
)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_elementwise_operations_on_ordinary_and_special_values(dtype):
    special = [getattr(jax.scipy.special, name) for name in ("erf", "erfc", "gamma")]
    functions = [getattr(jnp, name) for name in UNARY.split()] + [jax.nn.sigmoid, lax.rsqrt]
    values = np.append(SPECIAL, np.random.default_rng(0).normal(size=9) * 3).astype(dtype)
    tol = 500 * np.finfo(dtype).eps
    assert_as_xla(lambda x: [f(x) for f in functions], values, tol=tol)
    assert_as_xla(lambda x: [f(x) for f in special], np.delete(values, [8, 9, 10]), tol=tol)
    assert_as_xla(jax.scipy.special.digamma, np.delete(values, [0, 1, 8, 9, 10]), tol=tol)
    x, y = (a.ravel() for a in np.meshgrid(*[np.delete(values, 8)] * 2))
    assert_as_xla(lambda x, y: [getattr(jnp, f)(x, y) for f in BINARY.split()], x, y, tol=tol)


def test_slopes_of_elementwise_operations():
    functions = [getattr(jnp, name) for name in UNARY.split()[:29]] + [jax.scipy.special.gamma]
    values = np.random.default_rng(0).normal(size=9)
    assert_as_xla(jax.jacfwd(lambda x: [f(x) for f in functions]), values, tol=1e-12)


def test_no_rewrite_hides_an_infinity():
    assert_as_xla(lambda x: (0 * x, x - x, x / x, x * 1 + 0, x**0, x**-3), SPECIAL[:8])
    assert np.isnan(native(lambda x: (0 * x, x - x, x / x), SPECIAL[-3:])).all()


@pytest.mark.parametrize("dtype", ["int32", "int64", "uint32"])
def test_integers_never_trap(dtype):
    info = np.iinfo(dtype)
    values = np.array([0, 1, -1, 2, 7, 31, 64, -9, info.min, info.max]).astype(dtype)
    operations = lax.div, lax.rem, lax.shift_left, lax.shift_right_logical, lax.max, lax.mul
    x, y = (a.ravel() for a in np.meshgrid(values, values))
    assert_as_xla(lambda x, y: [f(x, y) for f in operations] + [~x, x < y, x / 2], x, y, tol=0)
    assert_as_xla(lambda x: x.astype(dtype), np.append(SPECIAL, [1e30, -1e30]), tol=0)


EXACT = {
    "exp": (mpmath.exp, -708, 709.7),
    "expm1": (mpmath.expm1, -50, 709.7),
    "log": (mpmath.log, 3e-308, 1.7e308),
    "log1p": (mpmath.log1p, -1 + 1e-15, 1e300),
    "tanh": (mpmath.tanh, -30, 30),
    "sinh": (mpmath.sinh, -710, 710),
    "cosh": (mpmath.cosh, -710, 710),
    "sin": (mpmath.sin, -1e6, 1e6),
    "cos": (mpmath.cos, -1e6, 1e6),
    "logistic": (lambda x: 1 / (1 + mpmath.exp(-x)), -700, 700),
}


@pytest.mark.parametrize("name", EXACT)
def test_functions_are_right_to_four_units_in_the_last_place(name):
    (exact, low, high), rng = EXACT[name], np.random.default_rng(0)
    sizes = rng.choice([-1, 1], 1500) * 10 ** rng.uniform(-20, 3, 1500)
    x = np.concatenate([rng.uniform(low, high, 500), sizes, 1 + sizes, [low, high]]).clip(low, high)
    with mpmath.workdps(40):
        want = np.array([float(exact(mpmath.mpf(value))) for value in x])
    assert (np.abs(native(FUNCTIONS[name], x) - want) <= 4 * np.spacing(np.abs(want))).all()


def usual_arrays(x):
    n = len(x)
    matrix = np.random.default_rng(1).normal(size=(n, n))
    return (
        matrix @ x,
        jnp.sin(x[None] - x[:, None]).mean(axis=1),
        jnp.roll(x, 1) - x[::-1],
        jnp.concatenate([x[1::2], jnp.zeros(3), jnp.diff(x)]),
        jnp.pad(x, (1, 2)),
        lax.pad(x, 7.0, [(-1, 1, 2)]),
        x.at[0].set(1.0).at[1:].add(x[:-1]).at[np.array([0, 0, 1])].mul(2.0),
        x[np.array([2, 0, 1, 2])],
        jnp.outer(x, x).reshape(-1, 1).T.reshape(n, n).T.trace(),
        jnp.einsum("ij,j,kj->ik", matrix, x, matrix),
        (jnp.cumsum(x), jnp.cumprod(x[::-1]), x.prod(), x.max(), x.argmin(), (x > 0).all()),
        jnp.interp(x, np.linspace(-1, 1, 50), np.cos(np.arange(50))),
        (jnp.linalg.norm(x), jnp.polyval(np.array([1.0, 2, 3]), x), jnp.tile(x, 2), x.std()),
        jnp.linalg.solve(matrix + jnp.diag(x), x),
        jnp.where(x > 0, x, jnp.clip(x, -0.5, 0)),
        jnp.stack(jnp.split(x[: n // 2 * 2], 2), axis=1),
        jnp.select([x < -1, x < 1], [x, -x], 3.0),
        jnp.abs((x + 1j) * (2 - 1j * x) / (x - 3j)),
    )


@pytest.mark.parametrize("size", [3, 9, thorough(30), 100])
def test_usual_operations_on_arrays(size):
    assert_as_xla(usual_arrays, np.random.default_rng(0).normal(size=(5, size)), tol=1e-9)


def test_slopes_of_those_operations():
    x = np.random.default_rng(0).normal(size=(3, 4))
    assert_as_xla(jax.jacfwd(lambda x: usual_arrays(x)[:10] + usual_arrays(x)[11:-1]), x, tol=1e-9)


@pytest.mark.parametrize("size", [4, 50])
def test_no_index_leaves_its_array(size):
    def reach(x, i):
        grid = x[:, None] * x[:3]
        return (
            x[i],
            x.at[i].get(mode="fill"),
            x.at[i].set(7.0),
            grid.at[i, i // 2].add(1.0),
            lax.dynamic_slice_in_dim(x, i, 2),
            lax.dynamic_update_slice(grid, jnp.ones((2, 2)), (i, -i)),
            lax.switch(i, [jnp.sin, jnp.cos, jnp.abs], x),
        )

    i = np.array([0, 1, size - 1, size, -1, -size - 1, 10**9, -(10**9), 2**31 - 1])
    assert_as_xla(reach, np.random.default_rng(0).normal(size=(len(i), size)), i)


@pytest.mark.parametrize("width", [1, 2, 4, 8])
@pytest.mark.parametrize("size", [2, 40])
def test_lanes_take_their_own_ways(width, size):
    def wander(x, n):
        def step(carry):
            k, a, b = carry
            a = lax.cond(a[0] > 0, lambda a: a.at[k % size].add(-1.0), lambda a: a[::-1] + 0.3, a)
            b = lax.while_loop(lambda b: b[1] < k, lambda b: jnp.roll(b, 1) + 1, b)
            return k + 1, b * 0.5, a

        _, a, b = lax.while_loop(lambda carry: carry[0] < n, step, (0, x, x))
        total, rows = lax.scan(lambda c, v: (c * 0.9 + v, c), a[0], b, reverse=True)
        return a, total, rows, x

    x = np.random.default_rng(0).normal(size=(11, size))
    assert_as_xla(wander, x, np.arange(11) * 3 % 7, width=width)


def test_a_result_depends_on_no_lane_neighbour_or_width():
    x = np.random.default_rng(0).normal(size=(11, 5))
    want = jax.tree.leaves(native(usual_arrays, x, width=1))
    for width in (2, 8):
        got = jax.tree.leaves(native(usual_arrays, x[::-1], width=width))
        for a, b in zip(got, want, strict=True):
            np.testing.assert_array_equal(a[::-1], b)


def test_the_callers_arithmetic_keeps_its_subnormal_numbers():
    assert native(lambda x: x * 0.5, np.array([3e-308])) == 0
    assert np.float64(3e-308) * 0.5 > 0


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (jnp.sort, "sort"),
        (lambda x: jnp.exp(1j * x).real, "exp of complex128"),
        (lambda x: lax.cond(x[0] > 0, jnp.fft.fft, lambda x: x + 0j, x), "fft"),
        (lambda x: x.astype("float16") * 2, "convert_element_type of float16"),
    ],
)
def test_what_is_lacking_is_named(function, name):
    assert interpreter.obstacle(trace(function, np.ones(3))[0]) == name


def test_it_compiles_for_arm():
    signature, _, _ = split((Each(np.ones((1, 3))),))
    graph = lanes.Builder(Mapped(usual_arrays), signature, 4).graph
    text = machine.assembly(graph, machine.Processor("aarch64-unknown-linux-gnu", "neoverse-n1"))
    assert "fmla\tv" in text
    assert "FPCR" in text
