"""Is the boundary of P32's basin fractal? The generalist paper leaves this open."""

import numpy as np

import basins
from gallery import Section, panels, share_legend

SOURCE = (
    "The generalist paper's open question. Each row is a refined map of the Figure 5 window at the "
    "paper's step. An uncertainty exponent of 1 means a smooth boundary; the error is that of the "
    "fit. Since a map could hide finer structure, transects of 32 starts also cross the boundary "
    "at four places, at 1, 1/31 and 1/961 of a cell's length. A fractal would keep showing several "
    "changes of label as they shrink."
)
model = basins.load_model("generalist")
WINDOW = {"X": (0, 0.004), "Y": (0, 24)}


def crossings(m: basins.BasinMap, places: int, starts: int) -> list[int]:
    """The most changes of label on transects that span a cell, then ever smaller parts of it."""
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
    return np.reshape(found, (places, 3)).max(axis=0).tolist()


with Section("boundary", "Is the boundary fractal?", SOURCE) as page:
    cells, dt = page.pick(512, 24), page.pick(2**-8, 2**-3)
    grid = {name: basins.axis(*span, cells) for name, span in WINDOW.items()}
    figure, axes = panels(2, 4)
    rows, fractal = [], []
    cases = [(order, t_end) for t_end in (500, 1000) for order in (0.85, 0.88, 0.886, 0.89)]
    for ax, (order, t_end) in zip(axes, cases[:: page.pick(1, 7)], strict=False):
        m = basins.basin_map(model, grid, order, t_end, dt, refine=not page.quick)
        m.plot(ax=ax)
        ax.set_title(f"α = {order}, t = {t_end}")
        fit, verdict = basins.uncertainty_exponent(m), basins.fractal_test(m)
        counts = crossings(m, page.pick(4, 1), 32)
        fractal.append(bool(verdict))
        share, entropy = m.fractions()["P32"], basins.basin_entropy(m).boundary
        measures = f"{share:.2%}", f"{fit.exponent:.3f} ± {fit.error:.3f}", f"{entropy:.3f}"
        rows.append(
            (
                f"{order}",
                f"{t_end}",
                *measures,
                "yes" if verdict else "no",
                ", ".join(map(str, counts)),
            )
        )
        print(*rows[-1])
    header = "Order", "t_end", "Share of P32", "Exponent", "Boundary entropy", "Fractal"
    page.table((*header, "Most changes, by transect"), rows)
    page.parts.append(f"**{sum(fractal)} of these {len(rows)} maps test as fractal.**")
    share_legend(figure)
    page.show(figure, "maps", "The maps. The critical order lies between 0.88 and 0.886.")

    cells = page.pick(200, 24)
    tip = {"X": basins.axis(0.0008, 0.00095, cells), "Y": basins.axis(9.3, 10.1, cells)}
    m = basins.basin_map(model, tip, 0.886, 500, dt)
    page.show(
        m.plot(),
        "bands",
        "There is fine structure all the same. At order 0.886 and t = 500 the tip of the island is "
        "wrapped in bands that thin out rapidly; where one is thinner than a cell, it shows as "
        f"specks. Bands lower the exponent, here to {basins.uncertainty_exponent(m).exponent:.2f}.",
    )
