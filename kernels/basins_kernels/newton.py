"""Newton's method on a batch of small, independent systems."""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from basins_kernels.types import Batch

MAX_ITERATIONS = 40


def _solve_linear(linear: Callable[[Batch], Batch], rhs: Batch) -> Batch:
    size = len(rhs)
    zero, one = jnp.zeros_like(rhs[0]), jnp.ones_like(rhs[0])
    columns = [linear(tuple(one if i == j else zero for i in range(size))) for j in range(size)]
    # An infinite slope, as of sqrt at 0, falls back to a fixed-point iteration in that entry.
    m = [
        [jnp.where(jnp.isfinite(c[i]), c[i], float(i == j)) for j, c in enumerate(columns)]
        for i in range(size)
    ]
    if size > 3:
        matrix = jnp.stack([jnp.stack(row, axis=-1) for row in m], axis=-2)
        return tuple(jnp.linalg.solve(matrix, jnp.stack(rhs, axis=-1)[..., None])[..., 0].T)

    # Cramer's rule stays elementwise, where a LAPACK call for each tiny matrix would dominate.
    def cofactor(a: list[list[Array]], i: int, j: int) -> Array:
        minor = [row[:j] + row[j + 1 :] for row in a[:i] + a[i + 1 :]]
        return (-1) ** (i + j) * determinant(minor) if minor else one

    def determinant(a: list[list[Array]]) -> Array:
        return reduce(jnp.add, (a[0][j] * cofactor(a, 0, j) for j in range(len(a))))

    det = determinant(m)
    return tuple(
        reduce(jnp.add, (cofactor(m, i, j) * rhs[i] for i in range(size))) / det
        for j in range(size)
    )


def find_root(residual: Callable[[Batch], Batch], guess: Batch) -> Batch:
    """The root near `guess`, or NaN at each point where none is found. Differentiable."""
    eps = float(jnp.finfo(guess[0].dtype).eps)

    def solve(residual: Callable[[Batch], Batch], guess: Batch) -> Batch:
        def iterate(carry: tuple[Batch, Array, Array]) -> tuple[Batch, Array, Array]:
            x, active, count = carry
            value, linear = jax.linearize(residual, x)
            change = _solve_linear(linear, value)
            x = tuple(jnp.where(active, a - d, a) for a, d in zip(x, change, strict=True))
            # Convergence is quadratic: after a change of sqrt(eps), the error is near eps.
            sizes = [jnp.abs(a) + jnp.abs(g) for a, g in zip(x, guess, strict=True)]
            noise = 16 * eps * reduce(jnp.add, sizes)
            moving = (jnp.abs(d) > eps**0.5 * s + noise for d, s in zip(change, sizes, strict=True))
            return x, active & reduce(jnp.logical_or, moving), count + 1

        x, active, _ = lax.while_loop(
            lambda carry: carry[1].any() & (carry[2] < MAX_ITERATIONS),
            iterate,
            (guess, jnp.ones(guess[0].shape, bool), jnp.zeros((), jnp.int32)),
        )
        return tuple(jnp.where(active, jnp.nan, a) for a in x)

    return lax.custom_root(residual, guess, solve, _solve_linear)
