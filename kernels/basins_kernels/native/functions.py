"""Operations that are compiled from their definitions in JAX, and so work on whole vectors.

The functions take float64, count subnormal numbers as zero, and are tested to 4 units in the last
place. `exp` and `log` reduce their arguments as in Cody and Waite, Software Manual for the
Elementary Functions (1980).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels import trig

_LN2 = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the first part are exact
_WHOLE = 2.0**52  # added to a whole number, it leaves that in the last bits
_ROOT_HALF = int(np.sqrt(0.5).view("int64"))
_ONE = int(np.float64(1).view("int64"))


def _series(coefficients: Sequence[float], x: Array) -> Array:
    """Even and odd powers apart, which halves the wait for the result."""
    even, odd = (lax.full_like(x, part[-1]) for part in (coefficients[::2], coefficients[1::2]))
    for c in coefficients[::2][-2::-1]:
        even = even * (x * x) + c
    for c in coefficients[1::2][-2::-1]:
        odd = odd * (x * x) + c
    return even + x * odd


def _bits(x: Any) -> Array:
    return lax.bitcast_convert_type(x, np.int64)


def _power_of_two(k: Array) -> Array:
    return lax.bitcast_convert_type(_bits(k + (_WHOLE + 1023)) << 52, np.float64)


def _reduced(x: Array) -> tuple[Array, Array]:
    """k and p, where exp(x) = 2^k (1 + p)."""
    x = lax.clamp(-746.0, x, 710.0)
    k = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - k * _LN2[0] - k * _LN2[1]
    return k, r + r * r * _series([1 / math.factorial(n) for n in range(2, 14)], r)


def exp(x: Array) -> Array:
    k, p = _reduced(x)
    half = lax.floor(k * 0.5)
    return (1 + p) * _power_of_two(half) * _power_of_two(k - half)


def expm1(x: Array) -> Array:
    k, p = _reduced(x)
    half = _power_of_two(lax.max(k, -60.0) - 1)
    return lax.select(k == 0, p, 2 * (half * p + (half - 0.5)))


def log(x: Array) -> Array:
    moved = _bits(x) + (_ONE - _ROOT_HALF)
    exponent = lax.shift_right_logical(moved, np.int64(52)) | _bits(np.float64(_WHOLE))
    k = lax.bitcast_convert_type(exponent, np.float64) - (_WHOLE + 1023)
    f = lax.bitcast_convert_type((moved & (2**52 - 1)) + _ROOT_HALF, np.float64) - 1
    s = f / (2 + f)
    rest = s * s * _series([2 / (2 * n + 1) for n in range(1, 11)], s * s)
    value = k * _LN2[0] + (f - (s * (f - rest) - k * _LN2[1]))
    edge = jnp.where(x == 0, -np.inf, jnp.where(x < 0, np.nan, x))
    return lax.select((x > 0) & (x < np.inf), value, edge)


def log1p(x: Array) -> Array:
    u = 1 + x
    return log(u) + jnp.where((u > 0) & (u < np.inf), (x - (u - 1)) / u, 0.0)


def tanh(x: Array) -> Array:
    t = expm1(2 * lax.min(lax.abs(x), 20.0))
    return lax.sign(x) * t / (t + 2)


def sinh(x: Array) -> Array:
    t = expm1(lax.abs(x))
    return lax.sign(x) * lax.select(lax.abs(x) < 20, (t + t / (t + 1)) * 0.5, cosh(x))


def cosh(x: Array) -> Array:
    root = exp(lax.abs(x) * 0.5)  # whose square may overflow where the result does not
    return root * 0.5 * root + 0.5 / (root * root)


def digamma(x: Array) -> Array:
    """By reflection, recurrence and Stirling's series (Abramowitz and Stegun, 6.3)."""
    y = lax.select(x < 0.5, 1 - x, x)
    z, terms = y + 12, [1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12]
    value = log(z) - 0.5 / z - _series(terms, 1 / z**2) / z**2 - sum(1 / (y + n) for n in range(12))
    angle = math.pi * (x - lax.round(x))
    reflected = jnp.where(angle == 0, np.nan, value - math.pi * trig.cos(angle) / trig.sin(angle))
    return lax.select(x < 0.5, reflected, value)


FUNCTIONS: dict[str, Callable[..., Array]] = {
    f.__name__: f for f in (exp, expm1, log, log1p, tanh, sinh, cosh, digamma)
} | {
    "sin": trig.sin,
    "cos": trig.cos,
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "rsqrt": lambda x: 1 / lax.sqrt(x),
}


def _lu(a: Array) -> tuple[Array, Array, Array]:
    """With partial pivoting, as `lax.linalg.lu` gives it."""
    rows, columns = (lax.iota(np.int32, n) for n in a.shape)

    def eliminate(k: Any, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, pivots, order = carry
        p = lax.argmax(jnp.where(rows >= k, jnp.abs(a[:, k]), -1), 0, np.int32)
        top, old = a[p], a[k]
        a, order = a.at[p].set(old).at[k].set(top), order.at[p].set(order[k]).at[k].set(order[p])
        column = a[:, k]
        factors = jnp.where((rows > k) & (top[k] != 0), column / top[k], 0)
        a = a - factors[:, None] * jnp.where(columns > k, top, 0)[None]
        return a.at[:, k].set(jnp.where(rows > k, factors, column)), pivots.at[k].set(p), order

    return lax.fori_loop(0, min(a.shape), eliminate, (a, rows[: min(a.shape)], rows))


def lu(a: Array) -> Any:
    return _lu(a) if a.ndim == 2 else lax.map(lu, a)


def triangular_solve(a: Array, b: Array, **params: bool) -> Array:
    if a.ndim > 2:
        return lax.map(lambda pair: triangular_solve(pair[0], pair[1], **params), (a, b))
    flipped = params["transpose_a"] == params["left_side"]
    a, b = a.T if flipped else a, b if params["left_side"] else b.T
    a, lower = a.conj() if params["conjugate_a"] else a, params["lower"] != flipped
    rows = lax.iota(np.int32, len(a))

    def substitute(i: Any, b: Array) -> Array:
        k = i if lower else len(a) - 1 - i
        x = b[k] if params["unit_diagonal"] else b[k] / a[k, k]
        later = (rows > k if lower else rows < k)[:, None]
        return jnp.where(later, b - a[:, k, None] * x[None], b).at[k].set(x)

    x = lax.fori_loop(0, len(a), substitute, b)
    return x if params["left_side"] else x.T


def _cumulative(combine: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    def apply(x: Array, axis: int, reverse: bool) -> Array:
        rows = jnp.moveaxis(jnp.flip(x, axis) if reverse else x, axis, 0)
        _, later = lax.scan(lambda a, b: (combine(a, b),) * 2, rows[0], rows[1:])
        result = jnp.moveaxis(jnp.concatenate([rows[:1], later]), 0, axis)
        return jnp.flip(result, axis) if reverse else result

    return apply


ALGORITHMS: dict[str, Callable[..., Any]] = {
    "lu": lu,
    "triangular_solve": triangular_solve,
    "cumsum": _cumulative(lax.add),
    "cumprod": _cumulative(lax.mul),
    "cummax": _cumulative(lax.max),
    "cummin": _cumulative(lax.min),
}
