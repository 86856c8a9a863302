"""Distances that have no units, and in which angles go round a circle."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from basins._checks import one_of, positive
from basins._errors import InputError
from basins._model.data import ModelData
from basins._model.fields import evaluate

NEAR = 0.05
"""Of a scale: what the eye takes for the same place in a picture."""

AT = 1e-4
"""Of a scale: what the integrator cannot tell apart at its default tolerance."""

_TURN = 2 * math.pi
_FURTHEST = 1e100  # squares must not overflow


def size(offsets: np.ndarray) -> np.ndarray:
    # NumPy reduces a short last axis many times more slowly than a first one.
    return np.abs(np.moveaxis(offsets, -1, 0), order="C").max(axis=0)


def length(offsets: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...k,...k", offsets, offsets))


class Metric(NamedTuple):
    scale: np.ndarray  # (coordinates,); one that is infinite does not count
    period: np.ndarray  # (coordinates,); 0 for one that is no angle

    def difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """`a - b` the short way round, in the coordinates' own units."""
        if not self.period.any():
            return a - b
        return a - b - self.period * np.round((a - b) / np.where(self.period > 0, self.period, 1))

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.difference(a, b) / self.scale

    def placed(self, x: np.ndarray) -> np.ndarray:
        """As a `tree` takes them."""
        x, box = np.clip(x / self.scale, -_FURTHEST, _FURTHEST), self.period / self.scale
        for k in np.flatnonzero(box):
            x[..., k] = x[..., k] % box[k] % box[k]  # the first may round up to the period
        return x

    def tree(self, x: np.ndarray) -> KDTree:
        box = self.period / self.scale
        return KDTree(
            self.placed(x), 24, False, balanced_tree=False, boxsize=box if box.any() else None
        )

    def nearest(self, points: np.ndarray, x: np.ndarray, k: Any = 1) -> tuple[Any, Any]:
        """For each of `x`, the distance to the nearest of the `points`, and its index."""
        return self.tree(points).query(self.placed(x), k)


def given_periods(model: ModelData, angles: Any) -> np.ndarray:
    if not isinstance(angles, Mapping):
        raise InputError("angles must map variables to their periods, as in {'theta': 6.2832}.")
    given = {one_of("variable", k, model.variables): positive(k, v) for k, v in angles.items()}
    return np.array([given.get(v, 0.0) for v in model.variables])


def field_periods(model: ModelData) -> np.ndarray:
    """The field's period in each variable, if that is 2 pi or the width of its bounds; else 0."""
    count, widths = len(model.variables), model.widths
    if model.field is None:
        return np.zeros(count)
    rng = np.random.default_rng(0)
    t, x = rng.uniform(0, 10, 16), rng.uniform(0.1, 3, (16, count))
    tried = np.stack([np.full(count, _TURN), widths])
    # A field that ignores a variable is the same after any shift, such as 0.618 of one.
    shifts = np.multiply.outer([0, 1, 0.618], tried)[..., None, None]
    moved = x + shifts * np.eye(count)[:, None]
    values = evaluate(
        model.field, np.resize(t, moved.size // count), moved.reshape(-1, count), model.params
    )
    base, *shifted = values.reshape(moved.shape)
    slack = 1e-9 * np.nan_to_num(np.abs(base), posinf=0).max(axis=2, keepdims=True)
    whole, part = (np.isclose(a, base, 0, slack, equal_nan=True).all(axis=(2, 3)) for a in shifted)
    return np.select(list(whole & ~part), list(tried), 0.0)
