"""Figures 1 to 5 of the generalist paper, and two of the studies that it leaves open."""

import numpy as np
from scipy import ndimage

import basins
from gallery import Section, mark_value, panels, share_legend

SOURCE = (
    "Alqahtani, El-Shahed and Mottram, Letters in Biomathematics 6 (2019) 32-49, "
    "doi:10.1080/23737867.2019.1656115. The step is 2^-8 and maps end at t = 500, as in the paper."
)
model = basins.load_model("generalist")
found = basins.equilibria(model)
p31, p32 = found["P31"], found["P32"]


def window(cells: int, x: float = 0.004, y: float = 24) -> dict[str, np.ndarray]:
    return {"X": basins.axis(0, x, cells), "Y": basins.axis(0, y, cells)}


def portraits(page: Section, orders: list[float], t_end: float, name: str, caption: str) -> None:
    figure, axes = panels(-(-len(orders) // 3), min(len(orders), 3))
    for ax, order in zip(axes, orders, strict=True):
        sol = basins.solve(model, (0.0005, 8), order, t_end, page.pick(2**-8, 2**-3), save_every=4)
        sol.plot_phase(ax=ax, linewidth=0.8)
        ax.plot(*p32.state, "k.")
        ax.set_title(f"α = {order}")
        ax.locator_params(axis="x", nbins=3)
        if order > p32.critical_order:
            ax.set(xlim=(0, 0.002), ylim=(5, 12))
    axes[0].legend([axes[0].lines[1], axes[0].lines[2]], ["start", "P32"], loc="lower right")
    page.show(figure, name, caption)


def trajectories(page: Section) -> None:
    dt = page.pick(2**-8, 2**-3)
    page.claim("P31 = (0.9956, 20.9009)", "({:.6f}, {:.6f})".format(*p31.state))
    page.claim("P32 = (0.0005, 8.0015)", "({:.9f}, {:.6f})".format(*p32.state))
    page.claim("Critical order 0.88406", f"{p32.critical_order:.6f}")
    dimensional = basins.equilibria(basins.generalist_from_dimensional())["P32"]
    page.claim("The same, from its dimensional values", f"{dimensional.critical_order:.6f}")
    ends = [basins.solve(model, alpha=order, dt=dt).final for order in (1, 0.8)]
    page.claim(
        "From (0.0005, 8), order 1 goes to P31 and 0.8 to P32",
        " and ".join("({:.4f}, {:.4f})".format(*end) for end in ends),
    )
    portraits(page, [1, 0.8], 500, "figure1", "Figure 1: trajectories from (0.0005, 8).")
    orders = [1, 0.96, 0.93, 0.91, 0.9, 0.89]
    portraits(page, orders, 700, "figure2", "Figure 2: escape from P32 above the critical order.")

    def turns(order: float) -> int:
        return basins.turns(basins.solve(model, alpha=order, t_end=2000, dt=dt, save_every=8), p32)

    page.claim(
        "Turns round P32 grow as the order falls", ", ".join(f"{turns(a)} at {a}" for a in orders)
    )
    figure, (ax,) = panels(1, 1)
    fine = p32.critical_order + np.geomspace(0.003, 1 - p32.critical_order, page.pick(40, 3))
    ax.plot(fine, [turns(min(order, 1)) for order in fine], ".")
    mark_value(ax, p32.critical_order, "critical order")
    ax.set(xlabel="α", ylabel="full turns before escape")
    page.show(figure, "figure3", "Figure 3: turns round P32.")


def regions(m: basins.BasinMap) -> str:
    """At a fine grid, a filament that is thinner than a cell shows as specks."""
    parts = ndimage.label(m.labels == m.names.index("P32"), np.ones((3, 3)))[0]
    sizes = np.bincount(parts.ravel())[1:]
    specks = f" (and {(sizes < 5).sum()} specks of under 5 pixels)" * bool((sizes < 5).any())
    return f"{(sizes >= 5).sum()} at {m.alpha}{specks}"


def maps(page: Section) -> None:
    cells, run = page.pick(512, 20), {"dt": page.pick(2**-8, 2**-3), "refine": not page.quick}
    wide = basins.basin_map(model, window(cells, 0.1, 30), 0.75, **run)
    page.claim("P32's basin is much smaller at 0.75", f"{wide.fractions()['P32']:.2%} of Figure 4")
    page.show(wide.plot(), "figure4", "Figure 4: the basins at order 0.75.")

    s = basins.sweep(model, window(cells), "alpha", [0.89, 0.886, 0.885, 0.88, 0.85, 0.75], **run)
    page.claim("Two disconnected regions at the highest orders", "; ".join(map(regions, s.frames)))
    page.show(s.plot(), "figure5", f"Figure 5, at {cells} x {cells}, refined.")
    check = basins.check(s.frames[-1], sample=page.pick(8192, 200))
    change = check.comparisons["dt/2"].area_change["P32"]
    page.claim(
        "The area changes by under 5% at a smaller step",
        f"{change:+.2%} at order 0.75 and half the step, on {check.count:,} sampled starts",
    )

    orders = np.concatenate([np.arange(0.9, 0.8795, -0.001), np.arange(0.87, 0.595, -0.01)])
    s = basins.sweep(model, window(page.pick(256, 20)), "alpha", orders[:: page.pick(1, 20)], **run)
    s.animate(page.file("orders.gif", "The map as the order falls."))
    page.show(s.plot_fractions(), "shares", "The shares of the window against the order.")

    figure, axes = panels(2, 3)
    for ax, alpha in zip(
        axes, [(0.7, 1), (0.8, 1), (0.8, 0.95), (1, 0.7), (1, 0.8), (0.95, 0.8)], strict=True
    ):
        # With the prey at order 1, abm pushes a few tiny populations below zero.
        method = "trapezoid" if alpha[0] == 1 else "abm"
        basins.basin_map(model, window(page.pick(256, 20)), alpha, method=method, **run).plot(ax=ax)
        ax.set_title(f"α = {alpha}")
    share_legend(figure)
    page.show(figure, "unequal", "Left open by the paper: unequal orders for (X, Y).")

    count = page.pick(60, 3)
    plane = {"E1": basins.axis(0, 0.3, count), "E2": basins.axis(0, 0.1, count)}
    chart = basins.stability_chart(model, plane, 0.85)
    page.show(chart.plot(), "harvesting", "Left open too: stability over the two harvesting rates.")


with Section("generalist", "A generalist predator", SOURCE) as section:
    trajectories(section)
    maps(section)
