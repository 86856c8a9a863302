"""Damping by memory and by harvesting, and the basins of the three-species model."""

import basins
from gallery import Section, panels

SOURCE = (
    "Amirian et al., Heliyon (2020) e04816, doi:10.1016/j.heliyon.2020.e04816. Its caption gives "
    "psi as both 19 and 15; this is 15."
)
harvested, mutualism = basins.load_model("harvested"), basins.load_model("mutualism")


def damping(page: Section) -> None:
    cases: dict[str, dict[str, tuple[basins.Model, float]]] = {
        "A lower order damps the oscillation": {f"α = {a}": (harvested, a) for a in (1, 0.9, 0.8)},
        "So does harvesting": {f"e2 = {e}": (harvested.with_params(e2=e), 1) for e in (0, 0.5, 1)},
    }
    figure, axes = panels(2, 2)
    for (claim, runs), series, phase in zip(cases.items(), axes[::2], axes[1::2], strict=True):
        swings = []
        for label, (model, order) in runs.items():
            sol = basins.solve(model, alpha=order, t_end=60, dt=page.pick(2**-10, 2**-6))
            series.plot(sol.t, sol.x[:, 1], label=label)
            sol.plot_phase(ax=phase, linewidth=1)
            peak = sol.x[:, 1].max() - basins.equilibria(model)["coexistence"].state[1]
            swings.append(f"{peak:.2g} at {label}")
        series.set(xlabel="t", ylabel="y")
        series.legend()
        page.claim(claim, f"y overshoots its equilibrium by {', '.join(swings)}")
    page.show(figure, "damping", "Damping by memory (above), and by harvesting at order 1 (below).")


def three_species(page: Section) -> None:
    found = basins.equilibria(mutualism)
    coexistence = found["coexistence"]
    page.claim(
        "The three species can coexist",
        "at ({:.6f}, {:.6f}, {:.6f}), ".format(*coexistence.state)
        + f"stable below the order {coexistence.critical_order:.6f}",
    )
    stable = [e.name for e in found if e.is_stable(0.9)]
    page.claim(
        "Routh-Hurwitz conditions, with the determinant's sign reversed",
        f"by eigenvalues, stable at order 0.9: {' and '.join(stable)}",
    )
    figure, axes = panels(1, 2, subplot_kw={"projection": "3d"})
    for ax, order in zip(axes, (0.99, 0.9), strict=True):
        basins.solve(mutualism, alpha=order, t_end=page.pick(1500, 50)).plot_phase(
            ax=ax, linewidth=0.6
        )
        ax.set_title(f"α = {order}")
        ax.set_box_aspect(None, zoom=0.85)
    page.show(figure, "portraits", "Three species, either side of the critical order.")

    cells = page.pick(256, 12)
    grid = {"x": 0.8, "y": basins.axis(0, 0.02, cells), "z": basins.axis(0, 0.5, cells)}
    run = {"t_end": page.pick(1000, 100), "refine": not page.quick}
    s = basins.sweep(mutualism, grid, "alpha", [0.95, 0.9, 0.8], **run)
    page.show(s.plot(), "basins", "Too few predators of both kinds die out together.")


with Section("mutualism", "Harvesting and mutualistic predation", SOURCE) as section:
    damping(section)
    three_species(section)
