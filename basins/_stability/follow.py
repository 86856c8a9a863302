"""Following an equilibrium as parameters change, so that it keeps its name."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from basins._model.compiled import is_native
from basins._model.data import Anchor, ModelData
from basins._model.fields import spread
from basins._stability.continuation import Curves

_SMALLEST_STEP = 1e-7
_MOST_STEPS = 1000


def _follow(
    field: Any, widths: Any, anchor: Anchor, params: Mapping[str, Any], count: int, time: float
) -> np.ndarray:
    """The share of the straight way there leads every step, so none rounds a fold."""
    ends, lead = spread(dict(params), count), len(anchor.state)
    start = {name: anchor.params[name] for name in ends}  # a driven model may have lost some
    chunk = 1 if count == 1 else 256
    curves = Curves(field, np.asarray(widths), (start, ends), time=time, chunk=chunk)
    here = curves.correct(np.tile([*anchor.state, 0.0], (count, 1)), lead, np.arange(count), True)
    goal, step = np.zeros(count), np.full(count, 0.25)
    for name, values in ends.items():
        goal[values != start[name]] = 1
    for _ in range(_MOST_STEPS):
        rows = np.flatnonzero(((left := goal - here.at[:, -1]) > 0) & (step >= _SMALLEST_STEP))
        if not rows.size:
            break
        h = np.minimum(step[rows], left[rows])
        new, stands, step[rows] = curves.step(here.rows(rows), h, lead, rows)
        here.put(rows[stands], new.rows(stands))
    return np.where(here.at[:, -1:] >= goal[:, None], here.at[:, :-1], np.nan)


def follow_to(
    model: ModelData, anchor: Anchor, params: Mapping[str, Any], count: int, time: float
) -> np.ndarray:
    """The anchor's equilibrium at `count` sets of parameters; NaN where it vanishes on the way."""
    return _follow(model.field, model.widths, anchor, params, count, time)


@lru_cache(maxsize=256)
def _remembered(
    field: Any, widths: tuple, state: tuple, way: tuple[tuple, tuple], time: float, native: bool
) -> np.ndarray:
    """As `find_roots` is, and for the same reason. The `way` has the parameters at both ends."""
    return _follow(field, widths, Anchor("", state, dict(way[0])), dict(way[1]), 1, time)[0]


def follow(model: ModelData, anchor: Anchor, time: float = 0.0) -> np.ndarray | None:
    """The anchor's equilibrium at the model's parameters, or None if it vanishes on the way."""
    way = tuple(anchor.params.items()), tuple(model.params.items())
    state = _remembered(model.field, (*model.widths,), (*anchor.state,), way, time, is_native())
    return None if np.isnan(state).any() else state.copy()
