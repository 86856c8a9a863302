"""`complexity`, and its result."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from basins import _plot
from basins._api.report import Tabled
from basins._api.solution import Solution, solution_data
from basins._io.atomic import PathLike
from basins._measures.complexity import ComplexityData, complexity_of
from basins._run.complexity import MEASURES
from basins._storage.export import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Complexity(Tabled, ComplexityData):
    """`zero_one`, `permutation_entropy` and `spectral_entropy`."""

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The 0-1 test's walk in p and q, which stays bounded unless the series is chaotic.

        A batch gets a panel for each of its first six series.
        """
        return _plot.finish(_plot.plot_complexity(self, ax), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each series."""
        header, *rows = self._table()
        write_csv(path, header, rows)

    def _heading(self) -> str:
        return f"Complexity of {self.name}"

    def _table(self) -> Iterator[list[Any]]:
        names, numbered = [*MEASURES, "samples"], bool(np.ndim(self.samples))
        yield [*["series"] * numbered, *names]
        columns = (np.ravel(getattr(self, name)).tolist() for name in names)
        yield from ([*[k] * numbered, *row] for k, row in enumerate(zip(*columns, strict=True)))


def complexity(
    source: Any,
    variable: str | None = None,
    *,
    transient: float | None = None,
    every: int | None = None,
    order: int = 3,
) -> Complexity:
    """The 0-1 test for chaos, and the permutation and spectral entropies.

    A flow's solution is measured by its peaks, and a map's by all its iterates.

    Args:
        source: A `Solution`, or any evenly spaced series, `(..., values)`.
        variable: Of a solution; by default its first.
        transient: The time that is dropped from a solution; by default a fifth of the run.
        every: Take every so many values as they are, in place of that choice.
        order: How many consecutive values the permutation entropy ranks.
    """
    source = solution_data(source) if isinstance(source, Solution) else source
    return Complexity(**vars(complexity_of(source, variable, transient, every, order)))
