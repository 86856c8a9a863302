"""Random numbers that depend on a run's key and its step alone, and so on no batch or back end."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from basins_kernels import trig

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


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


def _uniform(word: Array) -> Array:
    """Strictly between 0 and 1. Processors convert signed words faster."""
    return word.astype("int32").astype(float) * 2.0**-32 + (0.5 + 2.0**-33)


def normals(key: Array, step: Array, sources: int) -> tuple[Array, Array]:
    """Two independent standard normal numbers for each source.

    Box and Muller, Annals of Mathematical Statistics 29 (1958) 610-611.
    """
    counter = jnp.broadcast_to(step.astype("uint32"), sources), jnp.arange(sources, dtype="uint32")
    u, v = map(_uniform, threefry(key, *counter))
    radius, angle = jnp.sqrt(-2 * jnp.log(u)), 2 * math.pi * v
    return radius * trig.cos(angle), radius * trig.sin(angle)


def roughness(order: Array) -> Array:
    """The deviation of the latest step's noise about what its increment explains, over that part's.

    The kernel is singular there, so its mean would lose much of the variance. This is the hybrid
    scheme of Bennedsen, Lunde and Pakkanen, Finance and Stochastics 21 (2017) 931-965.
    """
    return jnp.abs(1 - order) / jnp.sqrt(jnp.where(order > 0.5, 2 * order - 1, 1))
