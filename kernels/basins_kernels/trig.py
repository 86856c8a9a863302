"""Sine and cosine as polynomials, which vectorise where XLA on a CPU calls libm for each element.

The absolute error is a few units of rounding while |x| < 10**8 (10**4 in float32). Beyond that it
stays near the spacing of floats at x, to which x itself is uncertain.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

# pi as a sum whose leading terms have few enough bits for their multiples to be exact.
_PI_PARTS = {
    "float64": (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16),
    "float32": (3.140625, 0.0009675025939941406, 1.5099580252808664e-07),
}
_TERMS = {"float64": 11, "float32": 7}


def _sine(x: Array, shift: float) -> Array:
    """sin(x + shift * pi)."""
    turns = jnp.floor(x / math.pi + (shift + 0.5))
    rest = x
    for part in _PI_PARTS[x.dtype.name]:
        rest = rest - (turns - shift) * part
    rest = jnp.clip(rest, -2, 2)  # matters only where floats are further apart than pi
    series = jnp.zeros_like(x)
    for k in range(_TERMS[x.dtype.name] - 1, 0, -1):
        series = (series + (-1) ** k / math.factorial(2 * k + 1)) * (rest * rest)
    return (rest + rest * series) * (1 - 2 * (turns - 2 * jnp.floor(turns / 2)))


@jax.custom_jvp
def sin(x: Array) -> Array:
    return _sine(jnp.asarray(x), 0.0)


@jax.custom_jvp
def cos(x: Array) -> Array:
    return _sine(jnp.asarray(x), 0.5)


sin.defjvps(lambda dx, _, x: dx * cos(x))
cos.defjvps(lambda dx, _, x: -dx * sin(x))
