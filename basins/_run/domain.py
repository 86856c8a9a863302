"""Variables that can reach zero in finite time, and must then stay there."""

from functools import lru_cache
from typing import Any

import numpy as np

from basins._model.data import ModelData
from basins._model.fields import evaluate
from basins_kernels.stepper import Field

_PROBES = 8


@lru_cache(256)
def _absorbing(field: Field, size: int, params: Any) -> tuple[int, ...]:
    x, own = np.random.default_rng(0).uniform(0.1, 1, (_PROBES, 1, size)), np.eye(size, dtype=bool)
    at, below = (
        evaluate(field, 0.0, np.where(own, edge, x).reshape(-1, size), dict(params))
        .reshape(_PROBES, size, size)
        .diagonal(axis1=1, axis2=2)
        for edge in (0, -1e-9)
    )
    return tuple(np.flatnonzero(((at == 0) & np.isnan(below)).all(axis=0)).tolist())


def absorbing_variables(model: ModelData) -> tuple[int, ...]:
    """Those whose rate vanishes at zero and is no number below it, as under a square root."""
    if model.discrete or model.field is None:
        return ()
    return _absorbing(model.field, len(model.variables), tuple(model.params.items()))
