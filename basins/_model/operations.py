"""Everything that an equation may do."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special

from basins_kernels import trig


class Operation(NamedTuple):
    arity: int
    traced: Callable[..., Any]
    folded: Callable[..., Any]  # for constants, which are worked out once in float64


def _power(base: Any, exponent: Any) -> Any:
    # Repeated products are faster than pow, and have a derivative at a negative base.
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64:
        return base ** int(exponent)
    return jnp.power(base, exponent)


def _indicator(test: Callable[[Any, Any], Any]) -> Operation:
    def apply(a: Any, b: Any) -> Any:
        return test(a, b) * 1.0

    return Operation(2, apply, apply)


def _numpy(name: str, arity: int = 1) -> Operation:
    return Operation(arity, getattr(jnp, name), getattr(np, name))


CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

OPERATORS = {
    "+": Operation(2, operator.add, np.add),
    "-": Operation(2, operator.sub, np.subtract),
    "*": Operation(2, operator.mul, np.multiply),
    "/": Operation(2, operator.truediv, np.divide),
    "^": Operation(2, _power, np.power),
    "<": _indicator(operator.lt),
    "<=": _indicator(operator.le),
    ">": _indicator(operator.gt),
    ">=": _indicator(operator.ge),
    "==": _indicator(operator.eq),
    "!=": _indicator(operator.ne),
    "total": Operation(1, jnp.sum, np.sum),
    "negate": Operation(1, operator.neg, np.negative),
}

FUNCTIONS = {
    "sin": Operation(1, trig.sin, np.sin),
    "cos": Operation(1, trig.cos, np.cos),
    **{name: _numpy(name) for name in ("tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")},
    **{name: _numpy(name) for name in ("arcsin", "arccos", "arctan", "exp", "expm1", "sqrt")},
    **{name: _numpy(name) for name in ("log", "log2", "log10", "log1p", "abs", "sign", "floor")},
    "ceil": _numpy("ceil"),
    "ln": _numpy("log"),
    "atan2": _numpy("atan2", 2),
    "mod": _numpy("mod", 2),
    "min": _numpy("minimum", 2),
    "max": _numpy("maximum", 2),
    "pow": OPERATORS["^"],
    "where": _numpy("where", 3),
    "heaviside": Operation(1, lambda a: (a >= 0) * 1.0, lambda a: (a >= 0) * 1.0),
    "gamma": Operation(1, jax.scipy.special.gamma, scipy.special.gamma),
    "lgamma": Operation(1, jax.scipy.special.gammaln, scipy.special.gammaln),
    "erf": Operation(1, jax.scipy.special.erf, scipy.special.erf),
    "erfc": Operation(1, jax.scipy.special.erfc, scipy.special.erfc),
}
SYNONYMS = {"maximum": "max", "minimum": "min", "power": "pow", "arctan2": "atan2", "fabs": "abs"}
"""NumPy's names, after its prefix."""

OPERATIONS = OPERATORS | FUNCTIONS
