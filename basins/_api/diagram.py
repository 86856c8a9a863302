"""`branches`, and its result."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from basins import _plot
from basins._api.basinmap import BasinMap, map_data
from basins._api.model import Model, model_data
from basins._api.report import Tabled
from basins._display import unused_name
from basins._errors import ConvergenceWarning, warn
from basins._io.atomic import PathLike
from basins._stability.diagram import DiagramData, trace_diagram
from basins._storage.export import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN = 6  # variables


class Diagram(Tabled, DiagramData):
    """The `branches` of equilibria, and their special `points`."""

    def plot(
        self,
        path: PathLike | None = None,
        *,
        variables: Sequence[str] = (),
        sweep: BasinMap | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Solid where stable and dashed where not, with a panel for each variable.

        Args:
            variables: By default all of up to three, and else, or with `ax`, the first.
            sweep: Of the same system over the same name. It adds its cycles and chaos, and each
                attractor's share of the starts.
            ax: One for each variable, and one more to stack a sweep's shares in.
        """
        swept = None if sweep is None else map_data(sweep)
        return _plot.finish(_plot.plot_diagram(self, variables, swept, ax), path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each point of each branch. The last column names the special ones."""
        taken = self._names()
        number, *more = (unused_name(name, taken) for name in ("branch", "stable", "kind"))
        rows = (
            [k, value, *state, int(stable), kind]
            for k, b in enumerate(self.branches)
            for value, state, stable, kind in zip(
                b.values.tolist(), b.states.tolist(), b.stable, b.kinds, strict=True
            )
        )
        write_csv(path, [number, *taken, *more], rows)

    def _names(self) -> list[str]:
        return [unused_name(self.over, self.model.variables), *self.model.variables]

    def _heading(self) -> str:
        order = f", at order {self.fixed_orders}" if self.fixed_orders else ""
        return (
            f"Branches of {self.model.name!r} over {self.over} from {self.span[0]:g} to "
            f"{self.span[1]:g}{order}: {len(self.branches)}, with {len(self.points)} special "
            f"point{'s' * (len(self.points) != 1)}"
        )

    def _table(self) -> Iterator[list[Any]]:
        yield ["kind", *self._names()[: 1 + _SHOWN]]
        yield from ([p.kind, p.value, *p.state[:_SHOWN].tolist()] for p in self.points)


def branches(model: Model, over: str, span: tuple[float, float], alpha: Any = None) -> Diagram:
    """Every branch of equilibria inside the bounds, with its stability and its special points.

    Args:
        over: A parameter, which may be a delay; "alpha"; or "alpha_<variable>".
        span: Its lowest and its highest value.
        alpha: The orders that decide stability; by default the model's.
    """
    found, doubts = trace_diagram(model_data(model), over, span, alpha)
    warn(doubts, ConvergenceWarning)
    return Diagram(**vars(found))
