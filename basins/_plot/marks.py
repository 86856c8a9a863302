"""Equilibria on a map, drawn so that they hide as little of it as they can."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from basins._classify.targets import Mark
from basins._plot.lettering import text

KINDS = {"stable": "stable", "unstable": "unstable", "undecided": "undecided", None: "target"}
_FONT = 8  # points, like the gaps
_GAPS = (4, 14, 26)


def mark_style(stability: str | None) -> dict[str, Any]:
    face = "none" if stability == "unstable" else "black"
    half = {"fillstyle": "left", "mfcalt": "white"} if stability == "undecided" else {}
    edge = {"mec": "black", "mew": 0.8, "ms": 4.5, "linestyle": ""}
    return {"marker": "o" if stability else "x", "mfc": face} | edge | half


def _places(at: np.ndarray, name: str, scale: float) -> Iterator[tuple[int, np.ndarray, Bbox]]:
    """Where a name could stand: its gap, its offset in points, and its box in pixels."""
    half = np.array([0.33 * _FONT * len(name) + 1, 0.65 * _FONT])
    sides: list[Any] = [*itertools.product((1, -1), repeat=2), (1, 0), (-1, 0), (0, 1), (0, -1)]
    sides += itertools.product((1, -1), (0.5, -0.5))
    for gap, side in itertools.product(_GAPS, np.array(sides)):
        offset = side * (half + gap / np.linalg.norm(side))
        yield gap, offset, Bbox(at + scale * (offset + np.outer((-1, 1), half)))


def draw_marks(
    ax: Axes, marks: Sequence[tuple[Mark, tuple[float, float]]], boundary: np.ndarray
) -> None:
    """Each name goes where it covers no name or mark, and the least `boundary`, `(n, 2)`.

    One that must stand further off gets a line to its mark, and one with no room is left out.
    """
    inside, scale = ax.bbox, ax.figure.dpi / 72
    boundary = ax.transData.transform(boundary)
    spots = [ax.transData.transform(point) for _, point in marks]
    taken = [Bbox([at, at]).padded(2.5 * scale) for at in spots]
    for (mark, point), at in zip(marks, spots, strict=True):
        ax.plot(
            *point,
            clip_on=False,
            zorder=5,
            scalex=False,
            scaley=False,
            **mark_style(mark.stability),
        )
        # Beside another mark a name could be that one's, so it stands off, on the far side.
        crowd = sum((at - other for other in spots if np.hypot(*(at - other)) < 12 * scale), 0 * at)
        free = []
        for i, (gap, offset, box) in enumerate(_places(at, mark.name, scale)):
            if box.padded(scale).count_overlaps(taken) or inside.count_contains(box.corners()) < 4:
                continue
            if gap > _GAPS[0] or not crowd.any():
                towards = round(-offset @ crowd / np.hypot(*offset), 3)
                free.append(
                    (gap, towards, box.padded(2 * scale).count_contains(boundary), i, offset, box)
                )
        if not free:
            continue
        gap, *_, offset, box = min(free)
        taken.append(box)
        line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            text(mark.name),
            point,
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_FONT,
            bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.6, "linewidth": 0},
            arrowprops=line if gap > _GAPS[0] else None,
            annotation_clip=False,
        ).set_in_layout(False)
