"""`basin_map` and `sweep`."""

from collections.abc import Mapping
from typing import Any, Unpack

from basins._api.basinmap import BasinMap, public_map
from basins._api.model import Model, model_data
from basins._classify.classifiers import Classifier
from basins._maps.compute import run_request
from basins._maps.request import build_request
from basins._run.options import Draws, Resources, SolverKeywords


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
    paths: int | None = None,
    seed: int | None = None,
    **keywords: Unpack[SolverKeywords],
) -> BasinMap:
    """Integrate from every start of a grid, and label where each one is at `t_end`.

    Args:
        grid: For each variable a 1-D array (see `axis`), or one number, which fixes it. An
            order ("alpha", "alpha_<variable>") or a parameter may be an axis too.
        alpha: One order, or one for each variable as a sequence or a mapping.
        classifier: `Nearest()` by default; `Templates` and `Clusters` are for cycles.
        refine: Screen at a coarse step, and use `dt` only where a label is in doubt.
        settling_time: Also record when each run last changed its nearest target.
        paths: For a model with noise, the runs from each start, by default 64. `seed` fixes them.

    `grid`, `alpha`, `t_end` and `dt` default to what the model's file gives.
    """
    flags = {"refine": refine, "settling_time": settling_time, **keywords}
    request = build_request(
        model_data(model), grid, (alpha, t_end, dt), classifier, flags, draws=Draws(paths, seed)
    )
    return public_map(run_request(request, Resources.among(keywords)))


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
    paths: int | None = None,
    seed: int | None = None,
    **keywords: Unpack[SolverKeywords],
) -> BasinMap:
    """A `basin_map` for each of the `values` of "alpha", "alpha_<variable>" or a parameter.

    Equilibria are followed from frame to frame, so that each keeps its label and its colour.
    """
    flags = {"refine": refine, "settling_time": settling_time, **keywords}
    request = build_request(
        model_data(model),
        grid,
        (alpha, t_end, dt),
        classifier,
        flags,
        (over, values),
        Draws(paths, seed),
    )
    return public_map(run_request(request, Resources.among(keywords)))
