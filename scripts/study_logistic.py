"""The fractional logistic map."""

import warnings

import numpy as np

import basins
from gallery import Section

SOURCE = "The Caputo difference map with f = μ x (1 - x), from x = 0.3."
model = basins.Model.from_equations(
    {"x": "mu*x*(1 - x)"}, {"mu": 1.6}, {"x": (0, 2)}, "logistic map", discrete=True
)
warnings.simplefilter("ignore", basins.DivergenceWarning)

with Section("logistic", "The fractional logistic map", SOURCE) as page:
    cells, t_end = page.pick(300, 4), page.pick(8000, 400)
    plane = {"mu": basins.axis(0.8, 3.2, cells), "alpha": basins.axis(0, 1, cells)}
    chart = basins.regime_chart(model, plane, 0.3, t_end=t_end)
    figure = chart.plot()
    figure.axes[0].plot(2 ** plane["alpha"], plane["alpha"], "k--", linewidth=1, label="μ = $2^α$")
    figure.axes[0].legend(loc="upper left")
    stable, rests = (
        plane["mu"][:, None] < 2 ** plane["alpha"],
        chart.regimes.values == "equilibrium",
    )
    caption = (
        f"The fixed point is stable left of the dashed line, μ = 2^α. There "
        f"{rests[stable].mean():.1%} of the runs are found at rest, and right of it "
        f"{rests[~stable].mean():.1%}. At low orders the memory holds runs away "
        "from an unstable fixed point for so long that their kind is still unknown."
    )
    page.show(figure, "chart", caption)

    values = np.linspace(1.2, 2.54, page.pick(560, 3))
    diagram = basins.bifurcation(
        model, "mu", values, 0.3, alpha=0.5, t_end=t_end // 4, exponent=True
    )
    caption = "At order 0.5. With memory the exponent of a cycle is near 0, not negative."
    page.show(diagram.plot(), "diagram", caption)
