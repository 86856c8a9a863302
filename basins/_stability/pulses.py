"""The times at which a forcing turns. Between two of them it is monotone, and so hides no pulse.

No grid of probes would meet every short pulse. But a pulse is made of slower parts, such as `t - 5`
and its square, or two comparisons. So each value that the field works out from `t` is taken in
turn, and where it jumps or turns becomes a probe for those that follow.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from basins._model.compiled import by_rows
from basins._model.data import ModelData
from basins._stability.forcing import likely_times, sample_states
from basins_kernels.stepper import Field

_PROBES = 2**16
_MOST_SIGNALS = 128
_MOST_FEATURES = 2**14  # of one signal; more than that are not short against their spacing
_ZOOMS, _SAMPLES = 22, 9
_NOISE = 1e-12

Signals = Callable[[np.ndarray], np.ndarray]


def _signals(field: Field, x: Array, params: Mapping[str, Any], t: Array) -> Array:
    """Every value that depends on time, in the order of working: `(times, signals)`."""
    traced = jax.make_jaxpr(field)(t[0], x, params)
    timed = dict.fromkeys(traced.jaxpr.invars[:1])
    for equation in traced.jaxpr.eqns:
        if any(not isinstance(v, Literal) and v in timed for v in equation.invars):
            timed |= dict.fromkeys(equation.outvars)
    used = {
        v for equation in traced.jaxpr.eqns for v in equation.invars if not isinstance(v, Literal)
    }
    kept = [v for v in timed if v in used]
    probed = ClosedJaxpr(
        traced.jaxpr.replace(outvars=[*kept, *traced.jaxpr.outvars]), traced.consts
    )

    def at(t: Array) -> Array:
        *parts, result = jaxpr_as_fun(probed)(*jax.tree.leaves((t, x, params)))
        numbers = [
            jnp.ravel(a).real
            for a in parts
            if not jax.dtypes.issubdtype(a.dtype, jax.dtypes.extended)
        ]
        return jnp.concatenate([jnp.concatenate(numbers).astype(float)[:_MOST_SIGNALS], result])

    return jax.vmap(at)(t)


def _changes(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        change = np.diff(values)
        size = np.abs(values[np.isfinite(values)]).max(initial=0)  # 1 + tanh(t) flickers near 0
        return np.where(np.abs(change) > _NOISE * size, change, 0)


def _turns(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and last index of each peak or trough, which may be flat, and +1 or -1 for it."""
    direction = np.sign(_changes(values))
    moving = np.flatnonzero(direction)
    turning = np.flatnonzero(np.diff(direction[moving]))
    return moving[turning] + 1, moving[turning + 1], direction[moving[turning]]


def _zoom(signal: Signals, low: np.ndarray, high: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """Close in on each bracket's peak (+1), trough (-1) or jump (0); give a time at or past it."""
    rows = np.arange(len(low))
    for _ in range(_ZOOMS):
        times = np.linspace(low, high, _SAMPLES, axis=1)
        values = np.nan_to_num(signal(times.ravel()).reshape(times.shape), posinf=0, neginf=0)
        steepest = np.abs(np.diff(values)).argmax(axis=1) + 1
        best = np.where(sign == 0, steepest, (sign[:, None] * values).argmax(axis=1))
        low = times[rows, np.maximum(best - 1, 0)]
        high = times[rows, np.minimum(best + (sign != 0), _SAMPLES - 1)]
    return np.append(times[rows, best], low[sign == 0])


def _features(
    signal: Signals, times: np.ndarray, values: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Where one signal turns or jumps, unless that is `known` from an earlier one."""
    first, last, sign = _turns(values)
    new = np.searchsorted(known, times[first]) == np.searchsorted(known, times[last], "right")
    slopes = np.pad(np.abs(_changes(values)) / np.diff(times), 1, "edge")
    before, after = slopes[:-2], slopes[2:]
    jumps = np.flatnonzero(
        slopes[1:-1] > 4 * np.maximum(before, after) * (before > 0) * (after > 0)
    )
    jumps = jumps[~(np.isin(times[jumps], known) & np.isin(times[jumps + 1], known))]
    low, high = np.append(first[new] - 1, jumps), np.append(last[new] + 1, jumps + 1)
    if not 0 < len(low) <= _MOST_FEATURES:
        return times[:0]
    return _zoom(signal, times[low], times[high], np.append(sign[new], 0 * jumps))


@lru_cache(maxsize=1024)
def _turning_times(
    field: Field, params: tuple, x: tuple, span: tuple[float, float], likely: tuple
) -> np.ndarray:
    def signals(t: np.ndarray) -> np.ndarray:
        return by_rows(_signals, field, (np.array(x), dict(params)), 4096, t)

    def signal(k: int, t: np.ndarray) -> np.ndarray:
        return signals(t)[:, k]

    times, known = np.union1d(np.linspace(*span, _PROBES), likely), np.zeros(0)
    table = signals(times)
    for k in range(table.shape[1]):
        if (found := _features(partial(signal, k), times, table[:, k], known)).size:
            known = np.union1d(known, found)
            times, order = np.unique(np.append(times, found), return_index=True)
            table = np.concatenate([table, signals(found)])[order]
    turns = map(_turns, table.T)
    return np.unique(np.concatenate([(times[first] + times[last]) / 2 for first, last, _ in turns]))


def turning_times(model: ModelData, t0: float, t_end: float) -> np.ndarray:
    if not model.field.reads_time:
        return np.zeros(0)
    likely, (x,) = likely_times(model), sample_states(model, 1)
    inside = tuple(likely[(t0 < likely) & (likely < t_end)])
    return _turning_times(model.field, tuple(model.params.items()), tuple(x), (t0, t_end), inside)
