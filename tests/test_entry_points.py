"""One table: every kind of model, through every entry point, with no step given.

Each kind has a stable state at x = 1 and another at x = -1, and starts go to the one on their side.
"""

from contextlib import closing

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import basins
from support import thorough

PARAMS, BOUNDS = {"k": 1.0}, {"x": (-2, 2), "y": (-2, 2)}
X = np.array([-1.2, -0.6, 0.6, 1.2])
GRID = {"x": X, "y": [0.1, 0.2]}
ENDS = basins.Templates({"left": (-1.1, 0), "right": (1.1, 0)}, radius=1)


def written(x="x - x^3", y="-k*y", **keywords):
    return basins.Model.from_equations({"x": x, "y": y}, PARAMS, BOUNDS, **keywords)


def function(t, u, params):
    return jnp.array([u[0] - u[0] ** 3, -params["k"] * u[1]])


KINDS = {
    "memory": (written(), {}),
    "order 1": (written(), {"alpha": 1}),
    "unequal orders": (written(), {"alpha": (0.9, 1)}),
    "function": (basins.Model(function, ["x", "y"], PARAMS, BOUNDS), {}),
    "forced": (written(y="-y + 0.01*cos(k*t)"), {}),
    "delay": (written(y="-y(t - k/4)"), {}),
    "map": (written("(x - x^3)/4", "-k*y/2", discrete=True), {}),
    "driven": (written().driven({"k": "k + exp(-t)"}), {}),
    "events": (written(events=[{"at": "k", "set": {"y": "y + 0.1"}}]), {}),
    "noise": (written(noise={"y": 0.001}), {}),
    "float32": (written(), {"dtype": "float32"}),
    "above 1": (written(), {"alpha": 1.1, "dx0": 0}),
}

REFUSED = {
    # Its state holds the slopes too, and the weights of its memory grow: no modes carry that.
    ("above 1", "lyapunov"): "orders up to 1",
    ("above 1", "regime_chart"): "orders up to 1",
    ("above 1", "attractors"): "orders up to 1",
    ("above 1", "fit"): r"orders in \(0, 1\]",
    ("forced", "equilibria"): "depends on time",
    ("driven", "equilibria"): "depends on time",
    ("forced", "branches"): "depends on time",
    ("driven", "branches"): "depends on time",
    # A tangent is not carried through a jump, whose time may move with the state.
    **{("events", call): "has events" for call in ("lyapunov", "regime_chart", "flow", "fit")},
}
WITH_NOISE = ("solve", "basin_map", "axis", "sweep", "equilibria", "first_passage", "branches")
"""The others need one outcome for each start."""


def is_split(m):
    left, right = m.labels.transpose("x", ...).values.reshape(2, -1)
    return {*left} == {m.names.index("left")} and {*right} == {m.names.index("right")}


def mapped(model, run, grid=GRID):
    return basins.basin_map(model, grid, classifier=ENDS, **run)


def explored(model, run):
    grid = {"x": X, "k": [0.8, 1.2], "y": 0.1}
    with closing(basins.explore(model, grid, classifier=ENDS, show=False, **run)) as explorer:
        return is_split(explorer.wait())


def flowed(model, run):
    with jax.enable_x64(True):
        end, slope = jax.value_and_grad(lambda x: basins.flow(model, 40)((x, 0.1), 0.9)[0])(0.6)
    return abs(float(end) - 1) < 0.01 and 0 < float(slope) < 0.01


def fitted(model, run):
    run = {k: v for k, v in run.items() if k != "dtype"} | {"t_end": 8}
    sol = basins.solve(model.with_params(k=1.2), (0.6, 1), **run)
    t = np.arange(9.0)
    data = {"t": t, "y": np.interp(t, sol.t, sol.x[:, 1])}
    found = basins.fit(model, data, "k", x0=(0.6, 1), alpha=run["alpha"], starts=1)
    return abs(found.values["k"] - 1.2) < 0.02


def near_one(values):
    return np.abs(np.abs(values) - 1).max() < 0.05


CALLS = {
    "solve": lambda m, run: near_one(basins.solve(m, (0.6, 0.1), **run).final[0]),
    "basin_map": lambda m, run: is_split(mapped(m, run)),
    "axis": lambda m, run: is_split(mapped(m, run, {"x": X, "k": [0.8, 1.2], "y": 0.1})),
    "sweep": lambda m, run: is_split(basins.sweep(m, GRID, "k", [1, 1.2], classifier=ENDS, **run)),
    "explore": explored,
    "check": lambda m, run: not basins.check(mapped(m, run)).comparisons["2 t_end"].changed,
    "classify": lambda m, run: (
        basins.classify(m, [(-1, 1), (1, 1)], classifier=ENDS, **run).labels.tolist() == [0, 1]
    ),
    "basin_fractions": lambda m, run: (
        basins.basin_fractions(m, {"x": (0.5, 1.2), "y": (0, 1)}, 50, classifier=ENDS, **run)[
            "right"
        ].share
        == 1
    ),
    "boundary_points": lambda m, run: (
        abs(basins.boundary_points(mapped(m, run), (-0.5, 0.1), (0.7, 0.1), tol=0.01).flat[0])
        < 0.02
    ),
    "bifurcation": lambda m, run: near_one(
        np.concatenate(basins.bifurcation(m, "k", [1, 1.2], (0.6, 0.1), **run).points)
    ),
    "lyapunov": lambda m, run: basins.lyapunov(m, (0.6, 0.1), **run).exponents[0] < 0,
    "regime_chart": lambda m, run: (
        basins.regime_chart(m, {"k": [1, 1.2]}, (0.6, 0.1), **run).exponent < 0
    ).all(),
    "attractors": lambda m, run: near_one(
        [a.orbit[-1, 0] for a in basins.attractors(mapped(m, run)).values()]
    ),
    "equilibria": lambda m, run: [e.is_stable(0.9) for e in basins.equilibria(m)] == [1, 0, 1],
    "tipping": lambda m, run: (
        abs(basins.tipping(m, (0, 0.1), "x", (-0.5, 0.7), classifier=ENDS, tol=0.01, **run).value)
        < 0.02
    ),
    "first_passage": lambda m, run: (
        0 < basins.first_passage(m, (0.3, 0.1), "x >= 0.9", **run).mean < 20
    ),
    "branches": lambda m, run: (
        [b.stable.all() for b in basins.branches(m, "k", (0.8, 1.2), 0.9).branches] == [1, 0, 1]
    ),
    "section": lambda m, run: basins.section(m, (0.3, 0.1), "x >= 0.9", **run).counts == 1,
    "strobe": lambda m, run: near_one(
        basins.section(m, (0.6, 0.1), every=5, transient=30, **run).points[:, 0]
    ),
    "flow": flowed,
    "fit": fitted,
}
QUICK_CALLS = ("solve", "axis", "lyapunov")


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
@pytest.mark.parametrize("call", [c if c in QUICK_CALLS else thorough(c) for c in CALLS])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_through_every_call(kind, call):
    model, run = KINDS[kind][0], {"alpha": 0.9, "t_end": 40} | KINDS[kind][1]
    noisy = kind == "noise" and call not in WITH_NOISE
    if reason := "has noise" if noisy else REFUSED.get((kind, call)):
        with pytest.raises(basins.InputError, match=reason):
            CALLS[call](model, run)
    else:
        assert CALLS[call](model, run)
