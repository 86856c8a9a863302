"""The four examples of the paper with a Holling type II response."""

import basins
from gallery import Section, panels

SOURCE = (
    "The model `holling`, stepped like the paper with explicit Grunwald-Letnikov differences, here "
    "applied to x - x0 so that the derivative is Caputo's. The printed eigenvalues of examples 2 "
    "to 4 are wrong; the verdicts hold."
)
EXAMPLES = [
    ({"r": 0.2, "a": 1}, 0.99, "prey-only", "eigenvalues -0.2 and -0.3, stable"),
    ({"a": 0.2, "c": 1.25}, 0.2, "coexistence", "0.7048 ± 0.3537i, stable"),
    ({"a": 0.1, "c": 1.5}, 0.99, "coexistence", "1.6172 and 0.3230, unstable"),
    ({}, 0.9, "coexistence", "0.1789 ± 0.7665i, unstable"),
]

with Section("holling", "A Holling type II response", SOURCE) as page:
    figure, axes = panels(4, 3)
    figure.set_figwidth(10.5)  # for the legends of the wedges
    for i, (params, order, name, printed) in enumerate(EXAMPLES):
        model = basins.load_model("holling").with_params(**params)
        e = basins.equilibria(model)[name]
        first, second = e.eigenvalues
        values = (
            f"{first.real:.5f} ± {first.imag:.5f}i"
            if first.imag
            else f"{first.real:g} and {second.real:g}"
        )
        verdict = "stable" if e.is_stable(order) else "unstable"
        page.claim(
            f"Example {i + 1}, order {order}: {printed}",
            f"{values}, {verdict}; critical order {e.critical_order:.6g}",
        )
        sol = basins.solve(
            model, (0.4, 3), order, page.pick(150, 5), 2**-12, method="gl", save_every=16
        )
        series, phase, wedge = axes[3 * i : 3 * i + 3]
        series.plot(sol.t, sol.x, label=model.variables)
        series.set(xlabel="t", title=f"Example {i + 1}, α = {order}")
        series.legend(loc="right")
        sol.plot_phase(ax=phase, linewidth=0.8)
        e.plot(alpha=order, ax=wedge)
    page.show(
        figure, "examples", "Each example from (0.4, 3), and its eigenvalues against the wedge."
    )
