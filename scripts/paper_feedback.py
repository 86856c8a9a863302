"""The feedback plots, and the bifurcation diagram of the paper's discrete map."""

import numpy as np
from gallery import Section, panels

import basins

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
    e = basins.equilibria(model)["coexistence"]
    figure, axes = panels(1, 2)
    for ax, order in zip(axes, (0.5, 0.9), strict=True):
        critical = e.critical_step(order)
        page.claim(
            f"The map bifurcates as its step grows, at order {order}", f"at the step {critical:.6f}"
        )
        steps = critical * np.linspace(0.8, 1.2 ** (1 / order), page.pick(400, 3))
        basins.bifurcation(
            model, "dt", steps, (0.3, 0.65), alpha=order, method="piecewise-constant"
        ).plot(ax=ax)
        ax.axvline(critical, color="black", linestyle="--", linewidth=1)
        ax.set_title(f"α = {order}")
    page.show(
        figure,
        "map",
        "The map's bifurcation diagram. It has no memory, and is not the Caputo system.",
    )


with Section("feedback", "Negative feedback", SOURCE) as section:
    flows(section)
    discrete_map(section)
