"""The comparison of schemes, the Hopf case and the bistable basins of the cooperation paper."""

import numpy as np

import basins
from gallery import Section, mark_value, panels

SOURCE = (
    "Axioms 10 (2021) 78. Its schemes PI1, PI2 and PI12 are `implicit-euler`, `trapezoid` and "
    "`abm`. The formula that it prints as FLMM2 is `bdf1`, though the name means `bdf2`."
)
model = basins.load_model("cooperation")


def schemes(page: Section) -> None:
    methods = page.pick(["implicit-euler", "trapezoid", "abm", "bdf1", "bdf2"], ["abm"])
    mild, powers = model.with_params(c=0.3, k=5), range(4, 8)
    finest = basins.solve(mild, (1, 1), 0.9, 20, 2**-13, memory_tol=1e-10)
    figure, axes = panels(2, 2)
    errors: dict[str, list[float]] = {method: [] for method in methods}
    for ax, power in zip(axes, powers, strict=True):
        for method, style in zip(methods, ["-", "-", "--", "--", ":"], strict=False):
            sol = basins.solve(mild, (1, 1), 0.9, 20, 2.0**-power, method=method)
            errors[method].append(np.abs(sol.x - finest.x[:: 2 ** (13 - power)]).max())
            ax.plot(sol.t, sol.x[:, 0], style, linewidth=1, label=method)
        ax.set(xlabel="t", ylabel="n", title=f"dt = 1/{2**power}")
    axes[0].legend(fontsize="small")
    page.show(figure, "schemes", "The schemes at order 0.9, with c = 0.3 and k = 5, from (1, 1).")
    page.parts.append("Their largest errors, against `abm` at dt = 2^-13:")
    rows = [(f"`{method}`", *(f"{e:.1e}" for e in row)) for method, row in errors.items()]
    page.table(("Method", *(f"2^-{power}" for power in powers)), rows)
    first, last = (
        basins.solve(mild, (1, 1), 1, 100, 2**-4, method=m)
        for m in (methods[0], methods[1 % len(methods)])
    )
    swings = [np.ptp(sol.x[sol.t > 80, 0]) for sol in (first, last)]
    page.claim(
        "PI1 damps far more than the others",
        "at order 1 and dt = 2^-4, n swings after t = 80 by {:.1e}; with PI2, {:.1e}".format(
            *swings
        ),
    )


def hopf(page: Section) -> None:
    strong = model.with_params(c=3.5, k=5)
    e = basins.equilibria(strong)["coexistence"]
    page.claim("With c = 3.5 and k = 5, a critical order of about 0.89", f"{e.critical_order:.6f}")
    figure, axes = panels(1, 3)
    for ax, order in zip(axes, (0.9, 0.92), strict=False):
        sol = basins.solve(strong, (0.3, 0.7), order, page.pick(600, 20), save_every=8)
        sol.plot_phase(ax=ax, linewidth=0.4)
        ax.set_title(f"α = {order}")
    swing = np.ptp(sol.x[-len(sol.t) // 10 :, 0])
    page.claim("It oscillates at order 0.92", f"n swings by {swing:.3f} in the run's last tenth")
    orders = np.linspace(0.89, 0.95, page.pick(61, 3))
    basins.bifurcation(
        strong, "alpha", orders, (0.3, 0.7), t_end=page.pick(1500, 20), dt=2**-7
    ).plot(ax=axes[2])
    mark_value(axes[2], e.critical_order, "critical order")
    page.show(
        figure, "hopf", "The Hopf case, and the extrema of n late in a run against the order."
    )


def bistable(page: Section) -> None:
    stable = [e.name for e in basins.equilibria(model) if e.is_stable(0.9)]
    page.claim(
        "With c = 10 and k = 0.8, bistability", f"stable at order 0.9: {' and '.join(stable)}"
    )
    cells = page.pick(256, 12)
    grid = {"n": basins.axis(0, 1, cells), "p": basins.axis(0, 0.15, cells)}
    run = {"t_end": page.pick(200, 10), "refine": not page.quick}
    s = basins.sweep(model, grid, "alpha", [0.95, 0.85, 0.7], **run)
    page.show(s.plot(), "basins", "Below a threshold the predators die out.")


with Section("cooperation", "Hunting cooperation", SOURCE) as section:
    schemes(section)
    hopf(section)
    bistable(section)
