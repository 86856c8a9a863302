"""The generalist model's equilibria and their basins' shares over the predator's harvest."""

import numpy as np

import basins
from gallery import Section, panels, share_legend

SOURCE = (
    "The branches are over the predator's harvest E2, at the paper's other parameters. The shares "
    "are of 128 x 128 starts in the paper's window, at t = 10^6 and with adaptive steps."
)
ORDERS, SPAN = (0.6, 0.75, 0.88), (0, 0.036)

model = basins.load_model("generalist")

with Section("branches", "The generalist model over its harvest", SOURCE) as page:
    cells, harvests = page.pick(128, 6), basins.axis(*SPAN, page.pick(18, 2))
    grid = {"X": basins.axis(0, 0.004, cells), "Y": basins.axis(0, 24, cells)}
    figure, axes = panels(2, len(ORDERS), sharex=True, sharey="row", height_ratios=(3, 1))
    rows = []
    for ax, beneath, order in zip(axes, axes[len(ORDERS) :], ORDERS, strict=False):
        s = basins.sweep(model, grid, "E2", harvests, alpha=order, t_end=10**6, method="adaptive")
        d = basins.branches(model, "E2", SPAN, order)
        d.plot(variables=["Y"], sweep=s, ax=(ax, beneath))
        ax.set_title(f"α = {order}")
        values = {p.kind: f"{p.value:.6f}" for p in d.points}
        share = np.ravel(s.fractions()["P32"])[0]
        rows.append((f"{order}", *(values[k] for k in ("hopf", "fold", "branch")), f"{share:.1%}"))
    share_legend(figure)
    figure.set_size_inches(10.5, 4.4)
    caption = (
        "The branches are the same at every order, and their stability is not. The higher the "
        "order, the smaller the harvest at which P32 loses its stability, and the fewer starts "
        "reach it before that."
    )
    page.show(figure, "harvest", caption)
    last = f"P32's share at E2 = {harvests[0]:g}"
    page.table(("Order", "Hopf point", "Fold", "Branch point", last), rows)
