"""`fit`, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from basins import _plot
from basins._api.model import Model, model_data
from basins._api.report import Report
from basins._api.solution import Solution, public_solution, solution_data
from basins._fit.data import Data, read_data
from basins._fit.fitting import Search, fit_model
from basins._io.atomic import PathLike
from basins._io.table import Dialect
from basins._model.data import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Report):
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

    @property
    def rows_read(self) -> int:
        return len(self._data.t)

    @property
    def rows_skipped(self) -> int:
        """Titles, units, comments and totals; `notes` has their lines."""
        return self._data.skipped

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The data and the fitted trajectory."""
        return _plot.finish(
            _plot.plot_fit(solution_data(self.solution), self._data, self.converged), path
        )

    def _heading(self) -> str:
        count = sum(np.isfinite(column).sum() for column in self._data.values.values())
        return (
            f"Fit of {self.model.name!r} to {count} observations ({self.rows_read} rows read, "
            f"{self.rows_skipped} skipped) from t0 = {self.solution.t[0]:g}: "
            f"loss {self.loss:.4g}, {'converged' if self.converged else 'NOT CONVERGED'}"
        )

    def _rows(self) -> list[list[str]]:
        rows = [[k, f"{v:.6g}", f"{self.errors[k]:.2g}"] for k, v in self.values.items()]
        return [["name", "value", "standard error"], *rows]


def fit(
    model: Model,
    data: Any,
    free: Sequence[str] = ("alpha",),
    *,
    time: str = "t",
    columns: Mapping[str, str] | None = None,
    alpha: Any = None,
    x0: Any = None,
    t0: float | None = None,
    dt: float | None = None,
    method: str | None = None,
    sigma: Any = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    starts: int | Sequence[Mapping[str, float]] = 8,
    seed: int = 0,
    iterations: int = 200,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit orders in (0, 1], parameters and the start to observations, by least squares.

    Args:
        data: A CSV or .xlsx file, or a mapping of arrays. Variables may be missing; NaN is a gap.
        free: Parameters, "alpha", "alpha_<variable>", "x0" and "x0_<variable>".
        time: The name of the time column. For "t", a plain name such as Year or Date will do.
        columns: The column for each variable that has another name in the data.
        alpha, x0: The values, or first guesses if free. `x0` defaults to the first observations.
        t0: When the memory begins. By default at the first time in the data; but at 0 if `x0` is
            given and the data begin nearer to 0 than to their end.
        dt: By default it is halved until that no longer moves the fit; `.solution.dt` has it.
        method: By default the model's, if that can be differentiated.
        sigma: The noise, for all variables or by name; by default each one's spread in the data.
        limits: (low, high) for some of the free quantities.
        starts: The number of guesses to scatter with `seed`, or the guesses as mappings.
        iterations: At most this many; up to half are Adam's, the rest Levenberg-Marquardt's.
        decimal, encoding, sheet: For a file in which they cannot be told.
    """
    system = model_data(model)
    table = read_data(system, data, time, columns, Dialect(decimal, encoding, sheet))
    free = [free] if isinstance(free, str) else list(free)
    given = Settings(alpha=alpha, dt=dt, method=method, x0=x0)
    found = fit_model(
        system, table, given, t0, Search(free, limits, sigma, starts, seed, iterations)
    )
    return Fit(*found[:4], public_solution(found.solution), found.notes, table)
