"""The result of a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from basins._display import table_html, table_text
from basins._fit.data import Data
from basins._io.atomic import PathLike
from basins._model.model import Model
from basins._run.solve import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The best of a fit's starting guesses.

    Attributes:
        values: The fitted value of each free quantity; "x0" appears as "x0_<variable>".
        errors: Their standard errors, which assume independent residuals.
        loss: The mean of the squared residuals, each divided by its variable's `sigma`.
        solution: The fitted trajectory.
        notes: Reasons to read the values with care.
    """

    values: dict[str, float]
    errors: dict[str, float]
    loss: float
    converged: bool
    solution: Solution
    notes: list[str]
    _data: Data

    @property
    def model(self) -> Model:
        """The model with the fitted parameters."""
        return self.solution.model

    @property
    def alpha(self) -> float | tuple[float, ...]:
        return self.solution.alpha

    @property
    def params(self) -> dict[str, float]:
        """All parameters, fitted or not."""
        return dict(self.model.params)

    @property
    def x0(self) -> np.ndarray:
        return self.solution.x[0].copy()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The data and the fitted trajectory."""
        from basins._plot.analysis import plot_fit
        from basins._plot.style import finish

        return finish(plot_fit(self), path)

    def _heading(self) -> str:
        count = sum(np.isfinite(column).sum() for column in self._data.values.values())
        return (
            f"Fit of {self.model.name!r} to {count} observations from t0 = {self.solution.t[0]:g}: "
            f"loss {self.loss:.4g}, {'converged' if self.converged else 'NOT CONVERGED'}"
        )

    def _rows(self) -> list[list[str]]:
        rows = [[k, f"{v:.6g}", f"{self.errors[k]:.2g}"] for k, v in self.values.items()]
        return [["name", "value", "standard error"], *rows]

    def __repr__(self) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([self._heading(), table_text(self._rows()), *notes])

    def _repr_html_(self) -> str:
        from basins._plot.style import image_html

        lines = table_html([[self._heading()], *([note] for note in self.notes)])
        return lines + table_html(self._rows()) + image_html(self.plot)
