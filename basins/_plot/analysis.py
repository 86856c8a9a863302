"""Pictures of the measures: the convergence check, the uncertainty fit, bifurcations, and fits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basins._display import order_text
from basins._fit.data import Data
from basins._measures.bifurcation import BifurcationData
from basins._measures.boundary import ExponentData
from basins._measures.convergence import CheckData
from basins._plot import maps
from basins._plot.legends import add_legend
from basins._plot.lettering import letter_panels, symbol, titled
from basins._plot.solutions import stacked_axes
from basins._plot.style import PALETTE, axes, figure_of
from basins._results.maps import MapData
from basins._results.solution import SolutionData


def plot_check(check: CheckData, m: MapData) -> Figure:
    colors, names = maps.colors_of(m), list(maps.plane_of(m))
    panel = maps.Panel(0, tuple(n // 2 for n in m.grid.shape[2:]))
    figure, panels = maps.layout(m, len(check.comparisons))
    for ax, (name, comparison) in zip(panels, check.comparisons.items(), strict=True):
        maps.draw_labels(ax, m, panel, colors)
        starts = comparison.starts
        x, y, *_ = *(starts[:, m.grid.columns.index(v)] for v in names), np.zeros(len(starts))
        size = 6 if len(starts) < 200 else 2
        (crosses,) = ax.plot(
            x, y, "kx", markersize=size, mew=size / 5, clip_on=False, in_layout=False
        )
        ax.set_title(f"{name}: {comparison.changed:.2%} changed", fontsize="medium")
    letter_panels(panels)
    handles, labels = maps.entries_for(m, [], colors)
    changed = "changed, in any slice" if panel.cut else "changed"
    add_legend(figure, ([*handles, crosses], [*labels, changed]))
    figure.suptitle(f"{maps.heading(m)}: check {'passed' if check else 'failed'}")
    return figure


def plot_exponent(fit: ExponentData) -> Figure:
    ax, size = axes(None), fit.boxes - 1
    ax.plot(size, fit.uncertain, "o", color=PALETTE[0], label="measured")
    if fit.uncertain.any():
        line = np.exp(fit.intercept) * size**fit.exponent
        ax.loglog(size, line, color="black", label=f"slope {fit.exponent:.3f} ± {fit.error:.3f}")
    ax.set(xlabel="size of a box, in cells", ylabel="share of boxes with several labels")
    ax.legend()
    return figure_of(ax)


def plot_bifurcation(diagram: BifurcationData, ax: Axes | None, style: dict[str, Any]) -> Figure:
    beneath = None
    if diagram.exponents is not None and ax is None:
        figure, (ax, beneath) = stacked_axes([diagram.variable, "largest exponent"], diagram.over)
        figure.set_figheight(4.4)
        beneath.axhline(0, color="0.4", linewidth=0.5)
        beneath.plot(diagram.values, diagram.exponents, linewidth=1)
    ax, counts = axes(ax), list(map(len, diagram.points))
    x, y = np.repeat(diagram.values, counts), np.concatenate(diagram.points)
    size = 2 if len(counts) > 150 else 4
    (dots,) = ax.plot(x, y, ".", color=PALETTE[0], markersize=size, mew=0, rasterized=True)
    dots.set(**style)
    ax.set(xlabel="" if beneath else symbol(diagram.over), ylabel=symbol(diagram.variable))
    return figure_of(ax)


def plot_fit(solution: SolutionData, data: Data, converged: bool) -> Figure:
    variables = solution.model.variables
    shown = [v for v in variables if v in data.values or len(variables) <= 4]
    figure, panels = stacked_axes(shown, data.time_name)
    for ax, name in zip(panels, shown, strict=True):
        ax.plot(solution.t, solution.x[:, variables.index(name)], label="fit")
        if name in data.values:
            ax.plot(data.t, data.values[name], "o", color="black", markersize=3, label="data")
    panels[0].legend(fontsize="small")
    title = titled(solution.model.name, f"α = {order_text(solution.options.alpha)}")
    panels[0].set_title(title + ("" if converged else " (not converged)"))
    return figure
