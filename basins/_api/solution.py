"""Trajectories, and what is made of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from jax import Array

from basins import _plot
from basins._api.model import Model, model_data, public_model
from basins._checks import finite, finite_array, one_of, positive, whole
from basins._codes import Status
from basins._display import numbers_text, steps_text, table_html, unused_name
from basins._errors import DivergenceWarning, brief, warn
from basins._io.atomic import PathLike
from basins._io.records import digest
from basins._maps.request import swept_values
from basins._measures.bifurcation import BifurcationData, Wanted, bifurcation_cases, late_points
from basins._measures.turns import count_turns
from basins._results.solution import SolutionData
from basins._run import saving
from basins._run.engine import Engine
from basins._run.flow import flow_function, flow_options
from basins._run.history import state_at, with_history
from basins._run.job import Job
from basins._run.options import Draws, Options, Resources, SolverKeywords
from basins._run.paths import Paths
from basins._run.resolve import MEMORY_TOL, resolve
from basins._storage.export import solution_to_csv, write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One trajectory or a batch of them.

    Attributes:
        t: The saved times, `(time,)`.
        x: The states, `(..., time, variables)`; NaN from where a run diverged.
        status: For each run: 0 if it ended well, 1 if it diverged, 2 if Newton's method failed,
            3 if it needed too short a step, 4 if it needed too many, 5 if its events piled up.
        steps, rejected: How many steps the adaptive method took and rejected in each run.
        event_times: For a model with events, `(..., events)` in order; NaN after a run's last.
    """

    model: Model
    t: np.ndarray
    x: np.ndarray
    status: np.ndarray
    _options: Options
    _notes: tuple[str, ...]
    steps: np.ndarray | None = None
    rejected: np.ndarray | None = None
    event_times: np.ndarray | None = None

    @property
    def final(self) -> np.ndarray:
        """The states at the last saved time, `(..., variables)`."""
        return self.x[..., -1, :]

    @property
    def diverged(self) -> np.ndarray:
        return self.status != Status.OK

    @property
    def alpha(self) -> float | tuple[float, ...]:
        return self._options.order

    @property
    def dt(self) -> Any:
        """The step that was taken, which divides the span; None for the adaptive method."""
        return self._options.step

    @property
    def options(self) -> dict[str, Any]:
        """The solver's arguments as they were used."""
        return self._options.keywords()

    @property
    def notes(self) -> list[str]:
        """Advice if any run diverged, and the reason if the native back end could not be used."""
        return list(self._notes)

    def plot(self, path: PathLike | None = None, *, variables: Sequence[str] = ()) -> "Figure":
        """Each variable against time, written to `path` if given."""
        return _plot.finish(_plot.plot_series(solution_data(self), variables), path)

    def plot_phase(
        self,
        path: PathLike | None = None,
        *,
        variables: Sequence[str] = (),
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Figure":
        """The phase portrait in two or three variables, by default the first ones."""
        return _plot.finish(_plot.plot_phase(solution_data(self), variables, ax, style), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each saved time of each run."""
        solution_to_csv(solution_data(self), path)

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("Solution", f"of {self.model.name!r}: {self._options}")]
        if self.status.ndim:
            rows.append(("runs:", f"{self.status.size:,}, each saved at {len(self.t):,} times"))
        else:
            rows.append(
                ("final:", f"({', '.join(self.model.variables)}) = {numbers_text(self.final)}")
            )
        if self.steps is not None:
            rows.append(("work:", steps_text(self.steps, self.rejected)))
        if self.event_times is not None:
            rows.append(("events:", f"{np.isfinite(self.event_times).sum():,}"))
        return rows + [("note:", note) for note in self.notes]

    def __repr__(self) -> str:
        return "\n  ".join(map(" ".join, self._rows()))

    def _repr_html_(self) -> str:
        return table_html(self._rows()) + (_plot.image_html(self.plot) if len(self.t) > 1 else "")


def solution_data(solution: Any) -> SolutionData:
    if not isinstance(solution, Solution):
        raise TypeError(f"Expected a Solution, got {brief(solution)}. See basins.solve.")
    model, *rest = vars(solution).values()
    return SolutionData(model_data(model), *rest)


def public_solution(data: SolutionData) -> Solution:
    return Solution(public_model(data.model), *data[1:])


def solve(
    model: Model,
    x0: Any = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    save_every: int | None = 1,
    times: Any = None,
    paths: int | None = None,
    seed: int | None = None,
    **keywords: Unpack[SolverKeywords],
) -> Solution:
    """Integrate from one start `(variables,)` or from a batch `(..., variables)`.

    Args:
        x0: With delays it is the past too, and may be a function from a time up to `t0` to a state.
        alpha: One order, or one for each variable as a sequence or a mapping.
        dt: The step. It shrinks to the next value that divides the span. Without one, here
            or in the model, the steps are chosen by the tolerance `rtol`.
        save_every: Steps between saved states; the last is always saved, and alone if None.
        times: Where the adaptive method saves; the last is the default for `t_end`. By default
            they are dense where the solution moves fast.
        paths: For a model with noise, the runs from each start. They add a last dimension to the
            batch. The same `seed`, by default 0, gives the same paths.

    `x0`, `alpha`, `t_end` and `dt` default to what the model's file gives.
    """
    data = model_data(model)
    history = x0 if callable(x0) else None
    x0 = state_at(data, x0, finite("t0", keywords.get("t0", 0.0))) if history else data.starts(x0)
    if times is not None:
        times = saving.checked_times(times)
        t_end = times[-1] if t_end is None else t_end
    options = resolve(data, alpha, t_end, dt, keywords, x0, draws=Draws(paths, seed))
    stride = None if save_every is None else whole("save_every", save_every)
    flat, batch = x0.reshape(-1, x0.shape[-1]), x0.shape[:-1] + ((paths,) if paths else ())
    starts = Paths(flat, options.draws.paths) if options.draws else flat
    with Engine(Resources.among(keywords)) as engine:
        job = Job(data, engine.stamped(data, options))
        engine.require_fit(job, len(starts))
        job = with_history(job, history) if history else job
        job = job if times is None else saving.at_times(job, times)
        every = saving.fixed_stride(options, stride)
        engine.require_fit(replace(job, gather=job.gather._replace(save_every=every)), len(starts))
        call = {"save_every": every} | options.record()
        engine.open_checkpoint(data, lambda: {"x0": digest(flat)} | call)
        job = saving.every(job, stride, flat, engine) if times is None else job
        job, runs = saving.integrated(job, starts, engine)
        found = SolutionData.of(job, starts, runs, batch)
    warn(found.notes, DivergenceWarning)
    return Solution(model, *found._replace(notes=found.notes + engine.backend(data).notes)[1:])


def flow(
    model: Model,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    times: Any = None,
    t0: float = 0.0,
    method: str | None = None,
    memory_tol: float = MEMORY_TOL,
) -> Callable[..., Array]:
    """`solve` as a function `f(x0, alpha, params=None)` that JAX can transform.

    `f` gives the state at `t_end`, `(variables,)`, or those at `times`, `(times, variables)`. It is
    differentiable in all three arguments. `params` overrides some or all of the model's. Orders
    outside (0, 1] give NaN. The method is by default the model's, if that can be differentiated at
    every order. Without a step, one is chosen by halving until some runs hold; `f.dt` has it.

    Unlike the rest of the package, `f` computes in the precision that JAX is set to, since it runs
    inside the caller's transformations: enable `jax_enable_x64` for float64.
    """
    if times is not None:
        times = finite_array("times", times)
        t_end = times.max(initial=t0) if t_end is None else t_end
    data = model_data(model)
    if method is None and (not (own := data.defaults.traits).differentiable or own.only_order):
        method = own.stand_in
    keywords = {"t0": t0, "method": method, "memory_tol": memory_tol}
    return flow_function(data, flow_options(data, t_end, dt, keywords), times)


def turns(solution: Solution, around: Any, variables: Sequence[str] = ()) -> Any:
    """The full turns that each run makes round an equilibrium, its name, or a state.

    They are counted in the plane of two `variables`, by default the first two. The solution must be
    saved several times in each turn.
    """
    return count_turns(solution_data(solution), around, variables)


class Bifurcation(BifurcationData):
    """For each of the `values` of `over`, the `points` that `variable` takes late in a run."""

    def plot(
        self, path: PathLike | None = None, *, ax: "Axes | None" = None, **style: Any
    ) -> "Figure":
        return _plot.finish(_plot.plot_bifurcation(self, ax, style), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each point."""
        pairs = zip(self.values.tolist(), self.points, strict=True)
        rows = ([value, point] for value, points in pairs for point in points.tolist())
        write_csv(path, [unused_name(self.over, [self.variable]), self.variable], rows)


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
    exponent: bool = False,
    section: str | None = None,
    every: float | str | None = None,
    **keywords: Unpack[SolverKeywords],
) -> Bifurcation:
    """The extrema of one variable late in a run, for each value of an order or a parameter.

    Of a map all late iterates are kept. For `piecewise-constant`, `over` may also be "dt". Each
    run begins afresh at `x0`, one start or several: with memory, none can continue another.

    Args:
        tail: The last stretch of time that is used; by default a quarter of the run.
        steps: The length of each run when `over` is "dt".
        exponent: Also work out the largest Lyapunov exponent, and draw it beneath the diagram.
        section, every: A condition or a period, as `basins.section` takes them. The variable is
            then read there, and not at its extrema.
    """
    data = model_data(model)
    starts = data.starts(x0).reshape(-1, len(data.variables))
    name = one_of("variable", data.variables[0] if variable is None else variable, data.variables)
    values, tail = swept_values(values), None if tail is None else positive("tail", tail)
    given = bifurcation_cases(
        data, over, values, (alpha, t_end, dt), keywords.get("t0", 0.0), steps
    )
    cases = [
        (m, resolve(m, a, end, h, keywords, starts, exponents=bool(exponent)))
        for m, a, end, h in given
    ]
    wanted = Wanted(data.variables.index(name), tail, bool(exponent), (section, every))
    found = late_points(cases, starts, wanted, Resources.among(keywords))
    return Bifurcation(over, name, values, *found)
