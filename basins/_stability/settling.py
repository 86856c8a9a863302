"""Whether a model is left alone in the end, and what it is then."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from basins._model.data import ModelData
from basins._model.driving import NEVER
from basins._model.fields import evaluate
from basins._stability.forcing import depends_on_time, likely_times

_PROBES = 2**14
_UNMOVED = 1e-8  # of the scales: about the error of a root
_ENDED = 1e-4  # of its swing: what may be left of a driving that only fades


def final_time(model: ModelData, t_end: float) -> float:
    """At which its field has the equilibria that label runs."""
    return NEVER if model.driving else t_end


def final_model(model: ModelData) -> ModelData:
    """Without its driving, and with the parameters at which that ends."""
    if not model.driving:
        return model
    params = {k: float(v) for k, v in model.driving.at(NEVER, model.params).items()}
    anchors = tuple(a._replace(params=params | a.params) for a in model.anchors)
    return replace(model, field=model.field.base, params=params, anchors=anchors)


def is_left_alone(model: ModelData, x: np.ndarray, params: Any, unit: np.ndarray) -> np.ndarray:
    """For states `(n, variables)`: whether no periodic event moves them."""
    alone = np.ones(len(x), bool)
    for jump in (event.jump for event in model.events if event.periodic and event.jump):
        alone &= (np.abs(evaluate(jump, 0.0, x, params) - x) <= _UNMOVED * unit).all(axis=1)
    return alone


def last_disturbance(model: ModelData, params: Mapping[str, Any] | None = None) -> float:
    """The time after which no driving changes and no event is due: -inf, or inf if none comes."""
    model = replace(model, params=dict(params or model.params))
    if model.periods():
        return np.inf
    last = max((times.max() for times in model.event_times().values()), default=-np.inf)
    if model.driving:
        t = np.union1d(np.geomspace(1e-6, NEVER, _PROBES), likely_times(model))
        driven = model.driving.at(t := t[t <= NEVER], model.params)
        values = np.array([np.broadcast_to(driven[name], t.shape) for name in model.driving.names])
        with np.errstate(all="ignore"):
            steady = np.abs(values - values[:, -1:]) <= _ENDED * np.ptp(values, axis=1)[:, None]
        end = t[1:][~steady.all(axis=0)[:-1]].max(initial=-np.inf)
        last = (
            np.inf if end > NEVER / 100 or depends_on_time(final_model(model)) else max(last, end)
        )
    return float(last)
