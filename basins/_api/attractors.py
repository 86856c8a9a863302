"""`lyapunov` and `attractors`, and their results."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from basins import _plot
from basins._api.basinmap import BasinMap, map_data
from basins._api.model import Model, model_data
from basins._api.stability import public_equilibrium
from basins._checks import positive, whole
from basins._display import table_html, table_text
from basins._io.atomic import PathLike
from basins._measures.attractors import Attractor, Search, cells_of, describe
from basins._measures.lyapunov import LyapunovData, compute_exponents
from basins._results.maps import MapData
from basins._run.options import Resources, SolverKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Lyapunov(LyapunovData):
    """The `exponents` with their `errors`, and the `growth` behind them."""

    def plot(self, path: PathLike | None = None) -> "Figure":
        """How each estimate converges as the run goes on."""
        return _plot.finish(_plot.plot_convergence(self), path)


def lyapunov(
    model: Model,
    x0: Any = None,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    count: int = 1,
    *,
    transient: float | None = None,
    interval: float | None = None,
    **keywords: Unpack[SolverKeywords],
) -> Lyapunov:
    """The `count` largest Lyapunov exponents, from tangents that keep their whole memory.

    Args:
        x0: One start `(variables,)`, or a batch `(..., variables)`.
        count: Up to the number of variables. A model with a delay has more.
        transient: The time that is dropped; by default a fifth of the run.
        interval: The longest time between two renormalisations, which only keep the tangents'
            numbers in range. They are never more than 128 steps apart.

    Where every order is 1 and no method is named, the method is `rk4`.
    """
    data, wanted = model_data(model), (count, transient, interval)
    found = compute_exponents(data, data.starts(x0), (alpha, t_end, dt), wanted, keywords)
    return Lyapunov(**vars(found))


class Attractors(dict[str, Attractor]):
    """For each label of a map that has starts, what they reach."""

    def __init__(self, found: dict[str, Attractor], m: MapData) -> None:
        super().__init__(found)
        self._map = m

    def plot(self, path: PathLike | None = None, *, variables: Any = ()) -> "Figure":
        """The map beside each attractor's portrait in two `variables`, by default the map's."""
        return _plot.finish(_plot.plot_attractors(self, self._map, variables), path)

    def _rows(self) -> list[list[str]]:
        header = ["label", "kind", "largest exponent", "origin", "start"]
        return [header, *([name, *cells_of(a)] for name, a in self.items())]

    def __repr__(self) -> str:
        return (
            table_text(self._rows())
            if self
            else "No run of the map has a target: all diverged or are unsettled."
        )

    def _repr_html_(self) -> str:
        return table_html(self._rows()) + _plot.image_html(self.plot)


def attractors(
    m: BasinMap, *, radius: float | None = None, probes: int = 200, seed: int = 0, **keywords: Any
) -> Attractors:
    """For each label: a start, the kind of attractor, its exponent, and whether it is hidden.

    Args:
        radius: How far from each equilibrium the probes begin; by default a thousandth of the
            smallest of the variables' scales.
        probes: Their number for each equilibrium. `seed` draws their directions.
        keywords: `progress`, `backend`, `devices` or `executor`.
    """
    radius = None if radius is None else positive("radius", radius)
    search = Search(radius, whole("probes", probes), whole("seed", seed, 0))
    found = describe(map_data(m), search, Resources.alone(keywords))
    for name, a in found.items():
        found[name] = replace(a, equilibrium=a.equilibrium and public_equilibrium(a.equilibrium))
    return Attractors(found, map_data(m))
