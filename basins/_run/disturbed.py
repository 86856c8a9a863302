"""What events and noise ask of a call's options."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from basins._checks import finite, orders, positive, whole
from basins._errors import InputError
from basins._model.data import TOLERANCES, ModelData, Settings
from basins._run.guess import time_rates
from basins._run.options import Draws, Options
from basins_kernels.methods import NOISY_METHOD

_FASTEST = 0.05  # rate * dt**alpha
_FEWEST_STEPS, _MOST_STEPS = 2**8, 2**20


def noise_refused(model: ModelData, what: str) -> InputError:
    return InputError(
        f"{model.name!r} has noise, and {what} needs one run for each start. Noise is for solve, "
        "basin_map, sweep and first_passage. To leave it out, use with_noise({}) (--no-noise)."
    )


def checked_draws(model: ModelData, draws: Draws | None) -> Draws | None:
    if not model.noise:
        if draws and draws != Draws():
            raise InputError(
                f"paths and seed are for a model with noise, and {model.name!r} has none."
            )
        return None
    if draws is None:
        raise noise_refused(model, "this call")
    if (seed := whole("seed", 0 if draws.seed is None else draws.seed, 0)) >= 2**64:
        raise InputError(f"seed must be below 2^64, got {seed}.")
    return Draws(whole("paths", 1 if draws.paths is None else draws.paths), seed)


def _step(model: ModelData, settings: Settings, starts: np.ndarray, t0: float) -> float:
    """From the fastest rate within the bounds, where noise may take a run from any start."""
    columns = zip(model.variables, starts.reshape(-1, starts.shape[-1]).T, strict=True)
    box = np.array([model.bounds.get(v, (a.min(), a.max())) for v, a in columns]).T
    order = min(orders(settings.alpha, model.variables))
    span = positive("The span from t0 to t_end", finite("t_end", settings.t_end) - t0)
    longest = (_FASTEST / time_rates(model, box, order, t0)[1]) ** (1 / order)
    return 2.0 ** math.floor(math.log2(np.clip(longest, span / _MOST_STEPS, span / _FEWEST_STEPS)))


def stepped_for_noise(
    model: ModelData, settings: Settings, given: Mapping[str, Any], starts: np.ndarray, t0: float
) -> Settings:
    """`given` are the call's own arguments. A path has no smoothness for a tolerance to go by."""
    if model.discrete:
        return settings
    other = given["method"] is not None and settings.traits.name != NOISY_METHOD
    if other or any(given[key] is not None for key in TOLERANCES):
        raise InputError(
            f"{model.name!r} has noise, whose paths are too rough for any method but "
            f"{NOISY_METHOD!r}, at a fixed step. Give dt, and no other method or tolerance."
        )
    dt = _step(model, settings, starts, t0) if settings.dt is None else settings.dt
    return replace(settings, method=NOISY_METHOD, dt=dt)


def check_orders(model: ModelData, o: Options) -> None:
    if max(o.alpha) > 1 and any(event.restarts for event in model.events):
        raise InputError(
            "Above order 1 a new start needs a slope too, so an event cannot restart the memory. "
            "Keep the memory, or write the model with orders up to 1."
        )
    if not model.noise or model.discrete:
        return
    lowest = np.atleast_2d(o.sampled(model, 2).orders).min(axis=0)
    for name, order in zip(model.variables, lowest, strict=True):
        if order <= 0.5 and name in model.noise.reached:
            raise InputError(
                f"{name} has noise and the order {order:g}. White noise needs an order above 1/2: "
                "at or below that, its fractional integral has an infinite variance."
            )
