"""The result of a map or of a sweep."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from basins._classify.base import Classifier
from basins._classify.targets import SPECIAL
from basins._display import table_html, table_text
from basins._errors import InputError, brief
from basins._io.atomic import PathLike
from basins._maps.frame import Frame
from basins._maps.grid import Grid
from basins._model.model import Model
from basins._run.job import STATISTICS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EXTRA_DIMENSIONS = {"final": ("variable",), "tail": ("variable", "statistic")}


class Swept(NamedTuple):
    name: str  # of the dimension
    values: np.ndarray
    is_order: bool


def shares(labels: np.ndarray, names: tuple[str, ...]) -> dict[str, Any]:
    """Each label's share along the last axis; the special ones only where they occur."""
    codes = dict(enumerate(names)) | {k: v for k, v in SPECIAL.items() if (labels == k).any()}
    result = {name: np.mean(labels == code, axis=-1) for code, name in codes.items()}
    return {k: v if v.ndim else float(v) for k, v in result.items()}


@dataclass(frozen=True, eq=False, repr=False)
class BasinMap:
    """Where each start of a grid ended. A sweep has one more, leading, dimension.

    Attributes:
        names: The targets' names, which the values of `labels` index.
    """

    names: tuple[str, ...]
    _grid: Grid
    _frames: tuple[Frame, ...]
    _layers: dict[str, np.ndarray]  # each (frames, points, ...)
    _classifier: Classifier
    _refined: bool
    _swept: Swept | None = None

    def _array(self, layer: str) -> xr.DataArray:
        coords: dict[str, Any] = {self._swept.name: self._swept.values} if self._swept else {}
        coords |= self._grid.axes
        extra = {"variable": list(self._grid.variables), "statistic": list(STATISTICS)}
        for dimension in EXTRA_DIMENSIONS.get(layer, ()):
            coords[dimension] = extra[dimension]
        if layer == "step" and layer not in self._layers:
            steps = np.array([[frame.options.dt] for frame in self._frames])
            data = np.broadcast_to(steps, self._layers["labels"].shape)
        else:
            data = self._layers[layer]
        shaped = data.reshape([len(values) for values in coords.values()])
        return xr.DataArray(shaped, coords, tuple(coords), name=layer)

    @property
    def labels(self) -> xr.DataArray:
        """An index into `names` for each start; -1 is diverged and -2 is unsettled."""
        return self._array("labels")

    @property
    def final(self) -> xr.DataArray:
        """The state at `t_end`, along the further dimension `variable`; NaN where diverged."""
        return self._array("final")

    @property
    def distance(self) -> xr.DataArray:
        """From each endpoint to its nearest target."""
        return self._array("distance")

    @property
    def status(self) -> xr.DataArray:
        """0 where the run ended well, 1 where it diverged, 2 where Newton's method failed."""
        return self._array("status")

    @property
    def step(self) -> xr.DataArray:
        """The step used for each start, which varies only in a refined map."""
        return self._array("step")

    @property
    def settling_time(self) -> xr.DataArray | None:
        """When each run last changed its nearest target, if `settling_time=True` was given."""
        return self._array("settling_time") if "settling_time" in self._layers else None

    @property
    def tail(self) -> xr.DataArray | None:
        """Statistics of each variable over the tail, if the classifier gathered them."""
        return self._array("tail") if "tail" in self._layers else None

    @property
    def grid(self) -> dict[str, Any]:
        return {k: np.copy(v) if np.ndim(v) else v for k, v in self._grid.entries.items()}

    @property
    def model(self) -> Model:
        """The model; for a sweep, that of the first frame."""
        if (model := self._frames[0].model).field is None:
            raise InputError(
                f"{model.name!r} was a Python function, which a file cannot hold, and this needs "
                "it. Only maps of models made from equations can be computed again from a file."
            )
        return model

    def _setting(self, name: str) -> Any:
        values = [getattr(frame.options, name) for frame in self._frames]
        return values[0] if len(set(values)) == 1 else values

    @property
    def alpha(self) -> Any:
        """The order or orders; a list by frame if a sweep varies them."""
        return self._setting("order")

    @property
    def dt(self) -> float:
        """The asked step, shrunk to divide the span."""
        return self._setting("dt")

    @property
    def t_end(self) -> float:
        return self._setting("t_end")

    @property
    def options(self) -> dict[str, Any]:
        """The solver's arguments as they were used; for a sweep, in the first frame."""
        return self._frames[0].options.keywords()

    def fractions(self) -> dict[str, Any]:
        """Each label's share of the points; for a sweep, an array by frame."""
        labels = self._layers["labels"]
        return shares(labels if self._swept else labels[0], self.names)

    @property
    def frames(self) -> list["BasinMap"]:
        """Each frame of a sweep as a map of its own, with the sweep's names."""
        return [
            replace(
                self,
                _frames=(frame,),
                _layers={name: layer[i : i + 1] for name, layer in self._layers.items()},
                _swept=None,
            )
            for i, frame in enumerate(self._frames)
        ]

    def _single(self, what: str) -> Frame:
        if self._swept:
            raise InputError(f"{what} takes one map, and this is a sweep. Pick one of its frames.")
        return self._frames[0]

    def _frame_title(self, i: int) -> str:
        return f"{self._swept.name} = {self._swept.values[i]:.6g}" if self._swept else ""

    @property
    def notes(self) -> list[str]:
        """Reasons to read the labels with care, with advice."""
        places: dict[str, list[int]] = {}
        for i, frame in enumerate(self._frames):
            for note in frame.notes(
                *(self._layers[k][i] for k in ("labels", "distance", "status"))
            ):
                places.setdefault(note, []).append(i)
        if not (swept := self._swept):
            return list(places)
        return [
            f"At {swept.name} = {', '.join(f'{v:.6g}' for v in swept.values[frames])}: {note}"
            for note, frames in places.items()
        ]

    def relabel(self, classifier: Classifier) -> "BasinMap":
        """The same runs under other targets, without integrating the grid again."""
        from basins._maps.again import relabel

        return relabel(self, classifier)

    def recompute(self, **keywords: Any) -> "BasinMap":
        """Integrate again from what the map records. Takes `progress`, `devices` and the like."""
        from basins._maps.again import recompute

        return recompute(self, keywords)

    def save(self, path: PathLike) -> None:
        """Write NetCDF-4. If that fails, an earlier file of the same name stays whole."""
        from basins._io.netcdf import save

        save(self, path)

    def to_csv(self, path: PathLike) -> None:
        """One row for each start."""
        from basins._io.export import map_to_csv

        map_to_csv(self, path)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: "Axes | None" = None,
        layer: str = "labels",
        colors: dict[str, Any] | None = None,
        marks: bool = True,
    ) -> "Figure":
        """Draw the map, and write it to `path` if given. Sweeps and slices become panels.

        `layer` may also be "distance", "step", "settling_time" or "final_<variable>". `colors`
        overrides by name, and `marks=False` leaves out the equilibria.
        """
        from basins._plot.maps import plot_map
        from basins._plot.style import finish

        return finish(plot_map(self, ax, layer, colors, marks), path)

    def plot_fractions(self, path: PathLike | None = None) -> "Figure":
        """A sweep's shares against the swept value, with changes of stability marked."""
        from basins._plot.style import finish
        from basins._plot.sweeps import plot_fractions

        return finish(plot_fractions(self), path)

    def animate(self, path: PathLike, fps: float = 4, colors: dict[str, Any] | None = None) -> None:
        """Write a sweep as a GIF or an MP4, by the file's ending."""
        from basins._plot.sweeps import animate

        animate(self, path, fps, colors)

    def _heading(self) -> str:
        frame, size = self._frames[0], " x ".join(map(str, self._grid.shape))
        text = f"BasinMap of {frame.model.name!r} on {size} starts: {frame.options}"
        if self._swept:
            text += f" in the first of {len(self._frames)} frames"
        if self._refined:
            asked = np.array([[f.options.dt] for f in self._frames])
            text += f"; refined, {np.mean(self._layers['step'] == asked):.1%} at that step"
        return text

    def _rows(self) -> list[list[str]]:
        fractions = self.fractions()
        if not self._swept:
            return [["label", "share"], *([k, f"{v:.2%}"] for k, v in fractions.items())]
        return [[self._swept.name, *fractions]] + [
            [f"{value:.6g}", *(f"{column[i]:.2%}" for column in fractions.values())]
            for i, value in enumerate(self._swept.values)
        ]

    def summary(self) -> str:
        """The settings, the shares and the notes."""
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([self._heading(), table_text(self._rows()), *notes])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from basins._plot.style import image_html

        lines = table_html([[self._heading()], *([note] for note in self.notes)])
        return lines + table_html(self._rows()) + image_html(self.plot)


def require_map(m: Any) -> BasinMap:
    if not isinstance(m, BasinMap):
        raise TypeError(f"Expected a BasinMap, got {brief(m)}. See basins.basin_map.")
    return m
