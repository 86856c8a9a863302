"""What a sweep adds to a diagram of branches: its attractors, and their shares."""

from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from basins._checks import orders
from basins._classify.orbits import spread
from basins._display import order_text
from basins._errors import InputError
from basins._plot.cells import edges
from basins._plot.legends import HATCH, PALE, label_text, swatch
from basins._plot.maps import colors_of
from basins._results.maps import Frame, MapData
from basins._stability.diagram import DiagramData

_WHOLE = 190  # the area, in square points, of a disc for all starts
_ITERATES = 400  # that are drawn of a map's orbit

Entries = dict[str, Any]


def check_sweep(d: DiagramData, m: MapData) -> None:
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
    texts = attrgetter("variables", "equations", "definitions", "discrete")
    if texts(model) != texts(theirs):
        raise InputError("The sweep is of other equations than the branches.")
    for key, value in model.params.items():
        if not np.isclose(other := theirs.params.get(key, np.nan), value, 1e-9, 0):
            raise InputError(f"The sweep has {key} = {other:g}, and the branches {value:g}.")
    if not np.allclose(each := orders(alpha, model.variables), frame.options.alpha, 1e-9, 0):
        raise InputError(
            f"The sweep is at order {order_text(frame.options.alpha)}, and the branches at "
            f"{order_text(each)}."
        )


def _levels(frame: Frame, name: str, column: int) -> tuple[np.ndarray, str]:
    """The values that an attractor has in one variable, and its kind if it is an orbit."""
    orbits = frame.targets.orbits.each if frame.targets.orbits else ()
    if own := [o for o in orbits if o.name == name]:
        states = np.concatenate([o.states for o in own])[:, column]
        return states[:0] if own[0].travels[column] else states, own[0].kind or "unknown"
    return frame.targets.points.get(name, np.empty((0, column + 1)))[:, column], ""


def _disc(share: float, opacity: float = 1) -> Line2D:
    size = (_WHOLE * share) ** 0.5
    return Line2D([], [], color="0.6", alpha=opacity, marker="o", ms=size, mew=0, linestyle="")


def _bar(is_cycle: bool) -> dict[str, Any]:
    ends = {"linewidth": 0.7, "marker": "o", "ms": 3, "mfc": "white"}
    return {"zorder": 1.5} | (ends if is_cycle else {"linewidth": 2.5, "solid_capstyle": "butt"})


class Overlay:
    """The shares of a sweep, which all panels of a diagram use."""

    def __init__(self, m: MapData) -> None:
        assert m.swept
        self._map, self._values, self._colors = m, m.swept.values, colors_of(m)
        self._shares = m.fractions()
        self._arrived = dict(self._shares)  # without the runs that have not
        if "probability" not in m.layers:
            for k, name in enumerate(m.names):
                self._arrived[name] = ((m.layers["labels"] == k) & m.layers["arrived"]).mean(axis=1)

    def draw_attractors(self, ax: Axes, column: int) -> Entries:
        m, arrived, colors, used = self._map, self._arrived, self._colors, set()
        for name, shares in self._shares.items():
            for i in np.flatnonzero(shares) if name in m.names else ():
                (y, kind), x = _levels(m.frames[i], name, column), self._values[i]
                if not y.size:
                    continue
                color = to_rgba(colors[name], 1 if 2 * arrived[name][i] >= shares[i] else PALE)
                if kind and m.frames[i].options.traits.discrete:
                    y = spread(y, _ITERATES)
                    ax.plot(
                        [x] * len(y), y, "o", color=color, ms=3 if kind == "periodic" else 1, mew=0
                    )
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

    def draw_shares(self, ax: Axes) -> None:
        values, rising = np.unique(self._values, return_index=True)
        sides, floor, colors = edges(values)[0], np.zeros(len(values)), self._colors
        for name, share in self._shares.items():
            middle, top = floor + self._arrived[name][rising], floor + share[rising]
            ax.stairs(middle, sides, baseline=floor, fill=True, color=colors[name], linewidth=0)
            if (top > middle).any():
                pale = to_rgba(colors[name], PALE)
                ax.stairs(top, sides, baseline=middle, fill=True, facecolor=pale, **HATCH)
            floor = top
        ax.set(ylim=(0, 1), yticks=(0, 0.5, 1), ylabel="share")

    def label_entries(self, stacked: bool) -> Entries:
        shares, arrived = self._shares, self._arrived
        entries: Entries = {
            label_text(self._map, name, False): swatch(self._colors[name])
            for name, share in shares.items()
            if share.any()
        }
        if any((shares[name] > arrived[name]).any() for name in shares):
            entries["not arrived"] = (
                Patch(facecolor="0.93", **HATCH) if stacked else _disc(0.4, PALE)
            )
        return entries
