"""The feedback plots, and the bifurcation diagram of the paper's discrete map."""

import warnings
from typing import Any

import numpy as np

import basins
from gallery import Section, mark_value, panels

SOURCE = "The model `feedback`, from (0.25, 0.2), and its discretisation `piecewise-constant`."
model = basins.load_model("feedback")


def flows(page: Section) -> None:
    simple = model.with_params(beta=1, epsilon=5, h=0)
    e = basins.equilibria(simple)["coexistence"]
    page.claim(
        "With beta = 1, epsilon = 5 and h = 0, coexistence is stable at order 0.95",
        "({:g}, {:g}), ".format(*e.state) + f"critical order {e.critical_order:.4f}",
    )
    cases = {"β = 1, ε = 5, h = 0, α = 0.95": (simple, 0.95)}
    cases |= {
        f"β = 3, ε = {k}, h = 0.1, α = 0.95": (model.with_params(beta=3, epsilon=k, h=0.1), 0.95)
        for k in (0, 5, 10)
    }
    runs = cases | {"α = 0.9": (model, 0.9), "α = (0.9, 0.65)": (model, (0.9, 0.65))}
    figure, axes = panels(2, 3)
    for ax, (title, (case, alpha)) in zip(axes, runs.items(), strict=True):
        sol = basins.solve(case, alpha=alpha, t_end=20)
        ax.plot(sol.t, sol.x, label=model.variables)
        ax.set(xlabel="t", title=title)
        ax.legend()
    page.show(
        figure,
        "feedback",
        "The strength of the feedback; then the defaults, with equal and unequal orders.",
    )
    stable = [
        e.name
        for e in basins.equilibria(model.with_params(beta=3, epsilon=0, h=0.1))
        if e.is_stable(0.95)
    ]
    page.claim(
        "With epsilon = 0 the system is unstable",
        f"the predator dies out; stable: {', '.join(stable)}",
    )

    figure, (series, phase) = panels(1, 2)
    gaps = []
    for order in (0.65, 0.75, 0.85, 0.95):
        sol = basins.solve(model, alpha=order, t_end=20)
        series.plot(sol.t, sol.x[:, 1], label=f"α = {order}")
        sol.plot_phase(ax=phase)
        gaps.append(f"{np.linalg.norm(sol.final - (0.3, 0.7)):.4f} at {order}")
    series.set(xlabel="t", ylabel="Y")
    series.legend()
    page.claim("It settles sooner as the order nears 1", f"distance at t = 20: {', '.join(gaps)}")
    page.show(figure, "orders", "A lower order swings less, and approaches more slowly.")


def discrete_map(page: Section) -> None:
    figure, axes = panels(1, 3)
    simple, count = model.with_params(beta=1, epsilon=5, h=0), page.pick(400, 3)
    for ax, order, color in zip(axes[1:], (0.5, 0.9), ("C1", "C0"), strict=True):
        run: dict[str, Any] = {"alpha": order, "method": "piecewise-constant"}
        over_beta = basins.bifurcation(
            simple, "beta", np.linspace(1, 6, count), dt=0.1, t_end=1000, **run
        )
        over_beta.plot(ax=axes[0], color=color, label=f"α = {order}")
        usual = basins.equilibria(model)["coexistence"].critical_step(order)
        page.claim(
            f"The map's stability, at order {order}",
            f"on the defaults, coexistence is a sink below the step {usual:.6f}",
        )
        critical = basins.equilibria(simple)["coexistence"].critical_step(order)
        steps = critical * np.linspace(0.8, 1.3, count) ** (1 / order)
        basins.bifurcation(simple, "dt", steps, steps=10_000, tail=100 * critical, **run).plot(
            ax=ax, color=color
        )
        mark_value(ax, critical, "critical step")
        ax.set_title(f"β = 1, ε = 5, h = 0, α = {order}")
    axes[0].set_title("ε = 5, h = 0, dt = 0.1")
    axes[0].legend(markerscale=5)
    page.show(
        figure,
        "map",
        "Bifurcation diagrams of the map, which has no memory and is not the Caputo system. "
        "Where a curve has a gap, the map diverges.",
    )


# The map does diverge for some values, which its diagrams show as gaps.
warnings.simplefilter("ignore", basins.DivergenceWarning)
with Section("feedback", "Negative feedback", SOURCE) as section:
    flows(section)
    discrete_map(section)
