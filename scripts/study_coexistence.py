"""Attractors of different kinds, found side by side by one call with no options."""

import numpy as np

import basins
from gallery import Section, panels

SOURCE = (
    "Each map is `basins.basin_map(model, grid, alpha)`, which chooses the span and the tolerance. "
    "The first model is Lorenz's of the atmosphere's circulation, Tellus A 36 (1984) 98-110, with "
    "a = 0.255, b = 4, F = 6.886 and G = 1.347. The second is Leipnik and Newton's rigid body with "
    "feedback, Physics Letters A 86 (1981) 63-67."
)
ORDER = 0.999
CIRCULATION = basins.Model.from_equations(
    {"x": "-y^2 - z^2 + a*(F - x)", "y": "x*y - b*x*z - y + G", "z": "b*x*y + x*z - z"},
    {"a": 0.255, "b": 4, "F": 6.886, "G": 1.347},
    {"x": (-2, 3), "y": (-3, 3), "z": (-3, 3)},
    "Lorenz-84",
)
RIGID_BODY = basins.Model.from_equations(
    {"x": "-0.4*x + y + 10*y*z", "y": "-x - 0.4*y + 5*x*z", "z": "0.175*z - 5*x*y"},
    bounds=dict.fromkeys("xyz", (-0.8, 0.8)),
    name="Newton-Leipnik",
)


def study(page: Section, name: str, m: basins.BasinMap, caption: str) -> list[np.ndarray]:
    """It returns a start of each attractor."""
    found = basins.attractors(m, probes=page.pick(50, 2))
    chosen = f"The call chose t_end = {m.t_end:g} and rtol = {m.options['rtol']:g}."
    page.show(found.plot(), name, f"{caption} {chosen}")
    rows = [
        (
            label,
            f"{m.fractions()[label]:.1%}",
            a.kind,
            f"{a.period:.3f}" if a.period else "",
            "" if a.equilibrium else f"{a.exponent:z.3f} ± {a.error:.3f}",
        )
        for label, a in found.items()
    ]
    page.table(("Label", "Share", "Kind", "Period", "Largest exponent"), rows)
    print(m)
    return [a.start for a in found.values()]


def crossings(page: Section, start: np.ndarray) -> None:
    """By another method than the map's, and for far longer."""
    run = basins.solve(CIRCULATION, start, ORDER, page.pick(20_000, 100), 2**-9, save_every=8)
    x = run.x[len(run.x) // 2 :]
    i = np.flatnonzero((x[:-1, 1] <= 0) & (x[1:, 1] > 0))
    points = x[i] + (x[i, 1] / (x[i, 1] - x[i + 1, 1]))[:, None] * (x[i + 1] - x[i])
    figure, (ax,) = panels(1, 1)
    ax.plot(points[:, 0], points[:, 2], ".", markersize=1)
    ax.set(xlabel="x", ylabel="z")
    caption = (
        "The rarest attractor is a torus, which the tests of kind leave open because it comes in "
        "two bands. Where a run of `abm` crosses y = 0 between t = 10,000 and 20,000, it draws two "
        "closed curves."
    )
    page.show(figure, "torus", caption)


with Section("coexistence", "Attractors of different kinds in one map", SOURCE) as section:
    cells = section.pick(200, 2)
    grid = {"x": basins.axis(-1, 3, cells), "y": basins.axis(-2, 3, cells), "z": 0}
    caption = "With a slight memory, a sink, a cycle, chaos and a torus coexist."
    starts = study(section, "circulation", basins.basin_map(CIRCULATION, grid, ORDER), caption)
    crossings(section, starts[-1])
    grid = {"x": basins.axis(-0.6, 0.6, cells), "y": 0, "z": basins.axis(-0.5, 0.5, cells)}
    caption = "At order 0.95 two equilibria have become stable, beside two chaotic attractors."
    study(section, "rigid-body", basins.basin_map(RIGID_BODY, grid, 0.95), caption)
