"""Pictures of stability: eigenvalues against the wedge, and a chart over two parameters."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from basins._checks import orders
from basins._display import order_text
from basins._errors import InputError
from basins._plot.cells import draw_cells
from basins._plot.lettering import letter_panels, text
from basins._plot.style import axes, figure_of, label_colors
from basins._stability.chart import ChartData
from basins._stability.equilibrium import EquilibriumData


def plot_eigenvalues(found: Sequence[EquilibriumData], alpha: float, ax: Axes | None) -> Figure:
    if not found:
        raise InputError("There are no equilibria to plot.")
    if np.isnan(found[0].critical_order):
        raise InputError("The wedge shows stability only for flows without delays. Use is_stable.")
    order, *others = set(orders(alpha, found[0].variables))
    if others:
        raise InputError("The wedge needs one common order. For unequal ones, use is_stable.")
    ax, colors = axes(ax), label_colors([e.name for e in found])
    sizes = np.abs(np.concatenate([e.eigenvalues for e in found]))
    reach = 1.2 * float(np.nan_to_num(sizes).max()) or 1.0
    wedge = Wedge((0, 0), 2 * reach, -90 * order, 90 * order, facecolor="0.88", edgecolor="0.4")
    entries: dict[str, Artist] = {f"unstable at α = {order:g}": ax.add_patch(wedge)}
    for e in found:
        values, color = e.eigenvalues, colors[e.name]
        entries[text(e.name)] = ax.plot(values.real, values.imag, "o", color=color, mec="black")[0]
    ax.axhline(0, color="0.6", linewidth=0.5, zorder=1)
    ax.axvline(0, color="0.6", linewidth=0.5, zorder=1)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="Re λ", ylabel="Im λ", aspect=1)
    beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    ax.legend(entries.values(), entries.keys(), fontsize="small", **beside)
    return figure_of(ax)


def plot_chart(chart: ChartData) -> Figure:
    count = 1 if chart.critical_order.isnull().all() else 2
    figure = plt.figure(figsize=(3.9 * count, 3.2), layout="constrained")
    left = figure.add_subplot(1, count, 1)
    plane = {str(name): chart.stable[name].to_numpy() for name in chart.stable.dims}
    most = max(int(chart.stable.max()), 1)
    steps = plt.get_cmap("cividis", most + 1)
    counts = draw_cells(
        left, plane, chart.stable.to_numpy(), cmap=steps, vmin=-0.5, vmax=most + 0.5
    )
    figure.colorbar(counts, ticks=range(most + 1))
    left.set_title(f"stable equilibria at α = {order_text(chart.alpha)}", fontsize="medium")
    if count == 1:
        return figure
    right = figure.add_subplot(1, 2, 2)
    # The scale ends at 1, so that the orders that can be reached take all of it.
    critical = chart.critical_order.to_numpy()
    lowest = min(np.nan_to_num(critical, nan=2).min(), 0.99)
    colors = plt.get_cmap("viridis").with_extremes(over="white", bad="0.25")
    figure.colorbar(
        draw_cells(right, plane, critical, cmap=colors, vmin=lowest, vmax=1), extend="max"
    )
    right.set_title("lowest critical order", fontsize="medium")
    letter_panels([left, right])
    return figure
