"""`section`, and its result."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from basins import _plot
from basins._api.model import Model, model_data
from basins._api.report import Tabled
from basins._display import unused_name
from basins._io.atomic import PathLike
from basins._measures.section import SectionData, compute_section
from basins._run.options import SolverKeywords
from basins._storage.export import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Section(Tabled, SectionData):
    """The `times` and the `points` of each run's crossings."""

    most_rows = 8

    def plot(
        self,
        path: PathLike | None = None,
        *,
        variables: Sequence[str] = (),
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Figure":
        """The points in two variables, or the return map of one. Angles are drawn in one turn.

        The default is the first two variables that the condition leaves free, or the only one.
        """
        return _plot.finish(_plot.plot_section(self, variables, ax, style), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each crossing."""
        rows = self._table()
        write_csv(path, next(rows), rows)

    def _heading(self) -> str:
        total, runs = int(np.sum(self.counts)), np.size(self.counts)
        found = f"{total:,} point{'s' * (total != 1)}" + f" of {runs:,} runs" * (runs > 1)
        return f"Section '{self.where}' of {self.model.name!r}: {found}; {self.solver}"

    def _table(self) -> Iterator[list[Any]]:
        numbered, variables = self.times.ndim > 1, self.model.variables
        yield [*[unused_name("run", variables)] * numbered, "t", *variables]
        for k, index in enumerate(np.ndindex(self.times.shape[:-1])):
            rows = np.c_[self.times[index], self.points[index]][np.isfinite(self.times[index])]
            yield from ([*[k] * numbered, *row] for row in rows.tolist())


def section(
    model: Model,
    x0: Any = None,
    condition: str | None = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    every: float | str | None = None,
    transient: float | None = None,
    **keywords: Unpack[SolverKeywords],
) -> Section:
    """Where runs cross a surface in one direction, or where they are once in each period.

    Args:
        x0: One start or a batch; None for the model's own.
        condition: A comparison such as "z >= 27". A crossing is where it turns true.
        every: In place of that, a period: a number, or a formula such as "2*pi/omega".
        transient: The time at the start of each run whose crossings are dropped; by default none.
    """
    data, wanted = model_data(model), (condition, every, transient)
    found = compute_section(data, data.starts(x0), wanted, (alpha, t_end, dt), keywords)
    return Section(**vars(found))
