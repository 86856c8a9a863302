"""Points on the boundaries between basins, by bisection between starts."""

from typing import Any

import numpy as np

from basins._analysis.labeller import labeller, model_of
from basins._errors import InputError, positive, states
from basins._maps.basinmap import BasinMap
from basins._model.model import Model

_MOST_HALVINGS = 64  # by then the ends are neighbouring floats


def _neighbours_that_differ(m: BasinMap) -> tuple[np.ndarray, np.ndarray]:
    m._single("boundary_points")
    labels, first, second = m.labels.to_numpy(), [], []
    for axis in range(labels.ndim):
        cells = np.array(np.nonzero(np.diff(labels, axis=axis)))
        first.append(np.ravel_multi_index(tuple(cells), labels.shape))
        cells[axis] += 1
        second.append(np.ravel_multi_index(tuple(cells), labels.shape))
    return m._grid[np.concatenate(first)], m._grid[np.concatenate(second)]


def boundary_points(
    source: Model | BasinMap, a: Any = None, b: Any = None, *, tol: float = 1e-6, **keywords: Any
) -> np.ndarray:
    """A point within `tol` of a boundary on each segment from `a` to `b`, `(..., variables)`.

    It is NaN where both ends have one label. A map brings its own settings and targets, and
    without `a` and `b` all its neighbouring starts that differ are taken. A model takes the options
    of `basin_map`.
    """
    variables, tol = model_of(source).variables, positive("tol", tol)
    if isinstance(source, BasinMap) and a is None and b is None:
        a, b = _neighbours_that_differ(source)
        if not len(a):
            return a
    elif a is None or b is None:
        raise InputError("Give both ends, a and b, or a map alone.")
    a, b = states("The start a", a, variables), states("The start b", b, variables)
    try:
        ends = np.stack(np.broadcast_arrays(a, b))
    except ValueError:
        raise InputError(
            f"a and b have the shapes {a.shape} and {b.shape}; they must match."
        ) from None
    near, far = ends.reshape(2, -1, len(variables))
    both = np.concatenate([near, far])
    with labeller(source, np.stack([both.min(axis=0), both.max(axis=0)]), keywords) as label:
        own, other = np.split(label(both, "labelling the ends"), 2)
        near[own == other] = np.nan
        for _ in range(_MOST_HALVINGS):
            if not (rows := np.flatnonzero(np.linalg.norm(far - near, axis=1) > 2 * tol)).size:
                break
            middle = (near[rows] + far[rows]) / 2
            same = label(middle, "bisecting") == own[rows]
            near[rows[same]], far[rows[~same]] = middle[same], middle[~same]
    return ((near + far) / 2).reshape(ends.shape[1:])
