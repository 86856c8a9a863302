"""Branches of equilibria, and on them what a sweep has found."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from basins._checks import orders
from basins._classify.orbits import spread
from basins._display import order_text
from basins._errors import InputError
from basins._plot import maps
from basins._plot.cells import edges
from basins._plot.legends import HATCH, PALE, add_caution, add_legend, caution, label_text
from basins._plot.lettering import letter_panels, symbol, titled
from basins._plot.style import chosen_variables, figure_of
from basins._results.maps import Frame, MapData
from basins._stability.diagram import DiagramData
from basins._stability.special import Branch

_LINES: dict[bool, dict[str, Any]] = {
    True: {"label": "stable", "linewidth": 1.5},
    False: {"label": "unstable", "linewidth": 0.9, "dashes": (4, 2.5)},
}
_POINTS = {
    "fold": ("fold", "o", 5),
    "branch": ("branch point", "s", 4.5),
    "hopf": ("Hopf point", "^", 6),
    "flip": ("flip", "D", 4.5),
}
_WHOLE = 190  # the area, in square points, of a disc for all starts
_COINCIDE = 1e-3  # of the panel
_ITERATES = 400  # that are drawn of a map's orbit

Entries = dict[str, Any]


def _stretches(branch: Branch) -> list[tuple[bool, slice]]:
    """A stretch that ends at a special point has the stability of its other end."""
    stable = branch.stable[:-1] | branch.stable[1:]
    cuts = [0, *np.flatnonzero(np.diff(stable)) + 1, len(stable)]
    return [(bool(stable[a]), slice(a, b + 1)) for a, b in pairwise(cuts)]


def _covered(xy: np.ndarray, lines: Sequence[np.ndarray]) -> np.ndarray:
    """Which points lie on one of the lines. All are in shares of the panel."""
    found = np.zeros(len(xy), bool)
    for line in lines:
        for part in np.split(line, np.flatnonzero(np.diff(np.diff(line[:, 0]) > 0)) + 2):
            x, y = part[np.argsort(part[:, 0])].T
            found |= np.abs(np.interp(xy[:, 0], x, y, np.inf, np.inf) - xy[:, 1]) < _COINCIDE
    return found


def _draw_branches(ax: Axes, d: DiagramData, column: int) -> Entries:
    drawn, dashed = {}, list[np.ndarray]()
    levels = np.concatenate([[], *(branch.states[:, column] for branch in d.branches)])
    reach = np.ptp(d.span), (levels.size and np.ptp(levels)) or 1
    for branch in d.branches:
        for stable, part in _stretches(branch):
            x, y = branch.values[part], branch.states[part, column]
            # Dashes of branches that coincide in this variable would add up to a solid line.
            shown = ~_covered(xy := np.c_[x, y] / reach, dashed) | stable
            dashed += [] if stable else [xy]
            y = np.where(shown | np.roll(shown, 1) | np.roll(shown, -1), y, np.nan)
            (drawn[stable],) = ax.plot(x, y, color="black", zorder=3, **_LINES[stable])
    entries = {_LINES[k]["label"]: drawn[k] for k in _LINES if k in drawn}
    for kind, (name, marker, size) in _POINTS.items():
        if at := [(p.value, p.state[column]) for p in d.points if p.kind == kind]:
            style: dict[str, Any] = {"mfc": "white", "mec": "black", "mew": 1, "ms": size}
            (entries[name],) = ax.plot(*np.transpose(at), marker, zorder=5, clip_on=False, **style)
    return entries


def _check_sweep(d: DiagramData, m: MapData) -> None:
    """A picture that joined two systems would be wrong."""
    is_order, frame = d.quantity.kind != "param", m.frames[0]
    name = m.swept and (m.swept.name if m.swept.name.strip("_") != "order" else d.over)
    if not m.swept or (name, m.swept.is_order) != (d.over, is_order):
        what = f"is over {m.swept.name}" if m.swept else "is one map"
        raise InputError(f"The branches are over {d.over}, and sweep {what}. See basins.sweep.")
    if m.grid.varied:
        raise InputError(f"The sweep has {m.grid.varied[0]} on an axis. Use one with that fixed.")
    model, alpha = d.quantity.set(d.model, d.orders, float(m.swept.values[0]))
    theirs = frame.model
    if (model.variables, model.equations) != (theirs.variables, theirs.equations):
        raise InputError("The sweep is of other equations than the branches.")
    for key, value in model.params.items():
        if not np.isclose(other := theirs.params.get(key, np.nan), value, 1e-9, 0):
            raise InputError(f"The sweep has {key} = {other:g}, and the branches {value:g}.")
    if not np.allclose(each := orders(alpha, model.variables), frame.options.alpha, 1e-9, 0):
        raise InputError(
            f"The sweep is at order {order_text(frame.options.alpha)}, and the branches at "
            f"{order_text(each)}."
        )


def _arrived(m: MapData) -> dict[str, np.ndarray]:
    """Each label's share of the starts, by frame, without the runs that have not arrived."""
    shares, labels = m.fractions(), m.layers["labels"]
    if "probability" not in m.layers:
        for k, name in enumerate(m.names):
            shares[name] = ((labels == k) & m.layers["arrived"]).mean(axis=1)
    return shares


def _levels(frame: Frame, name: str, column: int) -> tuple[np.ndarray, str]:
    """The values that an attractor has in one variable, and its kind if it is an orbit."""
    orbits = frame.targets.orbits.each if frame.targets.orbits else ()
    if own := [o for o in orbits if o.name == name]:
        states = np.concatenate([o.states for o in own])[:, column]
        return states[:0] if own[0].travels[column] else states, own[0].kind or "unknown"
    return frame.targets.points.get(name, np.empty((0, column + 1)))[:, column], ""


def _draw_attractors(ax: Axes, m: MapData, column: int, colors: Mapping[str, Any]) -> Entries:
    assert m.swept
    used, arrived = set(), _arrived(m)
    for name, shares in m.fractions().items():
        for i in np.flatnonzero(shares) if name in m.names else ():
            (y, kind), x = _levels(m.frames[i], name, column), m.swept.values[i]
            if not y.size:
                continue
            color = to_rgba(colors[name], 1 if 2 * arrived[name][i] >= shares[i] else PALE)
            if kind and m.frames[i].options.traits.discrete:
                y = spread(y, _ITERATES)
                ax.plot([x] * len(y), y, "o", color=color, ms=3 if kind == "periodic" else 1, mew=0)
            elif np.ptp(y):
                used.add(is_cycle := kind == "periodic")
                ax.plot([x, x], [y.min(), y.max()], color=color, **_bar(is_cycle))
            # In the middle of an orbit the disc would seem to belong to the equilibrium there.
            ax.scatter(x, y.max(), _WHOLE * shares[i], color=color, linewidths=0, clip_on=False)
    bars = {True: "range of a cycle", False: "range of chaos, or of\nanother attractor"}
    entries = {bars[k]: Line2D([], [], color="0.5", **_bar(k)) for k in bars if k in used}
    for share in (1, 0.1):
        entries[f"{share:.0%} of the starts"] = _disc(share)
    return entries


def _disc(share: float, opacity: float = 1) -> Line2D:
    size = (_WHOLE * share) ** 0.5
    return Line2D([], [], color="0.6", alpha=opacity, marker="o", ms=size, mew=0, linestyle="")


def _bar(is_cycle: bool) -> dict[str, Any]:
    ends = {"linewidth": 0.7, "marker": "o", "ms": 3, "mfc": "white"}
    return {"zorder": 1.5} | (ends if is_cycle else {"linewidth": 2.5, "solid_capstyle": "butt"})


def _draw_shares(ax: Axes, m: MapData, colors: Mapping[str, Any]) -> None:
    assert m.swept
    values, rising = np.unique(m.swept.values, return_index=True)
    sides, floor, arrived = edges(values)[0], np.zeros(len(values)), _arrived(m)
    for name, share in m.fractions().items():
        middle, top = floor + arrived[name][rising], floor + share[rising]
        ax.stairs(middle, sides, baseline=floor, fill=True, color=colors[name], linewidth=0)
        if (top > middle).any():
            pale = to_rgba(colors[name], PALE)
            ax.stairs(top, sides, baseline=middle, fill=True, facecolor=pale, **HATCH)
        floor = top
    ax.set(ylim=(0, 1), yticks=(0, 0.5, 1), ylabel="share")


def _label_entries(m: MapData, colors: Mapping[str, Any], stacked: bool) -> Entries:
    shares, arrived = m.fractions(), _arrived(m)
    entries: Entries = {
        label_text(m, name, False): Patch(facecolor=colors[name], edgecolor="black", linewidth=0.5)
        for name, share in shares.items()
        if share.any()
    }
    if any((shares[name] > arrived[name]).any() for name in shares):
        entries["not arrived"] = Patch(facecolor="0.93", **HATCH) if stacked else _disc(0.4, PALE)
    return entries


def plot_diagram(d: DiagramData, variables: Sequence[str], m: MapData | None, ax: Any) -> Figure:
    known, given = d.model.variables, [] if ax is None else list(np.ravel(ax))
    names = chosen_variables(variables, known) or known[: 1 if given or len(known) > 3 else 3]
    if given and not len(names) <= len(given) <= len(names) + bool(m):
        raise InputError(
            f"Give an ax for each of the {len(names)} variable(s), and one more if a sweep's "
            f"shares are wanted; got {len(given)}."
        )
    if m:
        _check_sweep(d, m)
    panels = given or _panels(len(names), bool(m))
    stacked = len(panels) > len(names)
    entries, colors = Entries(), maps.colors_of(m) if m else {}
    for panel, name in zip(panels, names, strict=False):
        entries |= _draw_branches(panel, d, known.index(name))
        entries |= _draw_attractors(panel, m, known.index(name), colors) if m else {}
        panel.set_ylabel(symbol(name))
    ends = [*d.span, *(m.swept.values if m and m.swept else ())]
    if m and stacked:
        _draw_shares(panels[-1], m, colors)
    for panel in panels:
        panel.set_xlim(min(ends), max(ends))
        panel.locator_params(axis="x", nbins=6)
    panels[-1].set_xlabel(symbol(d.over))
    order = d.fixed_orders and f"α = {d.fixed_orders}"
    panels[0].set_title(titled(d.model.name, order or "equilibria"), fontsize="medium")
    letter_panels([] if given else panels)
    entries |= _label_entries(m, colors, stacked) if m else {}
    owner = panels[0] if given else figure_of(panels[0])
    if entries:
        add_legend(owner, (list(entries.values()), list(entries)))
    if m and (words := caution(m.frames)):
        add_caution(owner, words)
    return figure_of(panels[0])


def _panels(count: int, with_shares: bool) -> list[Axes]:
    heights = [2.8 if count == 1 else 1.8] * count + [0.9] * with_shares
    figure = plt.figure(figsize=(4.8, 0.8 + sum(heights)), layout="constrained")
    return list(
        figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    )
