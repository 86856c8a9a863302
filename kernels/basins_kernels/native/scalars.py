"""JAX's elementwise operations, on one element, with XLA's results for special values."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from basins_kernels.native.arrays import Complex, Element, constant, select
from basins_kernels.native.graph import BOOL, Node

DOUBLE = np.dtype("float64")

_INTRINSICS = "sqrt", "floor", "ceil"

LIBRARY = {"rem": "fmod"} | {
    name: name
    for names in (
        "pow tan asin acos atan atan2 asinh acosh atanh",
        "erf erfc lgamma cbrt exp2 log2",
    )
    for name in names.split()
}
"""Operations on floats that C's mathematics library works out, lane by lane."""


def apply(op: str, a: Node, *others: Any) -> Node:
    return a.graph.apply(op, a, *others)


def _negate(a: Node) -> Node:
    return apply("neg", a) if a.dtype.kind == "f" else 0 - a


def _extreme(op: str, a: Node, b: Node) -> Node:
    """NaN if either is."""
    if a.dtype == BOOL:
        return a | b if op == "max" else a & b
    if a.dtype.kind != "f":
        return apply(op, a, b)
    a, b = (b, a) if b.value is not None else (a, b)
    wins = apply("lt", b, a) if op == "max" else apply("lt", a, b)
    return select(apply("ne", a, a), a, select(wins, a, b))


def _divide(op: str, a: Node, b: Node) -> Node:
    """Of integers. A processor traps on a divisor of 0, and on the lowest number over -1."""
    zero, minus = apply("eq", b, 0), apply("eq", b, -1) if a.dtype.kind == "i" else None
    none, one = (a.graph.constant(n, a.dtype) for n in (0, 1))
    found = apply(op, a, select(zero | minus if minus else zero, one, b))
    if op == "rem":
        return select(zero, a, found)
    return select(zero, ~none, select(minus, 0 - a, found) if minus else found)


def _shift(op: str, a: Node, b: Node) -> Node:
    last = 8 * a.dtype.itemsize - 1
    inside = apply("le", b, last) & ~apply("lt", b, 0)
    found = apply(op, a, select(inside, b, a.graph.constant(last, b.dtype)))
    return found if op == "ashr" else select(inside, found, a.graph.constant(0, a.dtype))


def _sign(a: Node) -> Node:
    zero, one = (a.graph.constant(n, a.dtype) for n in (0, 1))
    return select(apply("lt", zero, a), one, select(apply("lt", a, zero), zero - one, a))


def _abs(a: Node) -> Node:
    return apply("fabs", a) if a.dtype.kind == "f" else apply("max", a, 0 - a)


def _multiply(a: Node, b: Node) -> Node:
    """As in XLA, a product with a test that fails is 0, even where the other factor is NaN."""
    for factor, other in ((a, b), (b, a)):
        while factor.op == "convert":
            factor = factor.args[0]
        if factor.dtype == BOOL and other.value != 1:
            return select(factor, other, a.graph.constant(0, a.dtype))
    return a * b


REAL: dict[str, Callable[..., Node]] = {
    name: partial(apply, name)
    for name in ("add", "sub", "eq", "ne", "lt", "le", "and", "or", "xor", *_INTRINSICS)
} | {
    "mul": _multiply,
    "div": lambda a, b: apply("div", a, b) if a.dtype.kind == "f" else _divide("div", a, b),
    "rem": partial(_divide, "rem"),
    "neg": _negate,
    "polynomial": lambda x, *terms: reduce(lambda value, term: value * x + term, terms[::-1]),
    "fmuladd": lambda a, b, c: a * b + c,
    "one_minus_square": lambda a: (1 - a) * (a + 1),
    "gt": lambda a, b: apply("lt", b, a),
    "ge": lambda a, b: apply("le", b, a),
    "not": lambda a: ~a,
    "max": partial(_extreme, "max"),
    "min": partial(_extreme, "min"),
    "clamp": lambda low, a, high: _extreme("min", _extreme("max", a, low), high),
    "abs": _abs,
    "sign": _sign,
    "is_finite": lambda a: apply("lt", _abs(a), np.inf),
    # The order of sorting, in which NaN comes last.
    "lt_to": lambda a, b: apply("lt", a, b) | (apply("ne", b, b) & apply("eq", a, a)),
    "le_to": lambda a, b: apply("le", a, b) | apply("ne", b, b),
    "shift_left": partial(_shift, "shl"),
    "shift_right_logical": partial(_shift, "lshr"),
    "shift_right_arithmetic": partial(_shift, "ashr"),
}


def _times(a: Complex, b: Complex) -> Complex:
    """A factor that was made from a real number has no imaginary part to multiply by."""
    for one, other in ((a, b), (b, a)):
        if one.imag.value == 0:
            return Complex(one.real * other.real, one.real * other.imag)
    return Complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _scaled(a: Complex) -> tuple[Node, Node, Node]:
    """A scale, and the parts over it, whose squares neither overflow nor underflow."""
    scale = _abs(a.real) + _abs(a.imag) + np.finfo(a.real.dtype).tiny
    inverse = apply("div", a.real.graph.constant(1, scale.dtype), scale)
    return scale, a.real * inverse, a.imag * inverse


def _over(a: Complex, b: Complex) -> Complex:
    if b.imag.value == 0:
        return Complex(apply("div", a.real, b.real), apply("div", a.imag, b.real))
    scale, x, y = _scaled(b)
    inverse = apply("div", scale.graph.constant(1, scale.dtype), scale * (x * x + y * y))
    return _times(a, Complex(x * inverse, _negate(y) * inverse))


def _modulus(a: Complex) -> Node:
    scale, x, y = _scaled(a)
    return scale * apply("sqrt", x * x + y * y)


COMPLEX: dict[str, Callable[..., Element]] = {
    "add": lambda a, b: Complex(a.real + b.real, a.imag + b.imag),
    "sub": lambda a, b: Complex(a.real - b.real, a.imag - b.imag),
    "neg": lambda a: Complex(_negate(a.real), _negate(a.imag)),
    "conj": lambda a: Complex(a.real, _negate(a.imag)),
    "mul": _times,
    "div": _over,
    "abs": _modulus,
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "eq": lambda a, b: apply("eq", a.real, b.real) & apply("eq", a.imag, b.imag),
    "ne": lambda a, b: apply("ne", a.real, b.real) | apply("ne", a.imag, b.imag),
}


def operate(name: str, *args: Element) -> Element:
    return (COMPLEX if isinstance(args[0], Complex) else REAL)[name](*args)


def convert(a: Element, dtype: np.dtype) -> Element:
    real = a.real if isinstance(a, Complex) else a
    graph, part = real.graph, dtype.type().real.dtype
    if dtype.kind != "c":
        return graph.convert(real, dtype)
    imag = a.imag if isinstance(a, Complex) else graph.constant(0, part)
    return Complex(graph.convert(real, part), graph.convert(imag, part))


def power(a: Element, exponent: int, dtype: np.dtype) -> Element:
    """By repeated squaring."""
    one = constant((a.real if isinstance(a, Complex) else a).graph, 1, dtype)
    if exponent <= 0:
        return operate("div", one, power(a, -exponent, dtype)) if exponent else one
    half = power(operate("mul", a, a), exponent // 2, dtype)
    return operate("mul", half, a) if exponent % 2 else half


def choose(which: Node, *cases: Element) -> Element:
    if which.dtype == BOOL:
        return select(which, cases[-1], cases[0])
    found = cases[0]
    for k, case in enumerate(cases[1:], 1):
        found = select(~apply("lt", which, k), case, found)
    return found
