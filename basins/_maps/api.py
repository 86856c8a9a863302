"""`basin_map` and `sweep`: from users' arguments to a request, and from that to a map."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from basins import _limits
from basins._classify.base import Classifier
from basins._errors import InputError, brief, finite_array
from basins._maps.basinmap import BasinMap, Swept
from basins._maps.compute import Request, choose_classifier, compute
from basins._maps.grid import Grid
from basins._model.model import Model, require_model
from basins._model.quantities import Quantity
from basins._run.advice import divergence_advice, warn
from basins._run.engine import Engine
from basins._run.options import SolverKeywords, resolve


def swept_values(values: Any) -> np.ndarray:
    array = finite_array("The swept values", values)
    if array.ndim != 1 or not array.size:
        raise InputError(f"The swept values must be a list of numbers, got {brief(values)}.")
    _limits.at_most("swept values", array.size, _limits.FRAMES, "Use fewer.")
    return array.copy()


def build_request(
    model: Model,
    grid: Any,
    settings: tuple[Any, Any, Any],
    classifier: Any,
    keywords: Mapping[str, Any],
    over: tuple[str, Any] | None = None,
) -> Request:
    """`settings` are alpha, t_end and dt; `over` is what a sweep varies, and its values."""
    grid = Grid.of(require_model(model), grid)
    alpha, t_end, dt = settings
    keywords = dict(keywords)
    flags = {key: bool(keywords.pop(key, False)) for key in ("refine", "settling_time")}
    cases, swept = [(model, alpha)], None
    if over:
        quantity = Quantity.named(model, over[0])
        values = swept_values(over[1])
        cases = [quantity.set(model, alpha, value) for value in values.tolist()]
        dimension = "order" if quantity.name in model.variables else quantity.name
        swept = Swept(dimension, values, quantity.kind != "param")
    reach = np.abs(grid.box).max()
    runs = [(m, resolve(m, a, t_end, dt, keywords, reach)) for m, a in cases]
    return Request(grid, runs, choose_classifier(classifier), swept=swept, **flags)


def run_request(request: Request, keywords: Mapping[str, Any]) -> BasinMap:
    with Engine(keywords) as engine:
        result = compute(request, engine)
    warn(divergence_advice(result._layers["status"], request.runs[0][1]))
    return result


def basin_map(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    classifier: Classifier | None = None,
    refine: bool = False,
    settling_time: bool = False,
    **keywords: Unpack[SolverKeywords],
) -> BasinMap:
    """Integrate from every start of a grid, and label where each one is at `t_end`.

    Args:
        grid: For each variable a 1-D array (see `axis`), or one number, which fixes it.
        alpha: One order, or one for each variable as a sequence or a mapping.
        classifier: `Nearest()` by default; `Templates` and `Clusters` are for cycles.
        refine: Screen at a coarse step, and use `dt` only where a label is in doubt.
        settling_time: Also record when each run last changed its nearest target.

    `grid`, `alpha`, `t_end` and `dt` default to what the model's file gives.
    """
    flags = {"refine": refine, "settling_time": settling_time, **keywords}
    return run_request(build_request(model, grid, (alpha, t_end, dt), classifier, flags), keywords)


def sweep(
    model: Model,
    grid: Mapping[str, Any] | None,
    over: str,
    values: Any,
    *,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    classifier: Classifier | None = None,
    refine: bool = False,
    settling_time: bool = False,
    **keywords: Unpack[SolverKeywords],
) -> BasinMap:
    """A `basin_map` for each of the `values` of "alpha", "alpha_<variable>" or a parameter.

    Equilibria are followed from frame to frame, so that each keeps its label and its colour.
    """
    flags = {"refine": refine, "settling_time": settling_time, **keywords}
    request = build_request(model, grid, (alpha, t_end, dt), classifier, flags, (over, values))
    return run_request(request, keywords)
