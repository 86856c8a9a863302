"""Trajectories from given starts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from basins._display import numbers_text, table_html
from basins._errors import InputError, states, whole
from basins._io.atomic import PathLike
from basins._model.model import Model, require_model
from basins._run.advice import divergence_advice, warn
from basins._run.checkpoint import digest, identify
from basins._run.engine import Engine
from basins._run.job import OK, Gather, Job, Results
from basins._run.options import Options, SolverKeywords, resolve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One trajectory or a batch of them.

    Attributes:
        t: The saved times, `(time,)`.
        x: The states, `(..., time, variables)`; NaN from where a run diverged.
        status: For each run: 0 if it ended well, 1 if it diverged, 2 if Newton's method failed.
    """

    model: Model
    t: np.ndarray
    x: np.ndarray
    status: np.ndarray
    _options: Options

    @classmethod
    def _of(cls, job: Job, results: Results, batch: tuple[int, ...]) -> "Solution":
        options, every = job.options, job.gather.save_every
        t = options.t0 + np.arange(job.saved_steps or 1) * (every or 0) * options.dt
        t[-1] = options.t_end
        x = results["path" if every else "final"].reshape(*batch, len(t), -1)
        return cls(job.model, t, x, results["status"].reshape(batch), options)

    @property
    def final(self) -> np.ndarray:
        """The states at `t_end`, `(..., variables)`."""
        return self.x[..., -1, :]

    @property
    def diverged(self) -> np.ndarray:
        return self.status != OK

    @property
    def alpha(self) -> float | tuple[float, ...]:
        return self._options.order

    @property
    def dt(self) -> float:
        """The step that was taken, which divides the span."""
        return self._options.dt

    @property
    def options(self) -> dict[str, Any]:
        """The solver's arguments as they were used."""
        return self._options.keywords()

    @property
    def notes(self) -> list[str]:
        """Advice, if any run diverged."""
        return divergence_advice(self.status, self._options)

    def plot(self, path: PathLike | None = None, *, variables: Sequence[str] = ()) -> "Figure":
        """Each variable against time, written to `path` if given."""
        from basins._plot.solutions import plot_series
        from basins._plot.style import finish

        return finish(plot_series(self, variables), path)

    def plot_phase(
        self,
        path: PathLike | None = None,
        *,
        variables: Sequence[str] = (),
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Figure":
        """The phase portrait in two or three variables, by default the first ones."""
        from basins._plot.solutions import plot_phase
        from basins._plot.style import finish

        return finish(plot_phase(self, variables, ax, style), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each saved time of each run."""
        from basins._io.export import solution_to_csv

        solution_to_csv(self, path)

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("Solution", f"of {self.model.name!r}: {self._options}")]
        if self.status.ndim:
            rows.append(("runs:", f"{self.status.size:,}, each saved at {len(self.t):,} times"))
        else:
            rows.append(
                ("final:", f"({', '.join(self.model.variables)}) = {numbers_text(self.final)}")
            )
        return rows + [("note:", note) for note in self.notes]

    def __repr__(self) -> str:
        return "\n  ".join(map(" ".join, self._rows()))

    def _repr_html_(self) -> str:
        from basins._plot.style import image_html

        return table_html(self._rows()) + (image_html(self.plot) if len(self.t) > 1 else "")


def initial_states(model: Model, x0: Any) -> np.ndarray:
    if x0 is None and (x0 := model._defaults.get("x0")) is None:
        raise InputError(f"Give the start x0: {model.name!r} has no default.")
    return states("The start x0", x0, model.variables)


def solve(
    model: Model,
    x0: Any = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    save_every: int | None = 1,
    **keywords: Unpack[SolverKeywords],
) -> Solution:
    """Integrate from one start `(variables,)` or from a batch `(..., variables)`.

    Args:
        alpha: One order, or one for each variable as a sequence or a mapping.
        dt: The step. It shrinks to the next value that divides the span.
        save_every: Steps between saved states; the last is always saved, and alone if None.

    `x0`, `alpha`, `t_end` and `dt` default to what the model's file gives.
    """
    x0 = initial_states(require_model(model), x0)
    options = resolve(model, alpha, t_end, dt, keywords, np.abs(x0).max())
    every = None if save_every is None else min(whole("save_every", save_every), options.steps)
    starts = x0.reshape(-1, x0.shape[-1])
    with Engine(keywords) as engine:
        job = engine.plan(model, options, Gather(save_every=every), len(starts))
        if engine.wants_checkpoint:
            call = {"model": identify(model), "x0": digest(starts), "save_every": every}
            engine.open_checkpoint(call | asdict(options))
        results = engine.integrate(job, starts)

    solution = Solution._of(job, results, x0.shape[:-1])
    warn(solution.notes)
    return solution
