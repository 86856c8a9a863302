"""What becomes of P32's region as the horizon grows, on both sides of the critical order."""

from typing import Any

import numpy as np

import basins
from gallery import Section, panels, share_legend

SOURCE = (
    "The generalist paper ends its runs at t = 500. The adaptive method reaches 10^6, here at "
    "`rtol=1e-5` on the window of Figure 5. P32 is stable below the order 0.884055."
)
model = basins.load_model("generalist")
NEAREST = basins.Nearest(["P31", "P32"])


def basin_map(cells: int, order: float, t_end: float, **more: Any) -> basins.BasinMap:
    grid = {"X": basins.axis(0, 0.004, cells), "Y": basins.axis(0, 24, cells)}
    return basins.basin_map(model, grid, order, t_end, rtol=page.pick(1e-5, 1e-4), **more)


with Section("horizon", "P32's basin in the long run", SOURCE) as page:
    orders = page.pick((0.88, 0.883, 0.885, 0.886, 0.89), (0.88, 0.89))
    horizons, cells = np.logspace(2, 6, page.pick(17, 3)), page.pick(32, 16)
    figure, (ax,) = panels(1, 1)
    figure.set_size_inches(5, 3.2)
    rows = []
    for order, marker in zip(orders, "osD^v", strict=False):
        maps = (basin_map(cells, order, t_end, classifier=NEAREST) for t_end in horizons)
        shares = [m.fractions()["P32"] for m in maps]
        ax.semilogx(
            horizons, 100 * np.array(shares), marker=marker, markersize=4, label=f"α = {order}"
        )
        rows.append((f"{order}", *(f"{share:.1%}" for share in shares[:: page.pick(4, 1)])))
    ax.set(xlabel="length of the run", ylabel="share of P32 (%)")
    figure.legend(loc="outside right center", frameon=False)
    page.table(("Order", *(f"t = {t:,.0f}" for t in horizons[:: page.pick(4, 1)])), rows)
    page.show(figure, "shares", f"The share of {cells} x {cells} starts that is nearest to P32.")

    orders, cells = page.pick((0.85, 0.883, 0.886), (0.88,)), page.pick(160, 16)
    figure, axes = panels(2, len(orders))
    for ax, (t_end, order) in zip(axes, ((t, a) for t in (500, 1e6) for a in orders), strict=True):
        basin_map(cells, order, t_end).plot(ax=ax)
        ax.set_title(f"α = {order}, t = {t_end:,.0f}")
    share_legend(figure)
    page.show(figure, "limits", "The maps at t = 500 and at 10^6. Hatched runs still circle P32.")
