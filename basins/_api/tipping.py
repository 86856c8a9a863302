"""`tipping` and `first_passage`, and their results."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from basins import _plot
from basins._api.model import Model, model_data
from basins._api.report import Tabled
from basins._checks import positive, whole
from basins._classify.classifiers import Classifier
from basins._display import unused_name
from basins._io.atomic import PathLike
from basins._measures.passage import PassageData, passage_times
from basins._measures.tipping import TippingData, Wanted, find_changes
from basins._run.options import Draws, SolverKeywords
from basins._storage.export import cell_text, write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Tipping(Tabled, TippingData):
    """For each case the `value` of the first change, and the labels `before` and `after` it."""

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Each case's outcomes over the range. With two names in `along`, curves of the values."""
        return _plot.finish(_plot.plot_tipping(self, ax), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each change, and one for each case that has none."""
        header, *rows = self._table()
        cells = ([cell_text(c) if isinstance(c, str) else c for c in row] for row in rows)
        write_csv(path, header, cells)

    def _heading(self) -> str:
        return f"Tipping of {self.model.name!r} by {self.over}: {self.solver}"

    def _table(self) -> Iterator[list[Any]]:
        starts, taken = len(self.shape) > len(self.along), [*self.along, self.over]
        more = (unused_name(name, taken) for name in ("error", "before", "after"))
        yield [*[unused_name("start", taken)] * starts, *taken, *more]
        each = int(np.prod([len(values) for values in self.along.values()]))
        cases = zip(np.ndindex(self.shape), self.by_case, np.ravel(self.before), strict=True)
        for k, (index, changes, only) in enumerate(cases):
            places = index[len(index) - len(self.along) :]
            along = (float(v[i]) for v, i in zip(self.along.values(), places, strict=True))
            case = [*[k // each] * starts, *along]
            rows: list[Any] = changes or [("", "", only, "no change")]
            yield from ([*case, *row] for row in rows)


def tipping(
    model: Model,
    x0: Any,
    over: str,
    span: tuple[float, float],
    *,
    along: Mapping[str, Any] | None = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    classifier: Classifier | None = None,
    scan: int = 65,
    tol: float = 1e-7,
    **keywords: Unpack[SolverKeywords],
) -> Tipping:
    """The first value of `over`, going through `span`, at which the run from `x0` ends elsewhere.

    Args:
        x0: One start or a batch; None for the model's own.
        over: A parameter, such as the size of a pulse or a kick; an order; or a variable's start.
        span: From where to where it is searched, upward or downward.
        along: Further parameters or orders, with their values. Each adds a dimension of cases.
        scan: How many values are tried at first. A change and its reversal between two are missed.
        tol: The share of the span to which each change is narrowed.

    The other arguments are those of `basin_map`.
    """
    data = model_data(model)
    wanted = Wanted(over, span, along, whole("scan", scan, 2), max(positive("tol", tol), 1e-14))
    given = {"alpha": alpha, "t_end": t_end, "dt": dt, "classifier": classifier, **keywords}
    return Tipping(**vars(find_changes(data, data.starts(x0), wanted, given)))


class Passage(Tabled, PassageData):
    """The `times`, with their `mean`, its `error`, and how many runs are `missing`."""

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The share of the runs that have not yet met the condition, over time."""
        return _plot.finish(_plot.plot_passage(self, ax), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each run."""
        times = self.by_start.reshape(-1, self.by_start.shape[-1])
        rows = ([*index, float(time)] for index, time in np.ndenumerate(times))
        write_csv(path, ["start", "path", "time"], rows)

    def _heading(self) -> str:
        return f"First passage of {self.name!r} to {self.condition}: {self.solver}"

    def _table(self) -> Iterator[list[Any]]:
        yield ["start", "mean time", "error", "runs that never got there"]
        columns = (np.ravel(a).tolist() for a in (self.mean, self.error, self.missing))
        yield from ([k, *row] for k, row in enumerate(zip(*columns, strict=True)))


def first_passage(
    model: Model,
    x0: Any,
    condition: str,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    after: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    **keywords: Unpack[SolverKeywords],
) -> Passage:
    """How long each run takes until a condition first holds: to escape, or to recover.

    Args:
        x0: One start or a batch; None for the model's own.
        condition: A comparison such as "x >= 0". Join several with * for and, or with + for or.
        after: The condition counts from this time on, and so do the times. By default `t0`.
        paths: For a model with noise, the runs from each start; by default 1,000.
    """
    data, draws = model_data(model), Draws(paths, seed)
    found = passage_times(
        data, data.starts(x0), (condition, after), (alpha, t_end, dt), draws, keywords
    )
    return Passage(**vars(found))
