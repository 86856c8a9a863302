"""Least squares from several guesses at once: Adam to find the valley, then Levenberg-Marquardt."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax

Linearise = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points `(starts, k)` to residuals `(starts, n)` and Jacobians `(starts, n, k)`."""

_SETTLED = 1e-4  # the step that remains, in standard errors


class Optimum(NamedTuple):
    points: np.ndarray
    loss: np.ndarray  # infinite where a guess never gave a bounded run
    converged: np.ndarray


def _loss(residuals: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
    usable = (np.abs(residuals) < 1e50).all(axis=1) & (np.abs(jacobians) < 1e50).all(axis=(1, 2))
    return np.where(usable, np.mean(np.where(usable[:, None], residuals, 0) ** 2, axis=1), np.inf)


def descend(
    linearise: Linearise, points: np.ndarray, limits: np.ndarray, when: np.ndarray, iterations: int
) -> np.ndarray:
    """Adam, on a stretch of the data that grows to the whole; `when` ranks residuals from 0 to 1.

    Early times alone cannot be a cycle out of phase, which is what makes most false minima.
    """
    adam = optax.adam(optax.cosine_decay_schedule(0.05, max(iterations, 1), 0.1), b2=0.9)
    state, update, bounded = adam.init(points), jax.jit(adam.update), points
    for i in range(iterations):
        residuals, jacobians = linearise(points)
        good = np.isfinite(_loss(residuals, jacobians))
        used = good[:, None] & (when <= 0.3 + 1.2 * i / iterations)
        gradient = np.einsum(
            "sn,snk->sk", np.where(used, residuals, 0), np.where(used[..., None], jacobians, 0)
        )
        change, state = update(gradient, state)
        bounded = np.where(good[:, None], points, bounded)
        points = np.where(good[:, None], np.clip(points + change, *limits), (points + bounded) / 2)
    return bounded


def _step(
    point: np.ndarray,
    residuals: np.ndarray,
    jacobian: np.ndarray,
    limits: np.ndarray,
    damping: float,
) -> np.ndarray:
    """The damped Gauss-Newton step, without the unknowns that press against a limit."""
    gradient = residuals @ jacobian
    held = ((point <= limits[0]) & (gradient > 0)) | ((point >= limits[1]) & (gradient < 0))
    u, s, v = np.linalg.svd(jacobian * ~held, full_matrices=False)
    return -(s / (s**2 + damping * s[0] ** 2 + 1e-300) * (residuals @ u)) @ v * ~held


def polish(
    linearise: Linearise, points: np.ndarray, limits: np.ndarray, iterations: int
) -> Optimum:
    points = points.copy()
    residuals, jacobians = map(np.array, linearise(points))
    loss, damping = _loss(residuals, jacobians), np.full(len(points), 1e-3)
    converged = np.zeros(len(points), bool)
    for _ in range(iterations):
        trial = points.copy()
        for s in np.flatnonzero(np.isfinite(loss) & ~converged & (damping < 1e12)):
            here = points[s], residuals[s], jacobians[s], limits
            gain = np.linalg.norm(jacobians[s] @ _step(*here, 1e-20))
            converged[s] = gain <= _SETTLED * loss[s] ** 0.5 + 1e-11
            if not converged[s]:
                trial[s] = np.clip(points[s] + np.clip(_step(*here, damping[s]), -1, 1), *limits)
        if np.array_equal(trial, points):
            break
        new = linearise(trial)
        better = _loss(*new) < loss
        points[better], residuals[better], jacobians[better] = (
            trial[better],
            *(a[better] for a in new),
        )
        loss, damping = _loss(residuals, jacobians), np.where(better, damping / 5, damping * 4)
    return Optimum(points, loss, converged)


def standard_errors(residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The sandwich estimate, which allows for unequal noise. Infinite where data are silent."""
    count, unknowns = jacobian.shape
    u, s, v = np.linalg.svd(jacobian, full_matrices=False)
    known = s > 1e-8 * s[0]
    influence = (v[known].T / s[known]) @ u[:, known].T
    errors = (
        np.linalg.norm(influence * residuals, axis=1) * (count / max(count - unknowns, 1)) ** 0.5
    )
    return np.where((np.abs(v[~known]) > 1e-4).any(axis=0) | (count <= unknowns), np.inf, errors)
