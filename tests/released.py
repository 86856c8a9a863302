"""What the release f672670 offered, and the calls whose results it stored in data/format-1.

Only its public interface is used here, so that the same file describes it and every later release.
"""

import inspect

import jax.numpy as jnp
import numpy as np
import typer.main

import basins
from support import QUICK, WELL

GRID = {"x": basins.axis(-1, 2, 40), "y": basins.axis(-1, 1, 24)}
TILT = np.array([0.1, 0.0])


def _field(t, x, params):
    damping = jnp.interp(x[1], np.array([-1.0, 1.0]), np.array([1.0, 2.0]))
    return TILT + np.eye(2) @ jnp.array([x[0] - x[0] ** 3, -params["k"] * damping * x[1]])


FUNCTION = basins.Model(_field, ["x", "y"], {"k": 1}, WELL.bounds, "function")
STARTS = np.random.default_rng(0).uniform(-1, 1, (800, 2))
ENDS = basins.Templates({"left": (-1, 0), "right": (1, 0)}, tail=5)

CHECKPOINTS = {
    "map": lambda **k: basins.basin_map(WELL, GRID, **QUICK, settling_time=True, **k),
    "sweep": lambda **k: basins.sweep(WELL, GRID, "r", [0, 0.2], **QUICK, **k),
    "refined": lambda **k: basins.basin_map(WELL, GRID, 0.8, 20, 2**-7, refine=True, **k),
    "clusters": lambda **k: basins.basin_map(
        WELL, GRID, **QUICK, classifier=basins.Clusters(5), **k
    ),
    "function": lambda **k: basins.basin_map(FUNCTION, GRID, **QUICK, **k),
    "solve": lambda **k: basins.solve(WELL, STARTS, **QUICK, save_every=200, **k),
    "sample": lambda **k: basins.basin_fractions(
        WELL, n=800, alpha=0.8, t_end=20, dt=2**-7, refine=True, **k
    ),
}


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name not in ("self", "cls")
    ]


def members(value):
    """Each public attribute of an instance, with its parameters if it is a method."""
    inherited = dir(tuple) + dir(list)
    names = [n for n in dir(value) if not n.startswith("_") and n not in inherited]
    found = {n: inspect.getattr_static(type(value), n, None) for n in names}
    return {
        n: _parameters(getattr(value, n)) if inspect.isfunction(a) or n == "from_equations" else []
        for n, a in found.items()
    }


def _results():
    m = basins.basin_map(WELL, GRID, **QUICK)
    sol = basins.solve(WELL, (0.5, 1), **QUICK)
    data = {"t": sol.t, "x": sol.x[:, 0]}
    check, explorer = basins.check(m), basins.explore(m, show=False)
    explorer.close()
    return {
        "Model": WELL,
        "Nearest": basins.Nearest(),
        "Templates": ENDS,
        "Clusters": basins.Clusters(5),
        "BasinMap": m,
        "Solution": sol,
        "Equilibrium": basins.equilibria(WELL)[0],
        "equilibria": basins.equilibria(WELL),
        "stability_chart": basins.stability_chart(WELL, {"r": [0, 1], "k": [1, 2]}, 0.8),
        "bifurcation": basins.bifurcation(WELL, "r", [0], (1, 1), **QUICK),
        "fit": basins.fit(WELL, data, "alpha", x0=(0.5, 1), alpha=0.8, dt=2**-4, starts=1),
        "explore": explorer,
        "check": check,
        "comparison": check.comparisons["dt/2"],
        "basin_fractions": basins.basin_fractions(WELL, n=960, **QUICK)["E1"],
        "basin_entropy": basins.basin_entropy(m),
        "uncertainty_exponent": basins.uncertainty_exponent(m),
        "fractal_test": basins.fractal_test(m),
        "resilience": basins.resilience(m, (1, 0), tol=0.5),
    }


def python_surface():
    """The parameters of every public callable, and the attributes of every kind of result."""
    surface = {}
    for name in basins.__all__:
        value = getattr(basins, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        surface[name] = [] if is_error else _parameters(value)
    for kind, result in _results().items():
        surface |= {f"{kind}.{name}": each for name, each in members(result).items()}
    return surface


def command_surface(app):
    """For each command, each spelling of a flag or argument with its kind and default."""
    return {
        name: {
            flag: [p.param_type_name, p.multiple, getattr(p, "is_flag", False), str(p.default)]
            for p in command.params
            for flag in (p.opts if p.param_type_name == "option" else [p.metavar or p.name])
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
