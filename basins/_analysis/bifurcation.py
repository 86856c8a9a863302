"""Bifurcation diagrams."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from basins._errors import InputError, one_of, positive, whole
from basins._io.atomic import PathLike
from basins._maps.api import swept_values
from basins._model.model import Model, require_model
from basins._model.quantities import Quantity
from basins._run.advice import divergence_advice, warn
from basins._run.engine import Engine
from basins._run.job import OK, Gather
from basins._run.options import SolverKeywords, resolve
from basins._run.solve import initial_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """For each of the `values` of `over`, the `points` that `variable` takes late in a run."""

    over: str
    variable: str
    values: np.ndarray
    points: list[np.ndarray]

    def plot(
        self, path: PathLike | None = None, *, ax: "Axes | None" = None, **style: Any
    ) -> "Figure":
        from basins._plot.analysis import plot_bifurcation
        from basins._plot.style import finish

        return finish(plot_bifurcation(self, ax, style), path)

    def __repr__(self) -> str:
        return f"<Bifurcation of {self.variable} over {len(self.values)} values of {self.over}>"


def _extrema(series: np.ndarray) -> np.ndarray:
    """The local maxima and minima, or the last value if there are none."""
    slope = np.sign(np.diff(series))
    moving = np.flatnonzero(slope)
    turning = moving[1:][np.diff(slope[moving]) != 0]
    return series[turning] if turning.size else series[-1:]


def bifurcation(
    model: Model,
    over: str,
    values: Any,
    x0: Any = None,
    *,
    variable: str | None = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    tail: float | None = None,
    steps: int = 2000,
    **keywords: Unpack[SolverKeywords],
) -> Bifurcation:
    """The extrema of one variable late in a run, for each value of an order or a parameter.

    For the `piecewise-constant` map all late iterates are kept, and `over` may also be "dt". Each
    run begins afresh at `x0`, one start or several: with memory, none can continue another.

    Args:
        tail: The last stretch of time that is used; by default a quarter of the run.
        steps: The length of each run when `over` is "dt".
    """
    starts = initial_states(require_model(model), x0).reshape(-1, len(model.variables))
    name = one_of("variable", model.variables[0] if variable is None else variable, model.variables)
    values, reach = swept_values(values), np.abs(starts).max()
    if keywords.get("checkpoint") is not None:
        raise InputError("checkpoint is for maps, sweeps and samples; a diagram takes none.")
    cases: list[tuple[Model, Any, Any, Any]]
    if over == "dt" and over not in model.params:
        if t_end is not None or dt is not None:
            raise InputError("Over dt, each run takes the same number of steps. Give steps alone.")
        t0, steps = keywords.get("t0", 0.0), whole("steps", steps)
        cases = [(model, alpha, t0 + steps * positive("dt", h), h) for h in values]
    else:
        quantity = Quantity.named(model, over, ("dt",))
        cases = [(*quantity.set(model, alpha, value), t_end, dt) for value in values.tolist()]
    runs = [(m, resolve(m, a, end, h, keywords, reach)) for m, a, end, h in cases]
    points, statuses = [], []
    with Engine(keywords) as engine:
        for m, options in runs:
            late = (
                options.steps // 4 if tail is None else round(positive("tail", tail) / options.dt)
            )
            job = engine.plan(m, options, Gather(save_every=1), len(starts))
            results = engine.integrate(job, starts)
            series = results["path"][results["status"] == OK, -1 - late :, m.variables.index(name)]
            kept = series if options.method == "piecewise-constant" else map(_extrema, series)
            points.append(np.concatenate([np.empty(0), *kept]))
            statuses.append(results["status"])
    warn(divergence_advice(np.concatenate(statuses), runs[0][1]))
    return Bifurcation(over, name, values, points)
