"""How basins change as a delay grows."""

import numpy as np

import basins
from gallery import Section

SOURCE = (
    "A double well with delayed feedback, D x = v and D v = x - x³ - 0.3 v + 0.8 (x - x(t - τ)), "
    "at order 0.95. The past is the constant start, and the step is 2^-6."
)
model = basins.Model.from_equations(
    {"x": "v", "v": "x - x^3 - 0.3*v + 0.8*(x - x(t - tau))"},
    {"tau": 0},
    {"x": (-3, 3), "v": (-3, 3)},
    "delayed well",
)
ORDER, DT = 0.95, 2**-6

with Section("delay", "Basins as a delay grows", SOURCE) as page:
    cells, t_end = page.pick(200, 8), page.pick(400, 50)
    grid = {name: basins.axis(-3, 3, cells) for name in model.variables}
    critical = basins.equilibria(model)["E3"].critical_delay(ORDER)
    delays = np.round(critical * np.array(page.pick([0, 0.4, 0.7, 0.85, 0.95, 1.1], [0])), 2)
    s = basins.sweep(model, grid, "tau", delays, alpha=ORDER, t_end=t_end, dt=DT)
    caption = (
        "The delay works against the damping, so the basins wind ever more tightly, until a "
        f"cycle round both wells takes most starts. The wells stay stable up to τ = {critical:.4f}."
    )
    page.show(s.plot(), "basins", caption)
    rows = [
        (
            f"{tau:g}",
            name,
            f"{m.fractions()[name]:.1%}",
            a.kind,
            f"{a.period:.3f}" if a.period else "",
        )
        for tau, m in zip(delays, s.frames, strict=True)
        for name, a in basins.attractors(m, probes=10).items()
    ]
    page.table(("τ", "Label", "Share", "Kind", "Period"), rows)
