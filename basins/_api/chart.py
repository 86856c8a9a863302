"""`regime_chart`, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from basins import _plot
from basins._api.model import Model, model_data
from basins._classify.classifiers import Regimes
from basins._codes import legend, look_up
from basins._io.atomic import PathLike
from basins._lazy import xr
from basins._maps.compute import run_request
from basins._maps.request import chart_request
from basins._results.maps import MapData
from basins._run.options import Resources, SolverKeywords
from basins._storage.export import map_to_csv
from basins._storage.netcdf import save_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class RegimeChart:
    """What becomes of one start over one or two orders or parameters."""

    _data: MapData

    @property
    def regimes(self) -> "xr.DataArray":
        """As text: the kinds of `attractors`, or "diverged"."""
        labels, names = self._data.array("labels"), self._data.names
        words = look_up(labels.to_numpy(), names, {k: k for k in legend(names).values()})
        return labels.copy(data=words).rename("regimes")

    @property
    def exponent(self) -> "xr.DataArray":
        """The largest Lyapunov exponent; NaN where the run diverged."""
        return self._data.array("exponents")

    @property
    def error(self) -> "xr.DataArray":
        """Of the exponent, as `lyapunov` estimates it."""
        return self._data.array("exponent_errors")

    @property
    def period(self) -> "xr.DataArray":
        """In units of time; NaN where the run is not periodic."""
        return self._data.array("period")

    @property
    def zero_one(self) -> "xr.DataArray | None":
        """As `complexity` gives it. This and the entropies are None unless among the `measures`."""
        return self._data.optional("zero_one")

    @property
    def permutation_entropy(self) -> "xr.DataArray | None":
        return self._data.optional("permutation_entropy")

    @property
    def spectral_entropy(self) -> "xr.DataArray | None":
        return self._data.optional("spectral_entropy")

    @property
    def notes(self) -> list[str]:
        return [note.text for note in self._data.notes]

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The regimes and the exponent, on the figure's first two axes, and then any measures."""
        return _plot.finish(_plot.plot_regimes(self._data), path)

    def save(self, path: PathLike) -> None:
        """Write NetCDF-4, which `basins.load` reads."""
        save_map(self._data, path)

    def to_csv(self, path: PathLike) -> None:
        map_to_csv(self._data, path)

    def __repr__(self) -> str:
        return self._data.summary()


def regime_chart(
    model: Model,
    plane: Mapping[str, Any],
    x0: Any = None,
    *,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    transient: float | None = None,
    measures: Sequence[str] = (),
    **keywords: Unpack[SolverKeywords],
) -> RegimeChart:
    """Whether the run from `x0` ends at rest, periodic, quasiperiodic, chaotic or diverged.

    Args:
        plane: One or two of "alpha", "alpha_<variable>" and the parameters, each with a 1-D array.
        transient: The time that is dropped; by default half of the run.
        measures: Further layers, among "zero_one", "permutation_entropy" and "spectral_entropy".
    """
    wanted = Regimes(transient, measures)
    request = chart_request(model_data(model), plane, x0, (alpha, t_end, dt), wanted, keywords)
    return RegimeChart(run_request(request, Resources.among(keywords)))
