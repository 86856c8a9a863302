"""Points on the boundaries between basins, by bisection between starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from basins._checks import positive, states
from basins._classify.verdict import announce
from basins._errors import InputError
from basins._measures.source import Source, labelling, model_of
from basins._results.maps import MapData

_MOST_HALVINGS = 64  # by then the ends are neighbouring floats


def _neighbours_that_differ(m: MapData) -> tuple[np.ndarray, np.ndarray]:
    m.of_states("boundary_points")
    labels, first, second = m.array("labels").to_numpy(), [], []
    for axis in range(labels.ndim):
        cells = np.array(np.nonzero(np.diff(labels, axis=axis)))
        first.append(np.ravel_multi_index(tuple(cells), labels.shape))
        cells[axis] += 1
        second.append(np.ravel_multi_index(tuple(cells), labels.shape))
    return m.grid[np.concatenate(first)], m.grid[np.concatenate(second)]


def bisect(source: Source, a: Any, b: Any, tol: float, keywords: Mapping[str, Any]) -> np.ndarray:
    variables, tol = model_of(source).variables, positive("tol", tol)
    if isinstance(source, MapData) and a is None and b is None:
        a, b = _neighbours_that_differ(source)
        if not len(a):
            announce(source.notes, divergence=False)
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
    with labelling(source, np.stack([both.min(axis=0), both.max(axis=0)]), keywords) as batches:
        own, other = np.split(batches.label(both, "labelling the ends", fair=True).labels, 2)
        near[own == other] = np.nan
        for _ in range(_MOST_HALVINGS):
            if not (rows := np.flatnonzero(np.linalg.norm(far - near, axis=1) > 2 * tol)).size:
                break
            middle = (near[rows] + far[rows]) / 2
            same = batches.label(middle, "bisecting").labels == own[rows]
            near[rows[same]], far[rows[~same]] = middle[same], middle[~same]
    announce(batches.notes, divergence=False)
    return ((near + far) / 2).reshape(ends.shape[1:])
