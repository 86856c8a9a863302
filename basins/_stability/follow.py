"""Following an equilibrium as parameters change, so that it keeps its name."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins._model.compiled import by_rows
from basins._model.data import Anchor, ModelData
from basins._model.fields import spread
from basins_kernels.stepper import Field

_SMALLEST_STEP = 1e-7
_MOST_STEPS = 1000


def _linearise(
    field: Field, time: float, start: dict[str, float], points: Array, ends: dict[str, Array]
) -> tuple[Array, Array]:
    """The field's Jacobian and value at each point: a state, then the share of its way."""

    def f(point: Array, end: dict[str, Array]) -> tuple[Array, Array]:
        params = {k: start[k] + point[-1] * (end[k] - start[k]) for k in start}
        return (field(jnp.asarray(time), point[:-1], params),) * 2

    return jax.vmap(jax.jacfwd(f, has_aux=True))(points, ends)


def _least_squares(matrices: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    volume = np.abs(np.linalg.det(matrices))
    regular = volume > 1e-8 * np.linalg.norm(matrices, axis=2).prod(axis=1)
    found = np.empty_like(rhs)
    found[regular] = np.linalg.solve(matrices[regular], rhs[regular])  # which is far quicker
    found[~regular] = np.linalg.pinv(matrices[~regular]) @ rhs[~regular]
    return found


class _Ways:
    """Straight lines from an anchor's parameters to each of several others."""

    def __init__(self, model: ModelData, anchor: Anchor, ends: dict[str, Any], time: float) -> None:
        self.width, self.ends = np.where(model.widths > 0, model.widths, 1), ends
        start = {name: anchor.params[name] for name in ends}  # a driven model may have lost some
        self.linearise = partial(by_rows, _linearise, model.field, (float(time), start))

    def correct(
        self, ways: np.ndarray, x: np.ndarray, share: np.ndarray, tries: int, chunk: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The roots near `x`, or NaN, and the tangents of their branches."""
        x, roots, tangents = x.copy(), np.full_like(x, np.nan), np.zeros_like(x)
        rows, width, last = np.arange(len(x)), self.width, np.full(len(x), np.inf)
        for _ in range(tries):
            if not rows.size:
                break
            ends = {k: v[ways[rows]] for k, v in self.ends.items()}
            slopes, value = self.linearise(chunk, np.c_[x[rows], share[rows]], ends)
            finite = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(value).all(axis=1)
            exact = rows[~finite & ~value.any(axis=1)]
            roots[exact] = x[exact]
            rows, slopes, value = rows[finite], slopes[finite], value[finite]
            jacobians, rhs = slopes[..., :-1], -np.stack([value, slopes[..., -1]], axis=2)
            change, tangents[rows] = (
                np.moveaxis(_least_squares(jacobians * width, rhs), 2, 0) * width
            )
            # A singular Jacobian also gives no change where there is no root.
            left, size = (
                np.matmul(jacobians, change[..., None])[..., 0] + value,
                np.abs(value).max(1),
            )
            solved = (np.abs(left).max(axis=1) <= 1e-6 * size) | (size < 1e-13)
            x[rows] += change
            ended = (np.abs(change) <= 1e-9 * np.abs(x[rows]) + 1e-14 * width).all(axis=1)
            roots[rows[ended & solved]], length = (
                x[rows[ended & solved]],
                np.abs(change / width).max(1),
            )
            # From a good guess on its way the changes shrink. Past a fold they never will.
            ended |= (share[rows] > 0) & (length > 2 * last[rows])
            last[rows], rows = length, rows[~ended]
        return roots, tangents


def follow_to(
    model: ModelData, anchor: Anchor, params: Mapping[str, Any], count: int, time: float
) -> np.ndarray:
    """The anchor's equilibrium at `count` sets of parameters; NaN where it vanishes on the way."""
    ways, rows = _Ways(model, anchor, spread(dict(params), count), time), np.arange(count)
    chunk, share, step = 1 if count == 1 else 256, np.ones(count), np.full(count, 0.25)
    x, tangent = ways.correct(rows, np.tile(anchor.state, (count, 1)) * 1.0, 0 * share, 60, chunk)
    for name, values in ways.ends.items():
        share[values != anchor.params[name]] = 0
    for _ in range(_MOST_STEPS):
        rows = np.flatnonzero((share < 1) & (step >= _SMALLEST_STEP) & np.isfinite(x[:, 0]))
        if not rows.size:
            break
        h = np.minimum(step[rows], 1 - share[rows])
        guess = x[rows] + h[:, None] * tangent[rows]
        new, slope = ways.correct(rows, guess, share[rows] + h, 8, chunk)
        # On one smooth branch the move agrees with the tangents at both of its ends.
        move, *misses = (
            np.abs((new - x[rows] - h[:, None] * each) / ways.width).max(axis=1)
            for each in (0, tangent[rows], slope)
        )
        good = np.maximum(*misses) <= 0.1 * move + 1e-7
        x[rows[good]], tangent[rows[good]] = new[good], slope[good]
        share[rows], step[rows] = share[rows] + h * good, h * np.where(good, 2, 0.25)
    return np.where(share[:, None] >= 1, x, np.nan)


def follow(model: ModelData, anchor: Anchor, time: float = 0.0) -> np.ndarray | None:
    """The anchor's equilibrium at the model's parameters, or None if it vanishes on the way."""
    (state,) = follow_to(model, anchor, model.params, 1, time)
    return None if np.isnan(state).any() else state
