"""What branches cost beside a map, and the 0-1 test beside a plain chart."""

from functools import partial
from typing import Any

import numpy as np

import basins
from bench.measure import peak_memory, race, report

_FIRST_CALL = """
import sys, time
import basins
from basins import basin_map, branches

def written(equations, params, bounds):
    return basins.Model.from_equations(equations, params, dict.fromkeys(equations, bounds))

ring = {f"x{k}": f"r - x{k} + 3/(1 + x{(k + 1) % 4}^3)" for k in range(4)}
model, *over = [
    (basins.load_model("generalist"), "E2", (0, 0.04)),
    (written({"x": "v", "v": "r + x - x^3 - 0.1*v"}, {"r": 0.05}, (-2, 2)), "r", (-1, 1)),
    (written({"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}, {"r": 15}, (-30, 30)),
     "r", (0, 30)),
    (written(ring, {"r": 0.1}, (0, 5)), "r", (0, 2)),
][int(sys.argv[1])]
run = {"alpha": 0.9 if int(sys.argv[1]) else 0.75}
started = time.perf_counter()
if sys.argv[2] == "map":
    basin_map(model, method="adaptive", progress=False, **run)
else:
    branches(model, *over, **run)
print(time.perf_counter() - started)
"""
_MODELS = ("the generalist model", "a double well", "Lorenz's system", "a ring of four genes")
_CHART = """
import sys
import basins
model = basins.Model.from_equations({"x": "r*x*(1 - x) - x"}, {"r": 3}, discrete=True)
plane, t_end = {"r": basins.axis(2.8, 4, 4096)}, int(sys.argv[1])
basins.regime_chart(model, plane, [0.3], alpha=1, t_end=t_end, measures=["zero_one"])
"""


def branches() -> None:
    """Each is the first call of a fresh process. They take turns, three times."""
    for k, name in enumerate(_MODELS):
        times = [
            [peak_memory(_FIRST_CALL, k, call)[1][0] for call in ("branches", "map")]
            for _ in range(3)
        ]
        ours, mapped = np.min(times, axis=0)
        report(f"Branches of {name}, and its first map", f"{ours:.2f} s and {mapped:.2f} s")


def zero_one() -> None:
    henon = basins.Model.from_equations(
        {"x": "1 - a*x^2 + y - x", "y": "b*x - y"}, {"a": 1.4, "b": 0.3}, discrete=True
    )
    a, c = basins.axis(0.2, 1.4, 128), basins.axis(20, 30, 32)
    charts: dict[str, tuple[Any, ...]] = {
        "Chen's system, 32 x 32": (
            basins.load_model("chen"),
            {"alpha": basins.axis(0.8, 1, 32), "c": c},
            {"t_end": 200},
        ),
        "Hénon's map, 128 x 128, 4,000 iterates": (
            henon,
            {"a": a, "b": basins.axis(0, 0.3, 128)},
            {"x0": (0.1, 0.1), "alpha": 1, "t_end": 4000},
        ),
    }
    for name, (model, plane, run) in charts.items():
        chart = partial(basins.regime_chart, model, plane, progress=False, **run)
        plain, tested = race(chart, partial(chart, measures=["zero_one"]))
        report(f"A chart of {name}", f"{plain:.1f} s; {tested / plain:.2f} times with the 0-1 test")
    short, long = (peak_memory(_CHART, t_end)[0] / 1e6 for t_end in (4000, 400_000))
    report(
        "Peak memory of such a chart at 4,000 and 400,000 iterates",
        f"{short:.0f} and {long:.0f} MB",
    )
