"""Pictures of what tips a run, and of passage times."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from basins._codes import Special
from basins._display import order_text
from basins._measures.passage import PassageData
from basins._measures.tipping import TippingData
from basins._plot.legends import add_legend, swatch
from basins._plot.lettering import symbol, text, titled
from basins._plot.style import PALETTE, axes, figure_of, label_colors

_MOST_CURVES = len(PALETTE)
_MOST_BARS = 12  # cases that are drawn apart
_LINE: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linewidth": 1.2}


def _title(found: TippingData) -> str:
    o = found.solver
    order = [] if o.varied_orders else [f"α = {order_text(o.alpha)}"]
    return titled(found.model.name, ", ".join([*order, f"t = {o.t_end:g}"]))


def _stretches(found: TippingData) -> list[list[tuple[float, float, str]]]:
    """For each case, from where to where each outcome holds."""
    first, last = found.scanned[[0, -1]]
    stretches = []
    for changes, name in zip(found.by_case, np.ravel(found.before), strict=True):
        ends = itertools.pairwise([first, *(change.value for change in changes), last])
        names = [name, *(change.after for change in changes)]
        stretches.append([(*pair, each) for pair, each in zip(ends, names, strict=True)])
    return stretches


def _draw_outcomes(ax: Axes, found: TippingData) -> tuple[list[Any], list[str]]:
    """A bar for each case. Many bars touch, and so fill the regions."""
    stretches, ((across, x), *_) = _stretches(found), [*found.along.items(), ("start", None)]
    x = np.arange(len(stretches)) if x is None else x
    order, gaps = np.argsort(x), np.diff(np.sort(x))
    names = sorted({name for each in stretches for *_, name in each} - {s.text for s in Special})
    colors = label_colors(names, [anchor.name for anchor in found.model.anchors])
    half = np.pad(gaps, 1, "edge") / 2 if gaps.size else np.full(2, 0.5)
    half = np.full_like(half, 0.4 * half.min()) if len(x) <= _MOST_BARS else half
    used: dict[str, Any] = {}
    for k, case in enumerate(order):
        for low, high, name in stretches[case]:
            sides = x[case] - half[k], x[case] + half[k + 1]
            ax.fill_between(sides, low, high, color=colors[name], linewidth=0, antialiased=False)
            used[text(name)] = swatch(colors[name])
    line: dict[str, Any] = _LINE | ({} if found.along else {"linestyle": ""})
    ax.plot(x[order], np.ravel(found.value)[order], **line)
    ax.set(xlabel=symbol(across) if found.shape else "", ylim=sorted(found.scanned[[0, -1]]))
    ax.margins(x=0.1 * (len(x) <= _MOST_BARS))
    if not found.along:
        ax.set_xticks(x[:: 1 + len(x) // _MOST_BARS] if found.shape else [])
    first = f"first change, at {found.value:.6g}" if not found.shape else "first change"
    used |= {first: Line2D([], [], **line)} if np.isfinite(found.value).any() else {}
    return list(used.values()), list(used)


def _draw_curves(ax: Axes, found: TippingData) -> tuple[list[Any], list[str]]:
    """Over the first name of `along`, with a curve for each start and each of the other values."""
    (across, x), *others = found.along.items()
    starts = found.shape[: -len(found.along)]
    values = np.moveaxis(found.value, len(starts), -1).reshape(-1, len(x))
    parts = [[f"start {k}" for k in range(int(np.prod(starts)))]] * bool(starts)
    parts += [[f"{symbol(name)} = {v:.6g}" for v in each] for name, each in others]
    names = [", ".join(each) for each in itertools.product(*parts)]
    shown = np.linspace(0, len(names) - 1, min(len(names), _MOST_CURVES)).round().astype(int)
    order, handles = np.argsort(x), []
    for k, color in zip(shown, PALETTE, strict=False):
        handles += ax.plot(x[order], values[k, order], "o-", color=color, markersize=3)
    ax.set(xlabel=symbol(across))
    return handles, [names[k] for k in shown]


def plot_tipping(found: TippingData, ax: Axes | None) -> Figure:
    own = (
        ax
        or plt.figure(
            figsize=(3.6 if found.shape else 2.2, 3.4), layout="constrained"
        ).add_subplot()
    )
    curves = bool(found.along) and len(found.shape) > 1
    entries = (_draw_curves if curves else _draw_outcomes)(own, found)
    own.set_ylabel(f"{symbol(found.over)}{' at the first change' * curves}")
    own.set_title(_title(found), fontsize="medium")
    add_legend(ax or figure_of(own), entries)
    return figure_of(own)


def plot_passage(found: PassageData, ax: Axes | None) -> Figure:
    """The share of the runs that have yet to meet the condition, which needs no run left out."""
    ax, end = axes(ax), found.solver.t_end - found.after
    rows = found.by_start.reshape(-1, found.by_start.shape[-1])
    rows = rows if found.solver.draws and len(rows) <= _MOST_CURVES else rows.reshape(1, -1)
    last = end if np.isinf(rows).any() else np.nanmax(rows, initial=0) * 1.05 or end
    for k, (row, color) in enumerate(zip(rows, PALETTE, strict=False)):
        times = np.sort(row[np.isfinite(row)])
        left = 1 - np.append(np.arange(len(times) + 1), len(times)) / len(row)
        name = f"start {k}" if len(rows) > 1 else f"{len(row):,} run{'s' * (len(row) > 1)}"
        ax.step([0, *times, last], left, where="post", color=color, label=name)
    if not np.ndim(found.mean) and np.isfinite(found.mean):
        mean = f"mean {'≥ ' * bool(found.missing)}{found.mean:.4g}"
        ax.axvline(found.mean, color="black", linestyle="--", linewidth=1, label=mean)
    time = f"time from t = {found.after:g}" if found.after else "t"
    ax.set(xlim=(0, last), ylim=(0, 1.02), xlabel=time)
    ax.set_ylabel(f"share yet to meet {text(found.condition[:40])}")
    ax.set_title(titled(found.name, f"α = {order_text(found.solver.alpha)}"), fontsize="medium")
    ax.legend(fontsize="small")
    return figure_of(ax)
