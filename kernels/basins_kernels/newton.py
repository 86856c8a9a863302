"""Newton's method for one small system."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from basins_kernels.linear import solver

MAX_ITERATIONS = 40


def _solve_linear(linear: Callable[[Array], Array], rhs: Array) -> Array:
    identity = jnp.eye(len(rhs), dtype=rhs.dtype)
    matrix = jax.vmap(linear, out_axes=1)(identity)
    # An infinite slope, as of sqrt at 0, falls back to a fixed-point iteration in that entry.
    return solver(jnp.where(jnp.isfinite(matrix), matrix, identity))(rhs)


def find_root(residual: Callable[[Array], Array], guess: Array) -> Array:
    """The root near `guess`, or NaN if none is found. Differentiable."""
    eps = float(jnp.finfo(guess.dtype).eps)

    def solve(residual: Callable[[Array], Array], guess: Array) -> Array:
        def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, _, count = carry
            value, linear = jax.linearize(residual, x)
            x -= (change := _solve_linear(linear, value))
            # Convergence is quadratic: after a change of sqrt(eps), the error is near eps.
            sizes = jnp.abs(x) + jnp.abs(guess)
            return x, (jnp.abs(change) > eps**0.5 * sizes + 16 * eps * sizes.sum()).any(), count + 1

        x, moving, _ = lax.while_loop(
            lambda carry: carry[1] & (carry[2] < MAX_ITERATIONS),
            iterate,
            (guess, jnp.ones((), bool), jnp.zeros((), jnp.int32)),
        )
        return jnp.where(moving, jnp.nan, x)

    return lax.custom_root(residual, guess, solve, _solve_linear)
