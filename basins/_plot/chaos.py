"""Pictures of sections, of return maps and of the 0-1 test."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from basins._display import order_text
from basins._errors import InputError
from basins._measures.complexity import ComplexityData
from basins._measures.section import SectionData
from basins._plot.legends import add_legend
from basins._plot.lettering import letter_panels, symbol, text, titled
from basins._plot.style import PALETTE, axes, chosen_variables, figure_of

_NAMED_RUNS, _MOST_PANELS = 7, 6
_LEAST_VIEW = 0.02  # of the values, or the errors of one point would fill the picture


def _in_one_turn(found: SectionData, name: str) -> np.ndarray:
    """A variable's values, `(runs, crossings)`. The turn is that in the middle of its bounds."""
    k = found.model.variables.index(name)
    values = found.points[..., k].reshape(np.size(found.counts), found.times.shape[-1])
    if not (period := found.periods[k]):
        return values
    low = np.mean(found.model.bounds.get(name, 0)) - period / 2
    return low + (values - low) % period


def _say(ax: Axes, words: str) -> None:
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center")
    ax.set(xticks=[], yticks=[])


def _dot_size(points: np.ndarray, view: np.ndarray) -> float:
    """The few points of a cycle are large, however often each is met."""
    cells = np.unique(np.round(300 * points / view), axis=0)
    return float(np.clip(40 / len(cells) ** 0.55, 0.8, 5))


def plot_section(
    found: SectionData, variables: Sequence[str], ax: Axes | None, style: Mapping[str, Any]
) -> Figure:
    names = chosen_variables(variables, found.model.variables) or list(found.free[:2])
    if len(names) > 2:
        raise InputError(f"Give two variables, or one for its return map; got {len(names)}.")
    own, entries = axes(ax), dict[str, Any]()
    (x, y), labels = (_in_one_turn(found, names[k]) for k in (0, -1)), list(map(symbol, names))
    if len(names) == 1:
        x, y, labels = x[:, :-1], y[:, 1:], [f"{labels[0]}({n})" for n in ("n", "n + 1")]
    run = np.nonzero(kept := np.isfinite(y))[0]
    if run.size:
        points = np.c_[x[kept], y[kept]]
        least = _LEAST_VIEW * np.abs(points).max(axis=0) + 1e-300
        own.update_datalim(points.mean(axis=0) + np.outer((-0.5, 0.5), least))
        size = _dot_size(points, np.maximum(np.ptp(points, axis=0), least))
        for k, color in enumerate(PALETTE[: len(x)]):
            dots: dict[str, Any] = {"color": color, "marker": "o", "mew": 0, "linestyle": ""}
            rows = points[run % len(PALETTE) == k]
            own.plot(*rows.T, ms=size, rasterized=run.size > 5000, **dots)[0].set(**style)
            if 1 < len(x) <= _NAMED_RUNS and "color" not in style:
                entries[f"run {k}"] = Line2D([], [], ms=5, **dots)
        if len(names) == 1:
            corner = (float(points.mean()),) * 2
            entries["equal values"] = own.axline(
                corner, slope=1, color="0.6", linewidth=0.6, zorder=1
            )
    else:
        _say(own, "too few crossings" if found.times.size else "never crossed")
    runs = f", {len(x):,} runs" * (len(x) > _NAMED_RUNS)
    where = found.where.replace(">=", "≥").replace("<=", "≤")
    title = f"{text(where[:40])}, α = {order_text(found.solver.alpha)}{runs}"
    own.set(xlabel=labels[0], ylabel=labels[1])
    own.set_title(titled(found.model.name, title), fontsize="medium")
    if entries:
        add_legend(ax or figure_of(own), (list(entries.values()), list(entries)))
    return figure_of(own)


def plot_complexity(found: ComplexityData, ax: Axes | None) -> Figure:
    values = np.ravel(found.zero_one)[: 1 if ax else _MOST_PANELS]
    across = 2 if len(values) == 4 else min(len(values), 3)
    rows, side = math.ceil(len(values) / across), 3.6 if across == 1 else 2.7
    figure = (
        figure_of(ax)
        if ax
        else plt.figure(None, (side * across, side * rows), layout="constrained")
    )
    panels = [ax or figure.add_subplot(rows, across, k + 1) for k in range(len(values))]
    for k, (panel, value) in enumerate(zip(panels, values, strict=True)):
        title = f"series {k}\n" * bool(np.ndim(found.zero_one))
        if np.isnan(value):
            _say(panel, "too short")
        else:
            walk, c = found.walk(k)
            panel.plot(walk.real, walk.imag, color=PALETTE[0], linewidth=0.4)
            size = 1 if walk.any() else 5
            panel.plot(walk.real, walk.imag, "o", color=PALETTE[0], mew=0, ms=size)
            panel.set_aspect("equal", "datalim")
            title += f"K = {round(value, 3) + 0.0:.3f}, c = {c:.2f}"
        panel.set(xlabel="p", ylabel="q")
        panel.set_title(title, fontsize="medium")
    letter_panels(panels)
    return figure
