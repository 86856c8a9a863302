"""An order and a first span for a model whose file gives none, from its own time scales."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from basins._checks import finite, orders, positive
from basins._model.data import TOLERANCES, ModelData
from basins._model.fields import evaluate, past_slopes
from basins._run.checkpoint import stored_settings
from basins._stability.criteria import eigenvalues
from basins._stability.find import find_equilibria
from basins._stability.forcing import depends_on_time, forcing_period
from basins._stability.settling import last_disturbance

_ORDER = 0.9
_FASTEST = 0.25  # rate * dt**alpha, well inside the stability region of the explicit methods
_SLOWEST = 50  # rate * t_end**alpha
_AVERAGED = 20  # times that span, for Lyapunov exponents
_ITERATES, _DELAYS = 4000, 200  # the span of a map, and the least one in delays
_FEWEST_STEPS, _MOST_STEPS = 2**11, 2**17  # of that length, in the span
_AFTER_THE_LAST = 4  # times as long as a model is disturbed
_STEPS_IN_PERIOD = 32  # of a forcing
_PERIODS, _FIRST_PERIODS = 1250, 160  # in a span, and in a first try that may be lengthened


def time_rates(model: ModelData, box: np.ndarray, order: float, t0: float) -> tuple[float, float]:
    """The slowest approach to an equilibrium, and the fastest motion there or among the starts."""
    x = np.random.default_rng(0).uniform(box[0], box[1], (256, box.shape[1]))
    slopes = np.nan_to_num(
        evaluate(model.field, t0, x, model.params, slopes=True), posinf=0, neginf=0
    )
    speeds = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
    fast = float(np.quantile(speeds, 0.99))
    slow = float(np.median(speeds)) / 4
    if model.lags:  # whose slopes may cancel in the Jacobian
        delayed = np.nan_to_num(past_slopes(model.field, t0, x, model.params), posinf=0, neginf=0)
        fast += 2 * float(np.quantile(np.abs(delayed).sum(axis=2).max(axis=1), 0.99))
    if len(model.bounds) == len(model.variables) and not depends_on_time(model):
        found = [
            eigenvalues(j)
            for e in find_equilibria(model)
            for j in e.jacobians[:: 8 * e.dimension + 1]
        ]
        values = np.concatenate([np.zeros(0), *found])
        if (values := values[np.abs(values) > 1e-6 * fast]).size:
            # Near the edge of the wedge a spiral decays, or grows, far more slowly than it turns.
            margin = np.clip(np.abs(np.abs(np.angle(values)) - order * np.pi / 2), 0.2, 1)
            rates = np.abs(values) * margin
            slow = float(rates.min() if values.size < 32 else np.quantile(rates, 0.25))
            fast = max(fast, float(np.abs(values).max()))
    return slow or fast or 1.0, fast or 1.0


def guess_settings(
    model: ModelData,
    box: np.ndarray,
    given: Mapping[str, Any],
    swept_orders: Any = None,
    exponents: bool = False,
    first: bool = False,
) -> dict[str, Any]:
    """What is neither given nor in the file, for starts in `box`."""
    keys = ("alpha", "t_end", "dt", "method", *TOLERANCES)
    settings = model.settings(**{key: given.get(key) for key in keys})
    known = settings.given()
    guessed: dict[str, Any] = (
        {} if "alpha" in known or swept_orders is not None else {"alpha": _ORDER}
    )
    alpha = (
        orders((known | guessed)["alpha"], model.variables)
        if swept_orders is None
        else tuple(swept_orders)
    )
    needs_step = "dt" not in known and settings.traits.discrete  # which no halving can settle
    if "t_end" in known and not needs_step:
        return guessed
    order, t0 = max(min(alpha), 0.3), finite("t0", given.get("t0", 0.0))
    if model.discrete:
        return guessed | {"t_end": t0 + _ITERATES}
    (slow, fast), period = time_rates(model, box, order, t0), forcing_period(model, t0)
    longest = min((_FASTEST / fast) ** (1 / order), (period or np.inf) / _STEPS_IN_PERIOD)
    dt = positive("dt", known.get("dt", 2.0 ** math.floor(math.log2(longest))))
    span = min((_SLOWEST / slow) ** (1 / order) * (_AVERAGED if exponents else 1), _MOST_STEPS * dt)
    if model.lags:
        span = max(span, min(_DELAYS * model.delays().max(), _MOST_STEPS * dt))
    if period:
        span = max(
            span, min((_FIRST_PERIODS if first else _PERIODS) * period, 8 * _MOST_STEPS * dt)
        )
    if periods := model.periods():
        span = max(span, _FIRST_PERIODS * max(periods))
    elif (last := last_disturbance(model)) < np.inf:
        span = max(span, _AFTER_THE_LAST * (last - t0))
    if "t_end" not in known:
        guessed["t_end"] = t0 + float(f"{span:.1g}")
    if needs_step:
        span = positive("The span from t0 to t_end", (known | guessed)["t_end"] - t0)
        guessed["dt"] = min(dt, 2.0 ** math.floor(math.log2(span / _FEWEST_STEPS)))
    return guessed


def first_try(
    model: ModelData, box: np.ndarray, given: Mapping[str, Any], swept_orders: Any = None
) -> tuple[Any, tuple[str, ...]]:
    """The `t_end` of a call that labels, and `Options.free` as far as that goes."""
    if given.get("t_end") is not None or model.defaults.t_end is not None:
        return given.get("t_end"), ()
    # The tiles of an older checkpoint are for the span that it began with.
    if (stored := stored_settings(given.get("checkpoint"))).get("format_version", 3) < 3:
        return stored.get("t_end"), ()
    return guess_settings(model, box, given, swept_orders, first=True)["t_end"], ("t_end",)
