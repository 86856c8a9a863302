"""Linear algebra for one small matrix, real or complex, without LAPACK.

Under `vmap` it stays elementwise, where a library would take the matrices one at a time.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

SMALL = 3
"""Up to this size, Cramer's rule is the quickest."""

_NEGLIGIBLE = 1e-11  # an entry below the diagonal, against its neighbours on it
_SWEEPS = 40  # for one eigenvalue


def total(terms: Iterable[Any]) -> Any:
    return reduce(operator.add, terms)


def determinant(rows: list[list[Any]]) -> Any:
    if len(rows) == 1:
        return rows[0][0]
    return total(entry * cofactor(rows, 0, j) for j, entry in enumerate(rows[0]))


def cofactor(rows: list[list[Any]], i: int, j: int) -> Any:
    minor = determinant([row[:j] + row[j + 1 :] for row in rows[:i] + rows[i + 1 :]])
    return -minor if (i + j) % 2 else minor


def finite(slopes: Array) -> Array:
    """An infinite slope, as of sqrt at 0, leaves Newton's method a fixed-point iteration there."""
    return jnp.where(jnp.isfinite(slopes), slopes, 0)


def _size(z: Array) -> Array:
    return jnp.abs(z.real) + jnp.abs(z.imag) if jnp.iscomplexobj(z) else jnp.abs(z)


def _times(matrix: Array, b: Array) -> Array:
    return (matrix * b[None]).sum(axis=1)


def solver(matrix: Array) -> Callable[[Array], Array]:
    """The function from b to the solution of `matrix @ x = b`."""
    if (size := len(matrix)) == 1:
        return lambda b: b / matrix[0]
    if size <= SMALL:
        rows, each = [list(row) for row in matrix], range(size)
        adjugate = jnp.stack([jnp.stack([cofactor(rows, i, j) for i in each]) for j in each])
        inverse = adjugate * (1 / determinant(rows))
        return lambda b: _times(inverse, b)

    # Gauss-Jordan elimination in place. The rows stay where they are, and `pivots` has their order.
    places = jnp.arange(size)

    def eliminate(k: Any, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, free, pivots = carry
        column = lax.dynamic_index_in_dim(a, k, 1, keepdims=False)
        p = jnp.where(free, _size(column), -1).argmax()
        row = lax.dynamic_index_in_dim(a, p, keepdims=False)
        row = jnp.where(places == k, 1, row) * (1 / lax.dynamic_index_in_dim(column, p, 0, False))
        a = lax.dynamic_update_index_in_dim(a, jnp.zeros_like(column), k, 1)
        a = lax.dynamic_update_index_in_dim(a - column[:, None] * row[None], row, p, 0)
        return a, free & (places != p), jnp.where(places == k, p, pivots)

    inverse, _, pivots = lax.fori_loop(0, size, eliminate, (matrix, places >= 0, places))
    return lambda b: _times(inverse, b[pivots])[pivots]


def balanced(matrix: Array) -> Array:
    """A similar matrix whose rows and columns are alike in size, whatever the variables' units.

    After Osborne, J. ACM 7 (1960), but with all rows at once and so in half steps.
    """
    off = ~jnp.eye(len(matrix), dtype=bool)

    def sweep(_: Any, a: Array) -> Array:
        sizes = jnp.where(off, _size(a), 0)
        rows, columns = sizes.sum(axis=1), sizes.sum(axis=0)
        scale = jnp.sqrt(jnp.sqrt(jnp.where((rows > 0) & (columns > 0), columns / rows, 1)))
        return a * (scale[:, None] * (1 / scale)[None])

    return lax.fori_loop(0, 3, sweep, matrix)


def _root(z: Array) -> Array:
    """A square root."""
    large = jnp.sqrt((jnp.abs(z) + jnp.abs(z.real)) / 2)
    small = z.imag / (2 * large + 1e-300)
    return jnp.where(z.real >= 0, lax.complex(large, small), lax.complex(small, large))


def _pair(block: Array) -> Array:
    """The eigenvalues of a matrix of size 2, with that nearer its last entry last."""
    (a, b), (c, d) = block
    half = (a - d) * 0.5
    root = _root(half * half + b * c + 0j)
    root = jnp.where((half * root.conj()).real >= 0, root, -root)
    return jnp.stack([(a + d) * 0.5 + root, (a + d) * 0.5 - root])


def _rotated(h: Array, k: Array, a: Array, b: Array) -> Array:
    """Under the rotation of the rows and columns k and k + 1 that turns (a, b) into (r, 0)."""
    square = (a * a.conj()).real + (b * b.conj()).real
    scale = lax.rsqrt(jnp.maximum(square, 1e-300))
    c, s = jnp.where(square > 1e-300, a * scale, 1), jnp.where(square > 1e-300, b * scale, 0)
    for axis, (p, q) in enumerate([(c.conj(), s.conj()), (c, s)]):
        u, v = (lax.dynamic_slice_in_dim(h, k + i, 1, axis) for i in range(2))
        h = lax.dynamic_update_slice_in_dim(h, p * u + q * v, k, axis)
        h = lax.dynamic_update_slice_in_dim(h, p.conj() * v - q.conj() * u, k + 1, axis)
    return h


def _block(h: Array, row: Any, column: Any, rows: int = 2) -> Array:
    return lax.dynamic_slice(h, (row, column), (rows, 2))


def _splits(block: Array) -> Array:
    return _size(block[1, 0]) <= _NEGLIGIBLE * (_size(block[0, 0]) + _size(block[1, 1]) + 1e-4)


def eigenvalues(matrix: Array, wanted: Any = True) -> Array:
    """Of a finite matrix that is `balanced`, in no order. Unless `wanted`, it saves the work.

    The QR algorithm with one implicit shift: Golub and Van Loan, Matrix Computations, 7.5.
    """
    if (size := len(matrix)) <= 2:
        return _pair(matrix) if size == 2 else matrix[0] + 0j
    norm = _size(matrix).max() + 1e-300

    def clear_column(j: Any, h: Array) -> Array:
        def clear(i: Any, h: Array) -> Array:
            return _rotated(h, size - 2 - i, *_block(h, size - 2 - i, j)[:, 0])

        return lax.fori_loop(0, size - 2 - j, clear, h) if size > 3 else clear(0, h)

    def deflate(i: Any, h: Array) -> Array:
        last = size - 2 - i

        def sweep(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            count, h = carry
            corner = _block(h, last, last)
            # Now and then an odd shift, without which a cyclic matrix never converges.
            shift = _pair(corner)[1] + jnp.where(count % 6 == 5, (0.7 + 0.4j) * corner[1, 0], 0)

            def chase(k: Any, h: Array) -> Array:
                near = _block(h, jnp.maximum(k - 1, 0), jnp.maximum(k - 1, 0), 3)
                bulge = jnp.stack([near[0], near[1].at[0].set(_size(near[1:, 0]).sum())])
                (a, _), (b, _) = _block(h, k, k)
                begins = (k == 0) | _splits(bulge)
                return _rotated(h, k, *jnp.where(begins, jnp.stack([a - shift, b]), near[1:, 0]))

            return count + 1, lax.fori_loop(0, last + 1, chase, h)

        def unfinished(carry: tuple[Array, Array]) -> Array:
            return wanted & (carry[0] < _SWEEPS) & ~_splits(_block(carry[1], last, last))

        return lax.while_loop(unfinished, sweep, (jnp.int32(0), h))[1]

    h = lax.fori_loop(0, size - 2, clear_column, matrix * (1 / norm) + 0j)
    h = lax.fori_loop(0, size - 2, deflate, h)
    return jnp.concatenate([_pair(h[:2, :2]), (h * jnp.eye(size)).sum(axis=1)[2:]]) * norm
