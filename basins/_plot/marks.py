"""Equilibria on a map, drawn so that they hide as little of it as they can."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from basins._classify.base import Mark
from basins._plot.style import text

KINDS = {True: "stable", False: "unstable", None: "target"}
_FONT, _GAP = 8, 4  # points


def mark_style(stable: bool | None) -> dict[str, Any]:
    face = "none" if stable is False else "black"
    marker = "x" if stable is None else "o"
    return {"marker": marker, "mfc": face, "mec": "black", "mew": 0.8, "ms": 4.5, "linestyle": ""}


def draw_marks(
    ax: Axes, marks: Iterable[tuple[Mark, tuple[float, float]]], boundary: np.ndarray
) -> None:
    """Each name goes to the corner with the least `boundary`, `(n, 2)`, and no other name."""
    inside, scale = ax.bbox, ax.figure.dpi / 72
    boundary, taken = ax.transData.transform(boundary), list[Bbox]()
    for mark, point in marks:
        ax.plot(
            *point, clip_on=False, zorder=5, scalex=False, scaley=False, **mark_style(mark.stable)
        )
        size, choices = np.array([0.62 * _FONT * len(mark.name), _FONT]), list[Any]()
        for side in itertools.product((1, -1), repeat=2):
            corners = ax.transData.transform(point) + scale * (_GAP + np.outer((0, 1), size)) * side
            box = Bbox(np.sort(corners, axis=0))
            clashes = box.count_overlaps(taken) + 2 * (inside.count_contains(box.corners()) < 4)
            choices.append(
                (clashes, box.padded(2 * scale).count_contains(boundary), len(choices), side, box)
            )
        *_, (across, up), box = min(choices)
        taken.append(box)
        ax.annotate(
            text(mark.name),
            point,
            (_GAP * across, _GAP * up / 2),
            textcoords="offset points",
            ha="left" if across > 0 else "right",
            va="bottom" if up > 0 else "top",
            fontsize=_FONT,
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.6, "linewidth": 0},
        )
