"""A worked fit: do the lynx and the hare have memory?"""

from pathlib import Path

import numpy as np

import basins
from gallery import Section, panels

SOURCE = (
    "Hudson's Bay Company pelts in thousands, 1900 to 1920, as tabulated in Stan's Lotka-Volterra "
    "case study. The Lotka-Volterra model is fitted with its four rates and its start free, at "
    "order 1 and with free orders. The lower corrected Akaike criterion (AICc) wins; it treats "
    "residuals as independent, which those of a time series are not quite."
)
DATA = Path(__file__).parent / "data" / "lynx-hare.csv"
model = basins.Model.from_equations(
    {"hare": "a*hare - b*hare*lynx", "lynx": "d*hare*lynx - c*lynx"},
    {"a": 0.5, "b": 0.025, "c": 0.8, "d": 0.025},
    name="Lotka-Volterra",
)
ORDERS = {
    "order 1": [],
    "one free order": ["alpha"],
    "two free orders": ["alpha_hare", "alpha_lynx"],
}

with Section("lynx-hare", "Fitting the order: lynx and hare", SOURCE) as page:
    observed = np.genfromtxt(DATA, delimiter=",", names=True)
    count, rows, scores = 2 * len(observed), [], {}
    figure, axes = panels(1, 2)
    for (name, orders), style in zip(
        list(ORDERS.items())[: page.pick(3, 1)], ["-", "--", ":"], strict=False
    ):
        fit = basins.fit(
            model,
            DATA,
            [*orders, *model.params, "x0"],
            time="year",
            alpha=1,
            dt=page.pick(2**-8, 2**-5),
        )
        print(fit)
        unknowns = len(fit.values) + 1  # the noise is estimated too
        scores[name] = count * np.log(fit.loss) + 2 * unknowns * count / (count - unknowns - 1)
        fitted = [f"{fit.values[k]:.3f} ± {fit.errors[k]:.3f}" for k in orders]
        rows.append(
            (
                name,
                ", ".join(fitted) or "1",
                f"{fit.loss:.4f}",
                f"{scores[name]:.1f}",
                " ".join(fit.notes),
            )
        )
        for ax, series in zip(axes, fit.solution.x.T, strict=True):
            ax.plot(fit.solution.t, series, style, label=name)
    for ax, variable in zip(axes, model.variables, strict=True):
        ax.plot(observed["year"], observed[variable], "k.", label="pelts")
        ax.set(xlabel="year", ylabel=f"{variable}, thousands", xticks=range(1900, 1921, 5))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    page.table(("Model", "Order (hare, lynx)", "Loss", "AICc", "Notes"), rows)
    page.parts.append(f"**The winner is {min(scores, key=scores.__getitem__)}.**")
    page.show(figure, "fits", "The fits.")
