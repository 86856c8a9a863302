"""What the field does where variables are zero: which can reach zero, and which never do."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from basins._model.data import ModelData
from basins._model.fields import evaluate, past_slopes
from basins._stability.forcing import sample_states
from basins_kernels.stepper import Field

_PROBES = 8


def _at_the_edge(field: Field, size: int, params: Any) -> list[np.ndarray]:
    """Its results `(probes, variables, results)` with each variable at zero, and just below."""
    x, own = np.random.default_rng(0).uniform(0.1, 1, (_PROBES, 1, size)), np.eye(size, dtype=bool)
    states = (np.where(own, edge, x).reshape(-1, size) for edge in (0, -1e-9))
    return [evaluate(field, 0.0, each, dict(params)).reshape(_PROBES, size, -1) for each in states]


@lru_cache(256)
def _absorbing(field: Field, noise: Field | None, size: int, params: Any) -> tuple[int, ...]:
    at, below = (a.diagonal(axis1=1, axis2=2) for a in _at_the_edge(field, size, params))
    found = ((at == 0) & np.isnan(below)).all(axis=0)
    if noise:
        at, below = _at_the_edge(noise, size, params)
        found |= ((at == 0) & np.isnan(below)).all(axis=0).any(axis=1)
    return tuple(np.flatnonzero(found).tolist())


def absorbing_variables(model: ModelData) -> tuple[int, ...]:
    """Those whose rate or noise vanishes at zero and is no number below it, as under a root."""
    if model.discrete or model.field is None:
        return ()
    noise = model.noise and model.noise.sizes
    return _absorbing(model.field, noise, len(model.variables), tuple(model.params.items()))


class Populations(NamedTuple):
    """Masks of the variables that never cross zero. Their tiniest values may yet grow again."""

    alone: np.ndarray  # its rate is zero where it is
    together: np.ndarray  # they stay positive, and their rates are zero where all of them are

    def among(self, x0: np.ndarray) -> np.ndarray:
        """For each of the starts `(runs, variables)`."""
        return self.alone | self.together & (x0[:, self.together] >= 0).all(axis=1, keepdims=True)


def populations(model: ModelData, t: np.ndarray, params: Any) -> Populations:
    """From the field at as many random states as there are times `t`.

    The group is the largest siphon, in the terms of Angeli, De Leenheer and Sontag, Mathematical
    Biosciences 210 (2007) 598-618, such as the exposed and the infectious of an epidemic.
    """
    x, places = sample_states(model, len(t)), np.arange(len(model.variables))
    possible = ~np.isin(places, absorbing_variables(model))

    def at_zero(x: np.ndarray, v: int) -> np.ndarray:
        """The rate of v where it is zero, and that rate's slope by each delayed term."""
        x = x * (places != v)
        slopes = [past_slopes(model.field, t, x, params)[:, v]] if model.lags else []
        return np.column_stack([evaluate(model.field, t, x, params)[:, v], *slopes])

    def own(v: int) -> list[bool]:  # the past of a variable can lift it from zero
        return [True, *(lag.variable == model.variables[v] for lag in model.lags)]

    alone = possible & np.array([not at_zero(x, v)[:, own(v)].any() for v in places.tolist()])
    group, before = possible, ~possible
    while (group != before).any():
        before, positive = group, np.where(group, np.abs(x), x)
        group = group & ~evaluate(model.field, t, x * ~group, params).any(axis=0)
        group &= [
            alone[v] or (group[v] and (at_zero(positive, v) >= 0).all()) for v in places.tolist()
        ]
    return Populations(alone, group)
