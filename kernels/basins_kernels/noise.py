"""Random numbers that depend on a run's key and its step alone, and so on no batch or back end."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)
_ROOT_HALF = int(np.sqrt(0.5).view("int64"))
_COS, _SIN = (
    [(-1) ** (n // 2) / math.factorial(n) for n in range(top, -1, -2)] for top in (12, 11)
)


def threefry(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Two random words for the counter (a, b), under a key of two words. All are `uint32`.

    Threefry-2x32 with 20 rounds: Salmon, Moraes, Dror and Shaw, SC '11 (2011). JAX's own is one
    operation, which the native back end would have to know.
    """
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    a, b = a + keys[0], b + keys[1]
    for group in range(1, 6):
        for r in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = a ^ ((b << np.uint32(r)) | (b >> np.uint32(32 - r)))
        a, b = a + keys[group % 3], b + (keys[(group + 1) % 3] + np.uint32(group))
    return a, b


def _series(terms: Sequence[float], x: Array) -> Any:
    """The highest power first."""
    return reduce(lambda value, term: value * x + term, terms[2:], terms[0] * x + terms[1])


def _centred(word: Array) -> Array:
    """Uniform, strictly between -1/2 and 1/2. Processors convert signed words faster."""
    return word.astype("int32").astype(float) * 2.0**-32 + 2.0**-33


def _rough_log(x: Array) -> Array:
    """To 1e-7, of a normal positive number: x is 2^k (1 + s)/(1 - s), with a small s."""
    moved = lax.bitcast_convert_type(x, np.int64) - _ROOT_HALF
    k = (lax.shift_right_logical(moved, np.int64(32)).astype("int32") >> 20).astype(float)
    m = lax.bitcast_convert_type((moved & (2**52 - 1)) + _ROOT_HALF, np.float64)
    s = (m - 1) / (m + 1)
    return k * math.log(2) + s * _series((2 / 7, 2 / 5, 2 / 3, 2), s * s)


def normals(key: Array, step: Array, sources: int) -> tuple[Array, Array]:
    """Two independent standard normal numbers for each source.

    Box and Muller, Annals of Mathematical Statistics 29 (1958) 610-611. These numbers are half
    the cost of a step, so short series stand in for its functions, to 1e-7. The angle covers half a
    turn, and one bit chooses the half.
    """
    counter = jnp.broadcast_to(step.astype("uint32"), sources), jnp.arange(sources, dtype="uint32")
    a, b = threefry(key, *counter)
    radius = jnp.sqrt(_rough_log(_centred(a) + 0.5) * -2)
    radius, angle = jnp.where(b & np.uint32(1) == 0, radius, -radius), math.pi * _centred(b)
    cos, sin = (_series(terms, angle * angle) for terms in (_COS, _SIN))
    return radius * cos, radius * angle * sin


def roughness(order: Array) -> Array:
    """The deviation of the latest step's noise about what its increment explains, over that part's.

    The kernel is singular there, so its mean would lose much of the variance. This is the hybrid
    scheme of Bennedsen, Lunde and Pakkanen, Finance and Stochastics 21 (2017) 931-965.
    """
    return jnp.abs(1 - order) / jnp.sqrt(jnp.where(order > 0.5, 2 * order - 1, 1))
