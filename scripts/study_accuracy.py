"""The fast path against an independent solver, and refined maps against exhaustive ones."""

import json
from pathlib import Path

import numpy as np
from scipy import ndimage

import basins
from gallery import Section

SOURCE = "The generalist model at the paper's settings, against the references in `tests/data`."
DATA = Path(__file__).parents[1] / "tests" / "data"
model = basins.load_model("generalist")


def endpoints(page: Section) -> None:
    references, rows = json.loads((DATA / "endpoints-long.json").read_text()), []
    for order in sorted({row["alpha"] for row in references})[: page.pick(None, 1)]:
        x0, want = (
            [row[key] for row in references if row["alpha"] == order] for key in ("x0", "final")
        )
        runs = [
            basins.solve(model, x0, order, save_every=None, memory_tol=tol) for tol in (1e-6, 1e-10)
        ]
        rows.append((f"{order}", *(f"{np.abs(sol.final / want - 1).max():.1e}" for sol in runs)))
    page.parts.append("Largest relative error of an endpoint after 128,000 steps:")
    page.table(("Order", "Default", "`memory_tol=1e-10`"), rows)


def reference_maps(page: Section) -> None:
    rows = []
    for row in json.loads((DATA / "generalist-maps.json").read_text())[: page.pick(None, 1)]:
        part = slice(None, None, page.pick(1, 4))
        grid = {name: basins.axis(*row[name])[part] for name in "XY"}
        want = np.array([[c == "#" for c in line] for line in row["rows"]]).T[part, part]
        double, single = (
            basins.basin_map(model, grid, row["alpha"], dtype=dtype).labels.values
            for dtype in ("float64", "float32")
        )
        rows.append((f"{row['alpha']}", f"{(double != want).sum()}", f"{(single != double).sum()}"))
    page.parts.append(f"Pixels that differ, of {want.size:,}:")
    page.table(("Order", "Float64 from the reference", "Float32 from float64"), rows)


def refinement(page: Section) -> None:
    cells = page.pick(256, 16)
    window = {"X": basins.axis(0, 0.004, cells), "Y": basins.axis(0, 24, cells)}
    well = basins.Model.from_equations(
        {"x": "v", "v": "x - x^3 - 0.02*v"}, bounds=dict.fromkeys("xv", (-2, 2)), name="double well"
    )
    cases = [(model, window, order, 500, page.pick(2**-8, 2**-3)) for order in (0.89, 0.886, 0.75)]
    cases.append((well, dict.fromkeys("xv", basins.axis(-3, 3, cells)), 0.997, 500, 2**-7))
    rows = []
    for case in cases[: page.pick(None, 1)]:
        refined, exhaustive = (basins.basin_map(*case, refine=refine) for refine in (True, False))
        regions = [ndimage.label(m.labels == 1, np.ones((3, 3)))[1] for m in (refined, exhaustive)]
        rows.append((
            f"{case[0].name}, {case[2]}", f"{int((refined.labels != exhaustive.labels).sum())}",
            "{} and {}".format(*regions), f"{float((refined.step == refined.dt).mean()):.1%}",
        ))  # fmt: skip
    page.parts.append(f"Refined against exhaustive maps, at {cells} x {cells}:")
    page.table(
        ("Model, order", "Pixels that differ", "Regions in each", "Computed at the asked step"),
        rows,
    )
    page.show(refined.plot(), "folded", "The finely folded case: D x = v, D v = x - x^3 - 0.02 v.")


with Section("accuracy", "Accuracy", SOURCE) as section:
    endpoints(section)
    reference_maps(section)
    refinement(section)
