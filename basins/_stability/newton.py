"""Newton's method for equilibria, from many states at once."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins._model.compiled import by_rows
from basins._model.fields import spread
from basins_kernels.linear import SMALL, cofactor, determinant, total
from basins_kernels.stepper import Field

_ITERATIONS = 100
_BALANCING, _RELEASING = 8, 48  # iterations at the memory's full rate, and until it has gone
_TINY = 1e-14  # of a variable's width: anything smaller is zero
_RELAXING = 1000
_UNSHARED = 4000  # matrices x size^3, which keeps below the 200,000 operations that jaxlib shares


class Setting(NamedTuple):
    """What all the states of one call share. Each array is `(variables,)`."""

    low: np.ndarray  # iterates are kept within these, which may be infinite
    high: np.ndarray
    width: np.ndarray  # each variable's scale
    time: Any

    @classmethod
    def inside(cls, low: np.ndarray, high: np.ndarray, time: float = 0.0) -> Self:
        return cls(low, high, high - low, float(time))


class Ends(NamedTuple):
    points: np.ndarray  # (n, variables)
    jacobians: np.ndarray
    is_root: np.ndarray
    balance: np.ndarray  # (n, variables): where the field equals the memory's full rate


def equilibrate(jacobian: Any, width: Any, xp: Any = jnp) -> tuple[Any, Any, Any]:
    """The Jacobian scaled to entries of at most 1, with the scales of its rows and columns."""
    scaled = xp.where(xp.isfinite(jacobian), jacobian, 0.0) * width[None]
    rows = xp.abs(scaled).max(axis=-1)
    rows = xp.where(rows > 0, rows, 1.0)
    scaled = scaled / rows[..., None]
    columns = xp.maximum(xp.abs(scaled).max(axis=-2), 1e-12)
    return scaled / columns[..., None, :], rows, columns


def _solve(matrix: Array, rhs: Array) -> Array:
    """Of `(batch, n, n)` systems for `(batch, n)` right-hand sides."""
    count, size = rhs.shape
    if size == 1:
        return rhs / matrix[:, 0]
    if size <= SMALL:
        rows, b, each = (
            [list(row) for row in jnp.moveaxis(matrix, 0, -1)],
            tuple(rhs.T),
            range(size),
        )
        det = determinant(rows)
        return jnp.stack([total(cofactor(rows, i, j) * b[i] for i in each) / det for j in each], -1)
    # On a CPU, jaxlib shares a large batch among XLA's threads and waits for them. With one of our
    # programs on each of those threads, all would wait for ever. So batches stay below that size.
    group = math.gcd(count, 1 << max(_UNSHARED // size**3, 1).bit_length() - 1)

    def in_groups(*stacks: Array) -> Array:
        return lax.map(lambda row: jnp.linalg.solve(*row), stacks, batch_size=group)

    if group == count:
        return jax.vmap(jnp.linalg.solve)(matrix, rhs)
    return lax.platform_dependent(matrix, rhs, cpu=in_groups, default=jax.vmap(jnp.linalg.solve))


def _change(value: Array, jacobian: Array, width: Any) -> Array:
    """Newton's step. A slight damping lets it land on a line of roots, where J is singular."""
    scaled, rows, columns = equilibrate(jacobian, width)
    if value.shape[1] > 8:
        normal = scaled.mT @ scaled
    else:  # a product of tiny matrices is slow
        normal = (scaled[..., :, None] * scaled[..., None, :]).sum(axis=1)
    normal += 1e-13 * jnp.eye(value.shape[1])[None]
    return _solve(normal, (scaled * (value / rows)[..., None]).sum(axis=1)) / columns * width


class _Iterate(NamedTuple):
    taken: Any
    left: Any  # passes to go; the last only evaluates the field at the final point
    x: Array
    balance: Array
    value: Array  # the field and its Jacobian before the last move
    jacobian: Array


def _newton(
    field: Field, setting: Setting, params: dict[str, Array], x: Array, origin: Array, rate: Array
) -> Ends:
    """The field appears once in the program, since a large one is slow to compile."""
    low, high, width = (a[None] for a in setting[:3])
    identity = jnp.eye(x.shape[1])[None]
    linearise = jax.vmap(jax.jacfwd(lambda x, p: (field(setting.time, x, p),) * 2, has_aux=True))

    def step(now: _Iterate) -> _Iterate:
        i, x = now.taken, now.x
        jacobian, value = linearise(x, params)
        held = rate * jnp.where(i < _RELEASING, 0.5 ** jnp.maximum(i + 1 - _BALANCING, 0), 0.0)
        change = _change(value - held * (x - origin), jacobian - held[..., None] * identity, width)
        moved = jnp.clip(x - change, low, high)
        moved = jnp.where(jnp.isfinite(moved) & (now.left > 1), moved, x)
        moving = (jnp.abs(moved - x) > 1e-14 * jnp.abs(x) + 1e-30 * width).any() | held.any()
        left = jnp.where(moving, now.left - 1, jnp.minimum(now.left - 1, 1))
        moved = jnp.where(
            (left == 1) & (jnp.abs(moved) < _TINY * width), jnp.clip(0, low, high), moved
        )
        return _Iterate(
            i + 1, left, moved, jnp.where(i < _BALANCING, moved, now.balance), value, jacobian
        )

    start = _Iterate(0, _ITERATIONS + 1, x, x, x, x[..., None] * identity)
    *_, x, balance, value, jacobian = lax.while_loop(lambda now: now.left > 0, step, start)
    slope = jnp.where(jnp.isfinite(jacobian), jnp.abs(jacobian), 0.0)
    reach = 1e-11 * jnp.abs(x) + _TINY * width
    is_root = (jnp.abs(value) <= (slope * reach[:, None]).sum(axis=-1)).all(axis=-1)
    return Ends(x, jacobian, is_root, jnp.where(rate.any(), balance, x))  # type: ignore[arg-type]


def _relax(field: Field, setting: Setting, params: dict[str, Array], x: Array) -> Array:
    low, high, width, time = setting

    def one(x: Array, params: dict[str, Array]) -> Array:
        def step(_: Any, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            x, slope, h = carry
            trial = jnp.clip(x + h * slope, low, high)
            there = field(time, trial, params)
            error = jnp.nan_to_num(jnp.abs(h * (there - slope) / width).max() / 2e-3, nan=1e9)
            h = jnp.minimum(h * jnp.clip(0.8 / error**0.5, 0.1, 4), 1e12)
            return jnp.where(error <= 1, trial, x), jnp.where(error <= 1, there, slope), h

        return lax.fori_loop(0, _RELAXING, step, (x, 0 * x, jnp.asarray(1e-9, x.dtype)))[0]

    return jax.vmap(one)(x, params)


def chunk_width(size: int) -> int:
    """States in one compiled call, for a model of `size` variables."""
    return 4096 if size <= 8 else 256 if size <= 24 else 32


def newton(
    field: Field,
    params: Mapping[str, Any],
    x: np.ndarray,
    setting: Setting,
    origin: np.ndarray | None = None,
    rate: Any = 0.0,
) -> Ends:
    """Where each state `(n, variables)` leads. A parameter is one number, or one for each state.

    With a `rate`, it first solves field(x) = rate * (x - origin), and then follows that solution
    as the rate fades.
    """
    states = (x, x if origin is None else origin, np.broadcast_to(rate, x.shape))
    arrays = spread(dict(params), len(x)), *(a.astype(float) for a in states)
    return by_rows(_newton, field, (setting,), chunk_width(x.shape[1]), *arrays)


def relax(field: Field, params: Mapping[str, Any], x: np.ndarray, setting: Setting) -> np.ndarray:
    """Roughly where the trajectories of order 1 from these states end, by adaptive Euler steps."""
    return by_rows(_relax, field, (setting,), 256, spread(dict(params), len(x)), x)
