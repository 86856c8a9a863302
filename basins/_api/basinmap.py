"""The result of a map or of a sweep."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from basins import _plot
from basins._api.chart import RegimeChart
from basins._api.model import Model, public_model
from basins._classify.classifiers import Classifier, Nearest
from basins._display import table_html
from basins._errors import brief
from basins._io.atomic import PathLike
from basins._lazy import xr
from basins._maps.again import recompute, relabel, with_arrivals, with_tails
from basins._results.maps import MapData
from basins._run.options import Resources
from basins._storage.export import map_to_csv
from basins._storage.netcdf import load_map, save_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BasinMap:
    """Where each start of a grid ended. A sweep has one more, leading, dimension.

    Attributes:
        names: The targets' names, which the values of `labels` index.
    """

    names: tuple[str, ...]
    _data: MapData

    @property
    def labels(self) -> "xr.DataArray":
        """An index into `names` for each start; -1 is diverged and -2 is unsettled."""
        return self._data.array("labels")

    @property
    def arrived(self) -> "xr.DataArray":
        """Whether each run ended at, or on, the target that labels it."""
        return self._data.array("arrived")

    @property
    def final(self) -> "xr.DataArray":
        """The state at `t_end`, along the further dimension `variable`; NaN where diverged."""
        return self._data.array("final")

    @property
    def distance(self) -> "xr.DataArray":
        """From each endpoint to its nearest target; to an orbit, as a share of the scales."""
        return self._data.array("distance")

    @property
    def status(self) -> "xr.DataArray":
        """How each run ended, in the numbers of `Solution.status`; 0 is well."""
        return self._data.array("status")

    @property
    def step(self) -> "xr.DataArray":
        """The step used for each start, which varies in a refined map; if adaptive, the mean."""
        return self._data.array("step")

    @property
    def steps(self) -> "xr.DataArray | None":
        """How many steps the adaptive method took in each run."""
        return self._data.optional("steps")

    @property
    def rejected(self) -> "xr.DataArray | None":
        """How many more it tried, and took back."""
        return self._data.optional("rejected")

    @property
    def settling_time(self) -> "xr.DataArray | None":
        """When each run last changed its nearest target, if `settling_time=True` was given."""
        return self._data.optional("settling_time")

    @property
    def probability(self) -> "xr.DataArray | None":
        """Under noise, the share of each start's paths that ended nearest to each `label`.

        `labels` then has the likeliest, and `final` and `distance` are means over the paths.
        """
        if (found := self._data.optional("probability")) is None:
            return None
        return found.sel({found.dims[-1]: list(self.fractions())})

    @property
    def probability_error(self) -> "xr.DataArray | None":
        """Half of Wilson's interval of one standard error, which is not 0 where no path went."""
        if (p := self.probability) is None:
            return None
        n = self.options["paths"]
        return (((p * (1 - p) + 1 / (4 * n)) / n) ** 0.5 / (1 + 1 / n)).rename("probability_error")

    @cached_property
    def tail(self) -> "xr.DataArray | None":
        """Statistics of each variable over the end of each run, if it has labels C1, C2, ...

        `Clusters` and `Templates` gather them. Otherwise the first use integrates the map again.
        """
        m = self._data
        moving = not isinstance(m.classifier, Nearest) or "C1" in m.names
        if (
            "tail" not in m.layers
            and moving
            and m.frames[0].model.field
            and self.probability is None
        ):
            m = with_tails(m)
        return m.optional("tail")

    @property
    def grid(self) -> dict[str, Any]:
        return {k: np.copy(v) if np.ndim(v) else v for k, v in self._data.grid.entries.items()}

    @property
    def model(self) -> Model:
        """The model; for a sweep, that of the first frame."""
        return public_model(self._data.frames[0].model.runnable())

    @property
    def alpha(self) -> Any:
        """The order or orders; a list by frame if a sweep varies them; on an axis, the highest."""
        return self._data.setting("order")

    @property
    def dt(self) -> Any:
        """The asked step, shrunk to divide the span; None for the adaptive method."""
        return self._data.setting("step")

    @property
    def t_end(self) -> float:
        return self._data.setting("t_end")

    @property
    def options(self) -> dict[str, Any]:
        """The solver's arguments as they were used; for a sweep, in the first frame."""
        return self._data.frames[0].options.keywords()

    def fractions(self) -> dict[str, Any]:
        """Each label's share of the points; for a sweep, an array by frame."""
        return self._data.fractions()

    @property
    def frames(self) -> list["BasinMap"]:
        """Each frame of a sweep as a map of its own, with the sweep's names."""
        return list(map(public_map, self._data.split()))

    @property
    def notes(self) -> list[str]:
        """Reasons to read the labels with care, with advice."""
        return [note.text for note in self._data.notes]

    def relabel(self, classifier: Classifier) -> "BasinMap":
        """The same runs under other targets. Only a sample, and runs in doubt, are made again."""
        return public_map(relabel(self._data, classifier))

    def recompute(self, **keywords: Any) -> "BasinMap":
        """Integrate again from what the map records. Takes `progress`, `devices` and the like."""
        return public_map(recompute(self._data, Resources.alone(keywords)))

    def save(self, path: PathLike) -> None:
        """Write NetCDF-4. If that fails, an earlier file of the same name stays whole."""
        save_map(self._data, path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each start."""
        map_to_csv(self._data, path)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: "Axes | None" = None,
        layer: str = "labels",
        colors: dict[str, Any] | None = None,
        marks: bool = True,
        caveats: bool = True,
    ) -> "Figure":
        """Draw the map, and write it to `path` if given. Sweeps and slices become panels.

        `layer` may also be "arrived", "distance", "step", "steps", "settling_time",
        "final_<variable>" or "probability_<label>". `colors` overrides by name, and `marks=False`
        leaves out the equilibria. Under noise, colours mix by their probabilities. Runs that have
        not arrived are pale and hatched, and a line says what is in doubt, unless `caveats=False`.
        """
        return _plot.finish(_plot.plot_map(self._data, ax, layer, colors, marks, caveats), path)

    def plot_fractions(self, path: PathLike | None = None, *, caveats: bool = True) -> "Figure":
        """A sweep's shares against the swept value, with changes of stability marked."""
        return _plot.finish(_plot.plot_fractions(self._data, caveats), path)

    def animate(
        self,
        path: PathLike,
        fps: float = 4,
        colors: dict[str, Any] | None = None,
        *,
        caveats: bool = True,
    ) -> None:
        """Write a sweep as a GIF or an MP4, by the file's ending."""
        _plot.animate(self._data, path, fps, colors, caveats)

    def summary(self) -> str:
        """The settings, the shares and the notes."""
        return self._data.summary()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        lines = table_html([[self._data.heading()], *([note] for note in self.notes)])
        return lines + table_html(self._data.rows()) + _plot.image_html(self.plot)


def public_map(data: MapData) -> BasinMap:
    return BasinMap(data.names, data)


def map_data(m: Any) -> MapData:
    if not isinstance(m, BasinMap):
        raise TypeError(f"Expected a BasinMap, got {brief(m)}. See basins.basin_map.")
    return vars(m)["_data"]


def load(path: PathLike) -> Any:
    """The `BasinMap`, or the regime chart, that `save` wrote."""
    if (m := load_map(path)).is_chart:
        return RegimeChart(m)
    return public_map(m if "arrived" in m.layers else with_arrivals(m))
