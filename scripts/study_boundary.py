"""Is the boundary of P32's basin fractal? The generalist paper leaves this open."""

import numpy as np
from gallery import Section, panels

import basins

SOURCE = (
    "The generalist paper's open question. Each row is a refined map of the Figure 5 window at the "
    "paper's step. An uncertainty exponent of 1 means a smooth boundary; its error is that of the "
    "fit. Since a coarse map could hide fine structure, a transect 1,000 times shorter than a cell "
    "is also laid across the boundary at each of several places, and its changes of label counted."
)
model = basins.load_model("generalist")
WINDOW = {"X": (0, 0.004), "Y": (0, 24)}


def crossings(m: basins.BasinMap, places: int, starts: int) -> list[int]:
    """The changes of label on transects that span one cell, then 1/32 and 1/1,000 of one."""
    grid, found = m.grid, []
    pairs = np.argwhere(np.diff(m.labels.values, axis=0))
    for i, j in pairs[np.linspace(0, len(pairs) - 1, places).astype(int)]:
        low, high = grid["X"][i : i + 2]
        for _ in range(3):
            x = np.linspace(low, high, starts)
            line = basins.basin_map(model, {"X": x, "Y": grid["Y"][j]}, **m.options)
            changes = np.flatnonzero(np.diff(line.labels))
            found.append(len(changes))
            low, high = x[changes[0] : changes[0] + 2]
    return found


with Section("boundary", "Is the boundary fractal?", SOURCE) as page:
    cells, dt = page.pick(512, 24), page.pick(2**-8, 2**-3)
    grid = {name: basins.axis(*span, cells) for name, span in WINDOW.items()}
    figure, axes = panels(2, 4)
    rows, fractal = [], []
    cases = [(order, t_end) for t_end in (500, 1000) for order in (0.85, 0.88, 0.886, 0.89)]
    for ax, (order, t_end) in zip(axes, cases[:: page.pick(1, 7)], strict=False):
        m = basins.basin_map(model, grid, order, t_end, dt, refine=not page.quick)
        m.plot(ax=ax)
        fit, verdict = basins.uncertainty_exponent(m), basins.fractal_test(m)
        counts = crossings(m, page.pick(4, 1), 32)
        fractal.append(bool(verdict))
        rows.append((
            f"{order}", f"{t_end}", f"{m.fractions()['P32']:.2%}", f"{fit.exponent:.3f} ± {fit.error:.3f}",
            f"{basins.basin_entropy(m).boundary:.3f}", "yes" if verdict else "no", f"{max(counts)}",
        ))  # fmt: skip
        print(*rows[-1])
    header = "Order", "t_end", "Share of P32", "Exponent", "Boundary entropy", "Fractal"
    page.table((*header, "Most changes on a transect"), rows)
    page.parts.append(f"**{sum(fractal)} of these {len(rows)} maps test as fractal.**")
    page.show(figure, "maps", "The maps. The critical order lies between 0.88 and 0.886.")
