"""The picture of branches of equilibria."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basins._errors import InputError
from basins._plot.legends import add_caution, add_legend, caution
from basins._plot.lettering import letter_panels, symbol, titled
from basins._plot.overlay import Entries, Overlay, check_sweep
from basins._plot.style import chosen_variables, figure_of
from basins._results.maps import MapData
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
_COINCIDE = 1e-3  # of the panel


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
            if not stable:  # dashes that coincide in this variable would add up to a solid line
                shown = ~_covered(xy := np.c_[x, y] / reach, dashed)
                dashed.append(xy)
                y = np.where(shown | np.roll(shown, 1) | np.roll(shown, -1), y, np.nan)
            (drawn[stable],) = ax.plot(x, y, color="black", zorder=3, **_LINES[stable])
    entries = {_LINES[k]["label"]: drawn[k] for k in _LINES if k in drawn}
    for kind, (name, marker, size) in _POINTS.items():
        if at := [(p.value, p.state[column]) for p in d.points if p.kind == kind]:
            style: dict[str, Any] = {"mfc": "white", "mec": "black", "mew": 1, "ms": size}
            (entries[name],) = ax.plot(*np.transpose(at), marker, zorder=5, clip_on=False, **style)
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
        check_sweep(d, m)
    panels = given or _panels(len(names), bool(m))
    stacked = len(panels) > len(names)
    entries, overlay = Entries(), Overlay(m) if m else None
    for panel, name in zip(panels, names, strict=False):
        entries |= _draw_branches(panel, d, known.index(name))
        entries |= overlay.draw_attractors(panel, known.index(name)) if overlay else {}
        panel.set_ylabel(symbol(name))
    ends = [*d.span, *(m.swept.values if m and m.swept else ())]
    if overlay and stacked:
        overlay.draw_shares(panels[-1])
    for panel in panels:
        panel.set_xlim(min(ends), max(ends))
        panel.locator_params(axis="x", nbins=6)
    panels[-1].set_xlabel(symbol(d.over))
    order = d.fixed_orders and f"α = {d.fixed_orders}"
    panels[0].set_title(titled(d.model.name, order or "equilibria"), fontsize="medium")
    letter_panels([] if given else panels)
    entries |= overlay.label_entries(stacked) if overlay else {}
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
