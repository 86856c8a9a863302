"""What it costs to find the attractors and label the runs, beyond integrating them."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import basins
from bench.measure import peak_memory, report, seconds


def _grid(window: Mapping[str, Any], cells: int) -> dict[str, Any]:
    return {k: basins.axis(v[0], v[1], cells) if np.ndim(v) else v for k, v in window.items()}


class Case(NamedTuple):
    equations: dict[str, str]
    window: dict[str, Any]  # a range or a value for each variable
    alpha: float
    t_end: float
    discrete: bool = False

    def calls(self, cells: int) -> tuple[Callable[[], Any], Callable[[], Any]]:
        ranges = {k: v for k, v in self.window.items() if np.ndim(v)}
        bounds = dict.fromkeys(self.window, next(iter(ranges.values()))) | ranges
        model = basins.Model.from_equations(self.equations, bounds=bounds, discrete=self.discrete)
        grid = _grid(self.window, cells)
        return _with_and_without(model, grid, alpha=self.alpha, t_end=self.t_end)


CASES = {
    "Hindmarsh and Rose's cycle and sink, order 0.9": Case(
        {"x": "y - x^3 + 3*x^2", "y": "1 - 5*x^2 - y"}, {"x": (-3, 3), "y": (-15, 5)}, 0.9, 400
    ),
    "Newton and Leipnik's two chaotic attractors, order 0.95": Case(
        {"x": "-0.4*x + y + 10*y*z", "y": "-x - 0.4*y + 5*x*z", "z": "0.175*z - 5*x*y"},
        {"x": (-0.6, 0.6), "y": 0, "z": (-0.5, 0.5)},
        0.95,
        400,
    ),
    "Ueda's five forced cycles, order 1": Case(
        {"x": "v", "v": "0.2*cos(t) - 0.08*v - x^3"}, {"x": (-2, 2), "v": (-2, 2)}, 1, 1000
    ),
    "A driven pendulum's two rotations, order 1": Case(
        {"x": "v", "v": "-0.2*v - sin(x) + 1.878 + 10.198*sin(t)"},
        {"x": (-math.pi, math.pi), "v": (-2, 1)},
        1,
        400,
    ),
    "Lorenz's 1984 model, with a sink, a cycle and chaos, order 1": Case(
        {
            "x": "-y^2 - z^2 + 0.255*(6.886 - x)",
            "y": "x*y - y - 4*x*z + 1.347",
            "z": "4*x*y + x*z - z",
        },
        {"x": (-1, 3), "y": (-2, 3), "z": 0},
        1,
        400,
    ),
    "Eight cycles of a map, order 1": Case(
        {"x": "3.55*y*(1 - y) - x", "y": "3.55*x*(1 - x) - y"},
        {"x": (0, 1), "y": (0, 1)},
        1,
        2000,
        discrete=True,
    ),
}
PAPERS = ("generalist", "cooperation", "feedback", "harvested", "holling", "mutualism")


def _with_and_without(
    model: basins.Model, grid: Mapping[str, Any], **run: Any
) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """The default map, and a plain `solve` of its starts at the steps that the map has chosen."""
    mapped = partial(basins.basin_map, model, grid, progress=False, **run)
    if rtol := mapped().options.get("rtol"):  # which also compiles
        run["rtol"] = rtol
    axes = np.meshgrid(*(grid[name] for name in model.variables), indexing="ij")
    x0 = np.stack(axes, axis=-1).reshape(-1, len(axes))
    return mapped, partial(basins.solve, model, x0, save_every=None, progress=False, **run)


def _report(what: str, calls: tuple[Callable[[], Any], ...]) -> None:
    labelled, plain = np.min([list(map(seconds, calls)) for _ in range(2)], axis=0)
    report(what, f"{labelled / plain - 1:+.0%}: {labelled - plain:.2f} s on {plain:.2f} s")


def overhead() -> None:
    """Maps of 256 x 256, and the papers' of 128 x 128, with their test of themselves."""
    for name, case in CASES.items():
        _report(name, case.calls(256))
    for name in PAPERS:
        model = basins.load_model(name)
        grid = _grid(model.defaults.get("window") or model.bounds, 128)
        _report(f"The {name} model, as its file has it", _with_and_without(model, grid))


_LATTICE = """
import sys, time, basins
cells, side = map(int, sys.argv[1:])
ring = {"u": "(1 - u^2 - v^2)*u - v", "v": "(1 - u^2 - v^2)*v + u"}
model = basins.Model.from_equations(
    {"x": "sin(2*pi*x)", "y": "sin(2*pi*y)"} | ring,
    bounds={"x": (0, side), "y": (0, side), "u": (-2, 2), "v": (-2, 2)},
)
def mapped(cells):
    axis = basins.axis(0, side, cells)
    grid = {"x": axis, "y": axis, "u": 1, "v": 0.5}
    return basins.basin_map(model, grid, 1, 50, classifier=basins.Nearest(angles={}))
mapped(2)
started = time.perf_counter()
m = mapped(cells)
layers = (m.labels, m.final, m.distance, m.status, m.arrived)
cycles = sum(name.startswith("C") for name in m.names)
print(time.perf_counter() - started, cycles, sum(a.nbytes for a in layers))
"""


def growth() -> None:
    """Whole maps of a lattice of cycles, each in a fresh process, once compiled."""
    for cells, side in ((256, 2), (512, 2), (1024, 2), (256, 32), (1024, 32)):
        peak, (spent, found, result) = peak_memory(_LATTICE, cells, side)
        report(
            f"{cells} x {cells} starts, {found:,.0f} of {side**2:,} cycles found",
            f"{spent:.1f} s, and {(peak - result) / 1e6:.0f} MB beyond the result",
        )
