"""What the release 47e7c76 added, and the calls whose results it stored in data/format-2.

As in `released`, only its public interface is used.
"""

import numpy as np

import basins
from released import FUNCTION, GRID, STARTS, members
from support import QUICK, WELL

SWING = basins.Model.from_equations(
    {"x": "v", "v": "tilt + x - x^3 - 0.3*v"}, {"tilt": 0.05}, {"x": (-2, 2), "v": (-2, 2)}, "swing"
)
DELAYED = basins.Model.from_equations(
    {"x": "x - x^3 + 0.2*(x(t - tau) - x)", "y": "-y"}, {"tau": 1}, WELL.bounds, "delayed"
)
LOGISTIC = basins.Model.from_equations(
    {"x": "mu*x*(1 - x) - x"}, {"mu": 3}, {"x": (0, 1)}, "logistic", discrete=True
)
PLANE = {"x": basins.axis(-2, 2, 30), "v": basins.axis(-2, 2, 20)}
AXES = {"x": basins.axis(-1, 2, 20), "y": 1, "alpha": [0.7, 0.8, 1], "r": basins.axis(0, 0.2, 12)}
CHART = {"mu": basins.axis(2.6, 3.55, 450), "alpha": [0.9, 1]}

CHECKPOINTS = {
    "fixed": lambda **k: basins.basin_map(SWING, PLANE, 0.8, 40, 2**-4, settling_time=True, **k),
    "adaptive": lambda **k: basins.basin_map(SWING, PLANE, 0.8, 40, settling_time=True, **k),
    "order-1": lambda **k: basins.basin_map(SWING, PLANE, 1, 80, **k),
    "sweep": lambda **k: basins.sweep(SWING, PLANE, "alpha", [0.8, 1], t_end=80, **k),
    "clusters": lambda **k: basins.basin_map(
        WELL, GRID, 0.8, 20, classifier=basins.Clusters(5), **k
    ),
    "function": lambda **k: basins.basin_map(FUNCTION, GRID, 0.8, 20, **k),
    "axes": lambda **k: basins.basin_map(WELL, AXES, t_end=20, **k),
    "delay": lambda **k: basins.basin_map(DELAYED, GRID, **QUICK, **k),
    "times": lambda **k: basins.solve(WELL, STARTS[:300], 0.8, times=[1, 20], **k),
    "path": lambda **k: basins.solve(WELL, STARTS[:300], 0.8, 20, save_every=64, **k),
    "path-at-order-1": lambda **k: basins.solve(WELL, STARTS[:300], 1, 20, save_every=64, **k),
    "exponents": lambda **k: basins.lyapunov(WELL, STARTS[:400], 0.8, 2, 2**-4, **k),
    "chart": lambda **k: basins.regime_chart(LOGISTIC, CHART, 0.3, t_end=1000, **k),
}

SAVED = ("adaptive", "axes", "delay", "chart")
"""Those whose finished results are stored as files too."""


def outcome(result):
    """What a call found, with a row for each start."""
    if isinstance(result, basins.Solution):
        return result.final
    if isinstance(result, basins.BasinMap):
        return result.final.values.reshape(-1, 2)
    return np.ravel(result.exponents if hasattr(result, "growth") else result.exponent)


def added_surface():
    """The attributes of the kinds of result that `released` does not make."""
    found = basins.attractors(basins.basin_map(WELL, GRID, **QUICK))
    results = {
        "lyapunov": CHECKPOINTS["exponents"](),
        "attractors": found,
        "attractor": found["E1"],
        "regime_chart": CHECKPOINTS["chart"](),
        "classify": basins.classify(WELL, STARTS, **QUICK),
    }
    return {
        f"{kind}.{name}": each
        for kind, result in results.items()
        for name, each in members(result).items()
    }
