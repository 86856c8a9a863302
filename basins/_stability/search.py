"""The search for all roots of a field in a box."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from tqdm import tqdm

from basins._progress import progress_bar
from basins._stability.newton import Setting, chunk_width, equilibrate, newton, relax
from basins_kernels.stepper import Field

FEW_VARIABLES = 3
"""In more, random seeds are too sparse to find every sink, and trajectories are followed too."""

_TRAJECTORIES = 256
_SAME = 1e-7  # relative distance within which two roots are one


class Roots(NamedTuple):
    """An isolated root, or a sample of a connected set of them."""

    points: np.ndarray  # (n, variables)
    jacobians: np.ndarray  # (n, variables, variables)
    dimension: int


def seeds(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    """Starting points spread evenly, and on every scale of distance from the edges and from 0."""
    rng = np.random.default_rng(0)
    shape, width = (count, len(low)), high - low
    offset = width * 10 ** (-12 * rng.random(shape) ** 2)
    zero = np.clip(0, low, high)
    even = low + width * rng.random(shape)
    choices = [even, low + offset, high - offset, zero + offset, zero - offset, low, high, zero]
    kind = rng.choice(8, shape, p=[0.4, 0.2, 0.06, 0.1, 0.1, 0.06, 0.03, 0.05])
    kind[: count // 4] = 0
    return np.clip(np.choose(kind, choices), low, high)


def same(x: np.ndarray, y: np.ndarray, width: np.ndarray, tol: float = _SAME) -> np.ndarray:
    return (np.abs(x - y) <= tol * (np.abs(y) + 1e-6 * width)).all(axis=-1)


def nullity(jacobians: np.ndarray, width: np.ndarray) -> np.ndarray:
    singular = np.linalg.svd(equilibrate(jacobians, width, np)[0], compute_uv=False)
    # Scaling hides a row that is zero but for rounding; the eigenvalues do not.
    sizes = np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)))
    negligible = sizes <= 1e-9 * sizes.max(axis=-1, keepdims=True)
    return np.maximum((singular < 1e-7).sum(axis=-1), negligible.sum(axis=-1))


def _continua(
    points: np.ndarray, jacobians: np.ndarray, width: np.ndarray
) -> tuple[list[Roots], np.ndarray]:
    """The lines and surfaces among the roots, and a mask of the roots that lie on none."""
    _, one, copy = np.unique(
        np.round(points / width, 12), axis=0, return_index=True, return_inverse=True
    )
    null = nullity(jacobians[one], width)[copy]
    flat, free = np.flatnonzero(null), np.ones(len(points), bool)
    if not flat.size:
        return [], free
    cell = np.round(points[flat] / width * 256)
    _, first, member = np.unique(cell, axis=0, return_index=True, return_inverse=True)
    tree = KDTree(points[flat[first]] / width)
    reach = 0.06 * np.median(null[flat])  # the same seeds lie further apart on a surface
    count, group = connected_components(tree.sparse_distance_matrix(tree, reach), directed=False)
    result = []
    for g in range(count):
        # A multiple root is singular too, but its copies fill only a cell or two.
        if (kept := flat[first[group == g]]).size >= 12:
            free[flat[group[member] == g]] = False
            result.append(Roots(points[kept], jacobians[kept], int(np.median(null[kept]))))
    return result, free


def distinct(points: np.ndarray, jacobians: np.ndarray, width: np.ndarray) -> list[Roots]:
    """Merge the copies among converged points."""
    if not len(points):
        return []
    result, free = _continua(points, jacobians, width)
    points, jacobians = points[free], jacobians[free]
    while len(points):
        copies = same(points, points[0], width)
        root = Roots(points[:1], jacobians[:1], 0)
        # Rounding smears a multiple root over many points, whose Jacobians differ wildly.
        near = same(points, points[0], width, 1e-4)
        if len(np.unique(points[near], axis=0)) > 8 and np.isfinite(jacobians[near]).all():
            volume = np.abs(np.linalg.det(jacobians[near]))
            if volume.min() < 0.1 * volume.max():
                best = volume.argmin()
                u, singular, v = np.linalg.svd(jacobians[near][best])
                flattened = (u[:, :-1] * singular[:-1]) @ v[:-1]
                copies, root = near, Roots(points[near][best, None], flattened[None], 0)
        result.append(root)
        points, jacobians = points[~copies], jacobians[~copies]
    return result


def _roots_from(
    field: Field, params: dict[str, float], x: np.ndarray, setting: Setting, bar: tqdm
) -> list[Roots]:
    parts = []
    for part in np.split(x, range(width := chunk_width(x.shape[1]), len(x), width)):
        ends = newton(field, params, part, setting)
        parts.append((ends.points[ends.is_root], ends.jacobians[ends.is_root]))
        bar.update(len(part))
    points, jacobians = map(np.concatenate, zip(*parts, strict=True))
    return distinct(points, jacobians, setting.width)


def _is_new(roots: Roots, known: list[Roots], width: np.ndarray) -> bool:
    if not roots.dimension and nullity(roots.jacobians, width).any():
        return False  # a few points of a set would each pass for a root of their own
    return not any(
        np.abs((other.points - roots.points[0]) / width).max(axis=1).min() < 0.06
        if other.dimension and roots.dimension
        else same(other.points, roots.points[0], width, 1e-5).any()
        for other in known
    )


@lru_cache(maxsize=16)
def find_roots(
    field: Field,
    params: tuple[tuple[str, float], ...],
    bounds: tuple[tuple[float, float], ...],
    time: float,
    progress: bool | None,
    native: bool,
) -> tuple[list[Roots], list[Roots]]:
    """Those that random seeds find, and the others at which trajectories end.

    Remembered, since maps at many orders share their equilibria. The last digits depend on whether
    the work is `native`.
    """
    (low, high), values = np.array(bounds).T, dict(params)
    setting, x = Setting.inside(low, high, time), seeds(low, high, 4096 if len(low) <= 8 else 512)
    runs = _TRAJECTORIES * (len(low) > FEW_VARIABLES)
    with progress_bar("seeking equilibria", len(x) + runs, progress, only_if_slow=True) as bar:
        first = _roots_from(field, values, x, setting, bar)
        if not runs:
            return first, []
        late = _roots_from(field, values, relax(field, values, x[:runs], setting), setting, bar)
    return first, [roots for roots in late if _is_new(roots, first, setting.width)]
