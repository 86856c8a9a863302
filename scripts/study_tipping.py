"""The harvest pulse that tips the generalist model, beside what its basin map would predict."""

import numpy as np
from matplotlib.lines import Line2D

import basins
from gallery import COLORS, Section, panels

SOURCE = (
    "The generalist model rests at P32 when the predator's harvest E2 is raised by `size` for the "
    "time `length`. A large enough pulse lets the prey escape to P31. A basin map predicts that "
    "from the state at the pulse's end, as if the run began there. The system itself remembers "
    "that it rested at P32 before. Steps are adaptive."
)
ORDERS, SHOWN = (0.6, 0.75, 0.85), {"alpha": 0.75, "length": 4}
LENGTHS = np.array([1, 1.6, 2.5, 4, 6.3, 10, 16, 25, 40, 63, 100])

model = basins.load_model("generalist")
rest = basins.equilibria(model)["P32"].state
pulsed = model.driven({"E2": "E2 + size*(t < length)"}, {"size": 0, "length": SHOWN["length"]})
forgetful = pulsed.with_events([{"at": "length", "set": {"X": "X"}, "memory": "restarted"}])

with Section("tipping", "The pulse that tips a harvested population", SOURCE) as page:
    lengths = page.pick(LENGTHS, np.array([SHOWN["length"]]))
    run = {"t_end": 20_000, "method": "adaptive", "scan": page.pick(65, 9), "tol": 1e-5}
    along = {"length": lengths, "alpha": ORDERS}
    true, predicted = (
        basins.tipping(each, rest, "size", (0, 1), along=along, **run)
        for each in (pulsed, forgetful)
    )
    figure, (curves, plane) = panels(1, 2)
    for k, order in enumerate(ORDERS):
        curves.loglog(lengths, true.value[:, k], color=COLORS[k], label=f"α = {order}")
        curves.loglog(lengths, predicted.value[:, k], "--", color=COLORS[k])
    dashed = Line2D([], [], color="black", linestyle="--", label="by the basin map")
    curves.legend(handles=[*curves.get_legend_handles_labels()[0], dashed], fontsize="small")
    curves.set(xlabel="length", ylabel="least size that tips")

    case = np.abs(lengths - SHOWN["length"]).argmin(), ORDERS.index(SHOWN["alpha"])
    size = (true.value[case] + predicted.value[case]) / 2
    cells = page.pick(300, 12)
    grid = {"X": basins.axis(0, 0.0016, cells), "Y": basins.axis(4, 12, cells)}
    basins.basin_map(model, grid, SHOWN["alpha"], 20_000, method="adaptive").plot(ax=plane)
    key, lines = plane.get_legend(), {}
    t = np.append(
        np.linspace(0, SHOWN["length"], 100), SHOWN["length"] + np.geomspace(1e-3, 2000, 2000)
    )
    for each, style, name in ((pulsed, "-", "the run"), (forgetful, "--", "begun afresh")):
        x = basins.solve(each.with_params(size=size), rest, SHOWN["alpha"], times=t, rtol=1e-6).x
        (lines[name],) = plane.plot(
            *x.T, style, color="black", linewidth=1, scalex=False, scaley=False
        )
    (lines["end of the pulse"],) = plane.plot(*x[99], "s", color="black", markersize=4)
    names = [*(text.get_text() for text in key.texts), *lines]
    handles = [*key.legend_handles, *lines.values()]
    plane.legend(
        handles, names, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    plane.set_title(f"α = {SHOWN['alpha']}, length {SHOWN['length']}, size {size:.3f}")
    plane.set_xticks([0, 0.0005, 0.001, 0.0015])
    figure.set_size_inches(8.2, 3.1)
    caption = (
        "(a) The least pulse that tips it, and what the basin map alone predicts. (b) A pulse "
        "between the two sizes ends in the basin of P31, and yet the run returns to P32."
    )
    page.show(figure, "pulse", caption)
    rows = [
        (f"{order}", f"{lengths[i]:.3g}", f"{a:.4f}", f"{b:.4f}", f"{b / a - 1:+.0%}")
        for k, order in enumerate(ORDERS)
        for i in range(0, len(lengths), 5)
        for a, b in [(true.value[i, k], predicted.value[i, k])]
    ]
    page.table(("Order", "Length", "Least size", "By the basin map", "The map's error"), rows)
