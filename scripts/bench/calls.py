"""Whole calls, timed in a fresh process. It uses only what every release offers.

Given a call's name, it prints the seconds of the first call and the least of some later ones.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import basins

_FIGURE_5 = [0.89, 0.886, 0.885, 0.88, 0.85, 0.75]


def _square(model: basins.Model, cells: int) -> dict[str, np.ndarray]:
    return {name: basins.axis(*span, cells) for name, span in model.bounds.items()}


def _generalist(cells: int, orders: list[float]) -> Callable[[], Any]:
    grid = {"X": basins.axis(0, 0.004, cells), "Y": basins.axis(0, 24, cells)}
    model = basins.load_model("generalist")
    return partial(basins.sweep, model, grid, "alpha", orders, method="adaptive")


def _map(equations: dict[str, str], reach: float, cells: int, t_end: float) -> Callable[[], Any]:
    model = basins.Model.from_equations(equations, bounds=dict.fromkeys(equations, (-reach, reach)))
    return partial(basins.basin_map, model, _square(model, cells), 0.9, t_end)


def _ring(size: int, cells: int) -> Callable[[], Any]:
    names = [f"x{i}" for i in range(size)]
    equations = {x: f"{x} - {x}^3 + 0.1*({names[i - 1]} - {x})" for i, x in enumerate(names)}
    model = basins.Model.from_equations(equations)
    x0 = np.random.default_rng(0).uniform(-2, 2, (cells**2, size))
    return partial(basins.solve, model, x0, 0.8, 200, save_every=None)


def _stiff(equations: dict[str, str], x0: list[float], t_end: float) -> Callable[[], Any]:
    starts = np.outer(np.linspace(0.9, 1, 1024), x0)
    model = basins.Model.from_equations(equations)
    return partial(basins.solve, model, starts, 1, t_end, save_every=None)


_SINES = {"x": "y", "y": "-sin(x) - 0.3*y + 0.2*exp(-x^2)*cos(2*y)"}
_ROBERTSON = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}

CALLS: dict[str, Callable[[], Callable[[], Any]]] = {
    "The README's double well, 64 x 64": partial(
        _map, {"x": "v", "v": "0.05 + x - x^3 - 0.1*v"}, 2, 64, 50
    ),
    "The map of `make map`": lambda: partial(basins.basin_map, basins.load_model("generalist")),
    "Generalist, adaptive, 128 x 128 at order 0.75": partial(_generalist, 128, [0.75]),
    "The same at order 0.886": partial(_generalist, 128, [0.886]),
    "Figure 5, adaptive, six maps of 512 x 512": partial(_generalist, 512, _FIGURE_5),
    "A model of sines and exponentials, 256 x 256": partial(_map, _SINES, 4, 256, 100),
    "A ring of 4 variables, 16,384 starts": partial(_ring, 4, 128),
    "A ring of 6 variables, 16,384 starts": partial(_ring, 6, 128),
    "A ring of 30 variables, 256 starts": partial(_ring, 30, 16),
    "A ring of 100 variables, 64 starts": partial(_ring, 100, 8),
    "Robertson's problem to t = 10^5, 1,024 starts": partial(_stiff, _ROBERTSON, [1, 0, 0], 1e5),
    "Van der Pol at mu = 1000 to t = 2000, 1,024 starts": partial(
        _stiff, {"x": "v", "v": "1000*(1 - x^2)*v - x"}, [2, 0], 2000
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", basins.LabelWarning)
    call, times = CALLS[sys.argv[1]](), list[float]()
    while len(times) < 2 or (sum(times[1:]) < 3 and len(times) < 12):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    print(times[0], min(times[1:]))
