"""Tangents of a run, for Lyapunov exponents, after Benettin et al., Meccanica 15 (1980).

The tangent system is linear, so any combination of its solutions is another, provided that their
whole memories are combined alike. Renormalising then changes nothing but the size of the numbers.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def directions(count: int, size: int) -> np.ndarray:
    """Orthonormal, and in no invariant subspace but by chance: `(count, size)`."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0][:, :count].T


def first_pushes(count: int, x0: Array, delayed: int) -> tuple[np.ndarray, ...]:
    """Of the start, `(count, variables)`. More tangents than variables must differ in their pasts,
    so then also of as many waves in each delayed variable, `(count, delayed, count)`.

    The state of a delay equation is its past: Farmer, Physica D 4 (1982) 366-393.
    """
    if count <= (size := len(x0)):
        return (directions(count, size).astype(x0.dtype),)
    rows = directions(count, size + delayed * count).astype(x0.dtype)
    return rows[:, :size], rows[:, size:].reshape(count, delayed, count)


def _gram_schmidt(rest: Array) -> tuple[Array, Array]:
    """The matrix that makes the rows orthonormal, and their lengths."""
    matrix, rows, lengths = jnp.eye(len(rest), dtype=rest.dtype), [], []
    for _ in range(len(rest)):
        length = jnp.maximum(jnp.sqrt((rest[0] ** 2).sum()), jnp.finfo(rest.dtype).tiny ** 0.5)
        unit, row = rest[:1] / length, matrix[:1] / length
        overlap = (rest[1:] * unit).sum(axis=1, keepdims=True)
        rest, matrix = rest[1:] - overlap * unit, matrix[1:] - overlap * row
        rows.append(row)
        lengths.append(length)
    return jnp.concatenate(rows), jnp.stack(lengths)


def renormalised(vectors: Any, measured: Array) -> tuple[Any, Array]:
    """The vectors, combined so that the rows of `measured` become orthonormal, and the lengths."""
    matrix, lengths = _gram_schmidt(measured)
    return jax.tree.map(lambda leaf: jnp.tensordot(matrix, leaf, 1), vectors), lengths
