"""Grids of initial states."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from basins import _limits
from basins._checks import by_variable, coordinates, finite, interval, whole
from basins._classify.neighbours import Lattice
from basins._defaults import DEFAULT_CELLS
from basins._errors import InputError
from basins._model.data import ModelData
from basins._model.quantities import Quantity


def axis(lo: float, hi: float, n: int, log: bool = False) -> np.ndarray:
    """The centres of `n` cells from `lo` to `hi`, so that invariant edges stay out of a map."""
    (lo, hi), n = interval("An axis", (lo, hi)), whole("The number of cells n", n)
    _limits.at_most("cells on an axis", n, _limits.POINTS, "Use fewer.")
    _limits.require_memory(f"An axis of {n:,} cells", 24 * n, "Use fewer.")
    share = (np.arange(n) + 0.5) / n
    if not log:
        return lo + (hi - lo) * share
    if lo <= 0:
        raise InputError(f"A logarithmic axis must start above 0, got {lo:g}.")
    return np.exp(math.log(lo) + (math.log(hi) - math.log(lo)) * share)


def quantities_in(model: ModelData, grid: Mapping[str, Any]) -> dict[str, Quantity]:
    """The entries of a grid that are orders or parameters."""
    found = {k: Quantity.named(model, k, model.variables) for k in grid if k not in model.variables}
    kinds = [quantity.kind for quantity in found.values()]
    if len(set(found.values())) < len(found) or {"order", "own order"} <= {*kinds}:
        raise InputError(f"The grid sets one quantity twice, among {', '.join(found)}.")
    return found


@dataclass(frozen=True, eq=False)
class Grid:
    """A product of axes. Indexing gives starts `(n, columns)` in C order, made when asked for."""

    variables: tuple[str, ...]
    axes: dict[str, np.ndarray]  # in the user's order; some may be orders or parameters
    fixed: dict[str, float]

    @classmethod
    def of(cls, model: ModelData, grid: Any) -> "Grid":
        grid = window_grid(model) if grid is None else grid
        if isinstance(grid, Mapping) and (others := quantities_in(model, grid)):
            grid = dict(grid) | {k: v for k, v in model.default_start.items() if k not in grid}
            by_variable("The grid", {k: grid[k] for k in grid if k not in others}, model.variables)
        else:
            by_variable("The grid", grid, model.variables)
        fixed = {k: finite(f"The grid's {k}", v) for k, v in grid.items() if not np.iterable(v)}
        axes = {k: coordinates(k, v) for k, v in grid.items() if k not in fixed}
        if not axes:
            raise InputError("The grid fixes every variable. Give an axis, or use basins.solve.")
        count = math.prod(map(len, axes.values()))
        _limits.at_most("points", count, _limits.POINTS, "Use a coarser grid, or fix a variable.")
        return cls(model.variables, axes, fixed)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def varied(self) -> list[str]:
        """The axes that are orders or parameters."""
        return [name for name in self.axes if name not in self.variables]

    @property
    def settings(self) -> np.ndarray | None:
        """Every combination of the values on those axes, `(combinations, varied)`."""
        if not self.varied:
            return None
        columns = np.meshgrid(*(self.axes[name] for name in self.varied), indexing="ij")
        return np.stack(columns, axis=-1).reshape(-1, len(columns))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.variables, *self.varied)

    @property
    def entries(self) -> dict[str, Any]:
        return {**self.axes, **self.fixed}

    @property
    def box(self) -> np.ndarray:
        """The lowest and the highest value of each variable, `(2, variables)`."""
        return np.array([[f(self.entries[v]) for v in self.variables] for f in (np.min, np.max)])

    @property
    def neighbours(self) -> Lattice:
        return Lattice(self.axes.values())

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: slice | np.ndarray) -> np.ndarray:
        flat = np.arange(*index.indices(len(self))) if isinstance(index, slice) else index
        cells = dict(zip(self.axes, np.unravel_index(flat, self.shape), strict=True))
        columns = (
            self.axes[v][cells[v]] if v in cells else np.full(len(flat), self.fixed[v])
            for v in self.columns
        )
        return np.stack(list(columns), axis=-1)


def default_window(model: ModelData, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A span or a fixed value for each variable: as given, or from the file, or from the bounds.

    Variables that only have bounds get a span until there are two, and are then fixed.
    """
    window = dict(given or {})
    for name, value in (model.defaults.window or {}).items():
        window.setdefault(name, value)
    for name in (v for v in model.variables if v not in window):
        if name not in model.bounds:
            raise InputError(f"Give a grid: {model.name!r} has no window or bounds for {name}.")
        spans = sum(np.iterable(value) for value in window.values())
        middle = sum(model.bounds[name]) / 2
        window[name] = model.bounds[name] if spans < 2 else model.default_start.get(name, middle)
    return window


def window_grid(
    model: ModelData, window: Mapping[str, Any] | None = None, cells: int = DEFAULT_CELLS
) -> dict[str, Any]:
    """The grid over a window whose entries are pairs; numbers and arrays pass through."""
    return {
        name: axis(span[0], span[1], cells) if isinstance(span, tuple) else span
        for name, span in default_window(model, window).items()
    }
